"""What a plugin builds its components from."""

import hashlib
import os
from pathlib import Path
from typing import Annotated

import pluggy
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    PlainSerializer,
    SerializationInfo,
    ValidationInfo,
)

hookimpl = pluggy.HookimplMarker("abcframe")


class Component(BaseModel):
    """Base class of a component. Its fields are the options that a run file may set.

    The first line of the class docstring and each field's docstring appear in `plugins show`.
    Values derived from the options belong in a `functools.cached_property`. An attribute
    `sources` may list files of code; resuming a run warns when one of them has changed.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        validate_default=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @classmethod
    def claims(cls, name: str) -> bool:
        """Whether to take a `name` that nobody registered. It arrives as the option `name`."""
        return False


def beside_run_file(path: Path, info: ValidationInfo) -> Path:
    """Make `path` absolute, reading a relative one from the run file's folder."""
    folder: Path = (info.context or {}).get("folder", Path())
    return (folder / path.expanduser()).resolve()


def written_path(path: Path, info: SerializationInfo) -> str:
    """A path as seen from the context's `folder`; or, for `identity`, what a file holds."""
    context = info.context or {}
    if context.get("identity"):
        return f"a file with SHA-256 {digest(path)[:16]}…" if path.is_file() else "a path"
    return os.path.relpath(path, context["folder"]) if "folder" in context else str(path)


def digest(path: Path) -> str:
    """The SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


RunPath = Annotated[Path, AfterValidator(beside_run_file), PlainSerializer(written_path)]
"""The type of an option that names a file or folder relative to the run file."""
