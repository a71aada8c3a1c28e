"""A user's Python file. Its text travels to the workers, which need not see the file."""

import hashlib
import importlib.util
import linecache
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from abcframe.errors import InputError, suggest, user_traceback


@dataclass(frozen=True)
class Source:
    """The text of the file at `path`, as it was when the run started."""

    path: Path
    text: str

    @classmethod
    def read(cls, path: Path) -> "Source":
        try:
            return cls(path, importlib.util.decode_source(path.read_bytes()))
        except FileNotFoundError:
            raise InputError(f"there is no file {path}. Paths start from the run file.") from None
        except (OSError, SyntaxError, UnicodeDecodeError) as error:
            raise InputError(f"cannot read {path}: {error}") from error

    def attribute(self, name: str) -> Any:
        """What the file defines under `name`."""
        module = _execute(self)
        if not hasattr(module, name):
            defined = [k for k, v in vars(module).items() if callable(v) and k[0] != "_"]
            raise InputError(f"{self.path} defines no {name!r}. {suggest(name, defined)}")
        return getattr(module, name)

    def files(self) -> list[Path]:
        """The file, and the modules beside it that have been imported."""
        names = (
            getattr(module, "__dict__", {}).get("__file__") for module in [*sys.modules.values()]
        )
        folder = self.path.parent
        near = {Path(n) for n in names if isinstance(n, str) and n.startswith(str(folder))}
        return [path for path in near | {self.path} if path.parent == folder and path.is_file()]


@cache
def _execute(source: Source) -> ModuleType:
    filename = str(source.path)
    mark = hashlib.sha256(repr(source).encode()).hexdigest()[:12]
    module = ModuleType(f"{source.path.stem.replace('.', '_')}_{mark}")
    module.__file__ = filename
    sys.modules[module.__name__] = module
    linecache.cache[filename] = (len(source.text), None, source.text.splitlines(True), filename)
    if str(source.path.parent) not in sys.path:  # last, so that no file hides a library
        sys.path.append(str(source.path.parent))
    try:
        exec(compile(source.text, filename, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        detail = user_traceback(error).rstrip() or repr(error)
        raise InputError(f"{source.path} failed as it was loaded.\n{detail}") from error
    return module
