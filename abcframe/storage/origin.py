"""What stored simulations were made with: a run folder's record, or the file beside a table."""

from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from abcframe.errors import InputError
from abcframe.protocols import Array
from abcframe.storage.folder import RUN_FILE, Folder
from abcframe.storage.record import Record


class Origin(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings", defer_build=True)

    record: Record
    run_file: str
    """With paths as seen from the run folder, or from the table's folder."""
    observed: list[float]
    """The data that the summary was bound to, flattened."""
    shape: tuple[int, ...]

    @classmethod
    def of(cls, record: Record, run_file: str, data: Array) -> "Origin":
        return cls(
            record=record, run_file=run_file, observed=data.ravel().tolist(), shape=data.shape
        )

    @classmethod
    def of_folder(cls, folder: Folder) -> "Origin":
        path = folder.path / RUN_FILE
        run_file = path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""
        return cls.of(folder.record, run_file, folder.summary_data())

    @classmethod
    def of_table(cls, table: Path) -> "Origin | None":
        """None for a table that was made elsewhere."""
        if not (path := origin_file(table)).is_file():
            return None
        try:
            return cls.model_validate_json(path.read_bytes())
        except (OSError, ValidationError) as error:
            raise InputError(
                f"{path} should say how {table.name} was made, but is damaged or is another file. "
                "Restore it, or move it away to use the table unchecked."
            ) from error

    @property
    def data(self) -> Array:
        return np.reshape(self.observed, self.shape)


def origin_file(table: Path) -> Path:
    return table.with_name(f"{table.name}.json")
