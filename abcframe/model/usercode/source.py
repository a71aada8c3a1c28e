"""A user's Python file. Its text travels to the workers, which need not see the file."""

import importlib.util
import re
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from abcframe.errors import InputError, cause, suggest
from abcframe.model.usercode.modules import Folder, own_names

_RELATIVE_IMPORT = re.compile(r"^\s*from\s+\.[\w.\s]*\bimport\b", re.MULTILINE)


@dataclass(frozen=True)
class Source:
    """The text of the file at `path`, as it was when the run started."""

    path: Path
    text: str
    name: str
    """The name of its module, as Python would import it from `root`."""
    root: Path
    neighbours: frozenset[str]
    """The modules in `root` that hide no library."""

    @classmethod
    def read(cls, path: Path) -> "Source":
        try:
            text = importlib.util.decode_source(path.read_bytes())
        except FileNotFoundError:
            raise InputError(f"there is no file {path}. Paths start from the run file.") from None
        except (OSError, SyntaxError, UnicodeDecodeError) as error:
            raise InputError(f"cannot read {path}: {error}") from error
        root, name = path.parent, path.stem
        if _RELATIVE_IMPORT.search(text):
            root, name = root.parent, f"{root.name}.{name}"
            while (root / "__init__.py").is_file():
                root, name = root.parent, f"{root.name}.{name}"
        Folder.forget_if_edited(root)
        neighbours = own_names(root)
        if root == path.parent and name not in neighbours:  # such as signal.py, or model.v2.py
            name = path.name.replace(".", "_")
        return cls(path, text, name.removesuffix(".__init__"), root, neighbours)

    def attribute(self, name: str) -> Any:
        """What the file defines under `name`."""
        module = self._module()
        if not hasattr(module, name):
            defined = [k for k, v in vars(module).items() if callable(v) and k[0] != "_"]
            raise InputError(f"{self.path} defines no {name!r}. {suggest(name, defined)}")
        return getattr(module, name)

    def imports(self) -> AbstractContextManager[None]:
        """A reusable context in which module names mean this file and those beside it."""
        self._module()
        return Folder.at(self.root)

    def files(self) -> list[Path]:
        """The file, and the modules beside it that have been imported."""
        near = {self.path, *Folder.at(self.root).files()}
        return [path for path in near if path.parent == self.path.parent and path.is_file()]

    def _module(self) -> ModuleType:
        try:
            return Folder.load(self.root, self.neighbours, self.name, self.path, self.text)
        except (Exception, SystemExit) as error:
            raise InputError(f"{self.path} failed as it was loaded.\n{cause(error)}") from error
