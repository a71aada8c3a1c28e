"""summary.csv: a row for each data set of a run with `[observed] by`."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from abcframe.analysis.result import Run
from abcframe.storage.atomic import write_atomically
from abcframe.storage.folder import RECORD, TABLE_OF_RUNS
from abcframe.storage.formats import csv_bytes, csv_rows, distinct
from abcframe.storage.record import DamagedError


@dataclass(frozen=True)
class Entry:
    value: str
    folder: str
    """Its name inside the output folder."""
    status: str
    """One of finished, doubtful, failed and waiting."""
    message: str = ""
    """Its warnings, or its error."""
    numbers: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, value: str, path: Path) -> "Entry":
        summary = Run(path).summary()
        numbers = dict(_numbers(summary["parameters"])) | {"ess": summary["ess"]}
        for name, model in summary.get("models", {}).items():
            own = {f"{name}.{key}": found for key, found in model["parameters"].items()}
            numbers |= {f"{name}_error": model["error"], **dict(_numbers(own))}
        shares = {f"P(model={n})": m["probability"] for n, m in summary.get("models", {}).items()}
        numbers = shares | numbers
        status = "doubtful" if summary["warnings"] else summary["status"]
        return cls(value, path.name, status, " ".join(summary["warnings"]), numbers)


def _numbers(parameters: dict[str, Any]) -> Iterator[tuple[str, float]]:
    for name, found in parameters.items():
        for value, share in found.get("probabilities", {}).items():
            yield f"P({name}={value})", share
        if "mean" in found:
            yield from ((f"{name}_{key}", found[key]) for key in ("mean", "std", "median"))
            for level in (68, 95):
                keys = f"{name}_low_{level}", f"{name}_high_{level}"
                yield from zip(keys, found[f"interval_{level}"], strict=True)


def summary_of(by: str, entries: Sequence[Entry]) -> dict[str, Any]:
    return {
        "by": by,
        "data_sets": [asdict(entry) for entry in entries],
        "warnings": [f"{by} {e.value} ({e.status}): {e.message}" for e in entries if e.message],
    }


def has_groups(path: Path) -> bool:
    return (path / TABLE_OF_RUNS).is_file() and not (path / RECORD).exists()


def write_table(home: Path, by: str, entries: Sequence[Entry]) -> None:
    keys = list(dict.fromkeys(key for entry in entries for key in entry.numbers))
    rows: list[list[Any]] = [[by, *distinct(["status", *keys, "folder", "message"], [by])]]
    rows += [
        [e.value, e.status, *(e.numbers.get(key, "") for key in keys), e.folder, e.message]
        for e in entries
    ]
    write_atomically(home / TABLE_OF_RUNS, csv_bytes(rows))


def read_table(home: Path) -> tuple[str, list[Entry]]:
    """The name of the column, and the entries."""
    path = home / TABLE_OF_RUNS
    try:
        (by, second, *keys, _, last), *rows = csv_rows(path.read_bytes())
        if (second.rstrip("_"), last.rstrip("_")) != ("status", "message"):
            raise ValueError(path)
        entries = []
        for value, status, *cells, folder, message in rows:
            numbers = {key: float(cell) for key, cell in zip(keys, cells, strict=True) if cell}
            entries.append(Entry(value, Path(folder).name, status, message, numbers))
    except (OSError, ValueError, csv.Error) as error:
        fix = ", or move it away and go on with --resume"
        raise DamagedError(path, "it is not the table of a run's data sets", fix) from error
    return by, entries
