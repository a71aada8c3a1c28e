"""A function or object that was passed from Python, in the place of a user's file."""

import linecache
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from types import CodeType
from typing import Any


class ObjectSource:
    """Takes the names and text of a notebook's cells along, for the workers' tracebacks.

    A pickled function loses the name of its file, and a cell's text is in no file.
    """

    def __init__(self, thing: Any) -> None:
        from abcframe.model.usercode.fingerprint import Fingerprint  # which workers need not load

        self._thing = thing
        self._files = {
            function: function.__code__.co_filename
            for function in Fingerprint.of(thing).functions
            if function is thing or function.__module__ == "__main__"
        }
        self._cells = {
            name: lines
            for name in self._files.values()
            if not Path(name).is_file() and (lines := linecache.getlines(name))
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for function, name in self._files.items():
            if function.__code__.co_filename.startswith("<"):
                function.__code__ = _placed(function.__code__, name)
        for name, lines in self._cells.items():
            linecache.cache[name] = (sum(map(len, lines)), None, lines, name)

    def attribute(self, name: str) -> Any:
        return self._thing

    def imports(self) -> AbstractContextManager[None]:
        return nullcontext()

    def files(self) -> list[Path]:
        return []


def _placed(code: CodeType, file: str) -> CodeType:
    inner = (_placed(c, file) if isinstance(c, CodeType) else c for c in code.co_consts)
    return code.replace(co_filename=file, co_consts=tuple(inner))
