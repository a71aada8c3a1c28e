"""What a plugin builds its components from, and how their options are validated."""

import hashlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

import pluggy
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    PlainSerializer,
    SerializationInfo,
    ValidationError,
    ValidationInfo,
    WrapValidator,
)

from abcframe.errors import InputError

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


class Reference(str):
    """A Python object in the place of a name. A run file can hold only the text."""

    thing: Any

    @classmethod
    def to(cls, thing: Any, label: str) -> Self:
        reference = cls(f"<Python: {label}>")
        reference.thing = thing
        return reference


def lost_object(value: Any) -> str | None:
    """What a `Reference` stood for, if `value` is its text as read from a run file."""
    found = re.fullmatch("<Python: (.*)>", value) if type(value) is str else None
    return found[1] if found else None


def referent(value: Any) -> Any:
    """The object that a `Reference` stands for. Any other value is returned as it is."""
    if isinstance(value, Reference):
        return value.thing
    if label := lost_object(value):
        raise InputError(
            f"{label} was passed from Python, and a run folder holds only its name. To go on "
            "with the run, repeat that call with this folder as `output` and resume=True. For "
            'other commands, define it in a file, and write "model.py:name" in its place in '
            "run.toml."
        )
    return value


def _keep_reference(value: Any, validate: Any) -> Any:
    return value if isinstance(value, Reference) else validate(value)


Name = Annotated[str, WrapValidator(_keep_reference)]
"""The type of a key that names a component, or is a `Reference`."""

M = TypeVar("M", bound=BaseModel)


def validated(model: type[M], data: Mapping[str, Any], folder: Path, place: str = "") -> M:
    """`data` as a `model`, with paths read from `folder`. `place` is where the data stand."""
    try:
        return model.model_validate(dict(data), context={"folder": folder})
    except ValidationError as error:
        findings: dict[str, str] = {}
        for finding in error.errors():
            findings.setdefault(_where(place, finding["loc"], data), _what(finding))
        lines = [f"{where}: {what}" if where else what for where, what in findings.items()]
        raise InputError("\n".join(lines)) from error


def _where(place: str, location: tuple[str | int, ...], data: Any) -> str:
    """The keys of `location`, without the names of union members that pydantic puts between."""
    keys: list[str] = []
    for step in location:
        if isinstance(data, Mapping) and (step in data or step == location[-1]):
            keys.append(str(step))
            data = data.get(step)
        elif isinstance(data, list) and isinstance(step, int) and step < len(data):
            keys[-1] += f"[{step}]"
            data = data[step]
    if not place and keys and keys[0] not in ("seed", "output") and "constraints" not in keys[0]:
        place = f"[{keys.pop(0)}]"
    joint = " " if place.endswith("]") or not place else "."
    return f"{place}{joint}{'.'.join(keys)}".strip(" .")


def _what(finding: Mapping[str, Any]) -> str:
    match finding["type"]:
        case "missing":
            return "this is required. Add it."
        case "value_error" | "assertion_error":
            return str(finding["ctx"]["error"])
        case "model_type" | "dict_type":
            return f"should be a table of keys and values, not {finding['input']!r}."
    message = finding["msg"].removeprefix("Input ")
    return f"{message[0].lower()}{message[1:]}; got {finding['input']!r:.80}."
