"""What a plugin builds its components from."""

from pathlib import Path
from typing import Annotated

import pluggy
from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo

hookimpl = pluggy.HookimplMarker("abcframe")


class Component(BaseModel):
    """Base class of a component. Its fields are the options that a run file may set.

    The first line of the class docstring and each field's docstring appear in `plugins show`.
    Values derived from the options belong in a `functools.cached_property`.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        validate_default=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )


def beside_run_file(path: Path, info: ValidationInfo) -> Path:
    """Make `path` absolute, reading a relative one from the run file's folder."""
    folder: Path = (info.context or {}).get("folder", Path())
    return (folder / path.expanduser()).resolve()


RunPath = Annotated[Path, AfterValidator(beside_run_file)]
"""The type of an option that names a file or folder relative to the run file."""
