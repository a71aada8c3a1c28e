"""A run file with comments, written line by line."""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

import tomli_w

_WIDTH = 100


class Document:
    """TOML text in the order in which it was added."""

    def __init__(self) -> None:
        self._lines: list[str] = []

    def comment(self, text: str, bullet: str = "") -> None:
        visible = "".join(c if c.isprintable() else "?" for c in text)
        first, rest = f"# {bullet}", f"# {' ' * len(bullet)}"
        self._lines += textwrap.wrap(visible, _WIDTH, initial_indent=first, subsequent_indent=rest)

    def blank(self) -> None:
        self._lines.append("")

    def table(self, name: str, remark: str = "") -> None:
        self._lines += ["", _remarked(f"[{name}]", remark)]

    def set(self, key: str, value: Any, remark: str = "") -> None:
        self._lines.append(_remarked(f"{_key(key)} = {_value(value)}", remark))

    def update(self, values: Mapping[str, Any]) -> None:
        for key, value in values.items():
            self.set(key, value)

    def __str__(self) -> str:
        return "\n".join([*self._lines, ""])


def _remarked(line: str, remark: str) -> str:
    return f"{line}  # {remark}" if remark else line


def _key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str) and "\\" in value and "'" not in value and value.isprintable():
        return f"'{value}'"
    return tomli_w.dumps({"key": value}).removeprefix("key = ").rstrip("\n")
