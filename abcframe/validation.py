"""Turns pydantic's findings into one message that names the place and the mend."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from abcframe.errors import InputError, suggest

M = TypeVar("M", bound=BaseModel)

_MISPLACED = "If it belongs to another table, move it below that table's [heading]."


def check_keys(given: Iterable[str], valid: Collection[str]) -> None:
    """Refuse the first key that is not valid."""
    for key in given:
        if key not in valid:
            hint = suggest(str(key), valid)
            moved = "" if hint.startswith("Did") else f" {_MISPLACED}"
            raise InputError(f"unknown key {key!r}. {hint}{moved}")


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
