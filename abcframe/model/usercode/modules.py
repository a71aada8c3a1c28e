"""Imports users' files under their own names, which process pools and Numba's cache rely on.

Python has one module for each name, but two studies may each have a model.py. A name that is
already taken is therefore swapped in while the user's code runs, and given back afterwards.
"""

import atexit
import importlib
import importlib.util
import linecache
import os
import pkgutil
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cached_property
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from abcframe.model.usercode import SCRATCH_VARIABLE

_RESERVED = {*sys.stdlib_module_names, "abcframe", "__main__"}
_folders: dict[Path, "Folder"] = {}


def own_names(root: Path) -> frozenset[str]:
    """The modules and packages in `root`, except those named like a library."""
    importlib.invalidate_caches()
    names = {module.name for module in pkgutil.iter_modules([str(root)])} - _RESERVED
    users = {root, Path().resolve(), Path(sys.path[0]).resolve(), *_folders}

    def is_library(name: str) -> bool:
        place = _found_in(name)
        if place is None or place in users:
            return False
        return place.name in ("site-packages", "dist-packages") or (place / name).is_dir()

    return frozenset(name for name in names if not is_library(name))


def _found_in(name: str) -> Path | None:
    """The folder from which `import name` gives, or would give, its module."""
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return None
    if spec is None or not spec.has_location or not spec.origin:
        return None
    return Path(spec.origin).parents[spec.submodule_search_locations is not None].resolve()


class Folder:
    """The user's modules in one folder. Inside `with`, their names mean them and no others."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._loaded: dict[str, tuple[str, ModuleType]] = {}
        self._names: set[str] = set()
        self._imported_before = set(sys.modules)
        self._stamps: dict[Path, tuple[int, int] | None] = {}
        self._contested: set[str] = set()
        """The names that mean other modules outside `with`."""
        self._swapped_out: dict[str, ModuleType] = {}
        self._depth = 0

    @staticmethod
    def at(root: Path) -> "Folder":
        if root not in _folders:
            _folders[root] = Folder(root)
        return _folders[root]

    @staticmethod
    def forget_if_edited(root: Path) -> None:
        """Have the folder's modules imported again if a file has changed, as a new worker would."""
        folder = _folders.get(root)
        if folder and any(_stamp(path) != stamp for path, stamp in folder._stamps.items()):
            folder._forget()

    @staticmethod
    def load(root: Path, names: Collection[str], name: str, path: Path, text: str) -> ModuleType:
        """The module `name` with this `text`, from the file `path`. `root` also holds `names`."""
        if Folder.at(root)._loaded.get(name, (text,))[0] != text:
            _folders[root]._forget()
        folder = Folder.at(root)
        if name not in folder._loaded:
            folder._claim(names, name, path)
            try:
                with folder:
                    folder._loaded[name] = text, folder._import(name, path, text)
            finally:
                for file in (*root.glob("*.py"), *folder.files()):
                    folder._stamps.setdefault(file, _stamp(file))
        return folder._loaded[name][1]

    def files(self) -> set[Path]:
        """The files of the folder's modules that have been imported."""
        with self:
            modules = [sys.modules[name] for name in _imported(self._names)]
        return {Path(file) for m in modules if (file := getattr(m, "__dict__", {}).get("__file__"))}

    def __enter__(self) -> None:
        self._depth += 1
        if self._contested and self._depth == 1:
            self._swap()
            sys.meta_path.insert(0, self)
            sys.path.insert(0, self._scratch)

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if self._contested and not self._depth and self in sys.meta_path:
            self._swap()
            sys.meta_path.remove(self)
            with suppress(ValueError):
                sys.path.remove(self._scratch)

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        """As a finder in `sys.meta_path`, puts this folder first for the contested names."""
        return PathFinder.find_spec(name, [str(self._root)]) if name in self._contested else None

    def _swap(self) -> None:
        leaving = {name: sys.modules.pop(name) for name in _imported(self._contested)}
        sys.modules.update(self._swapped_out)
        self._swapped_out = leaving

    def _claim(self, names: Iterable[str], name: str, path: Path) -> None:
        """Make the folder importable, and find which of its names are taken."""
        for place in map(str, (self._root, path.parent)):
            if place not in sys.path:  # last, so that no file hides a library
                sys.path.append(place)
        top = name.partition(".")[0]
        new = {*names, top} - self._names
        self._names |= new
        taken = {one for one in new if _found_in(one) not in (None, self._root)}
        for one in taken:  # for the processes that a pool spawns
            for file in (self._root / one, self._root / f"{one}.py"):
                if file.exists():
                    Path(self._scratch, file.name).symlink_to(file)
        # The caller's own import of the file may be older than its text, or have been changed.
        if top == name and (name in self._imported_before or name not in names):
            taken.add(name)
        self._contested |= taken

    def _import(self, name: str, path: Path, text: str) -> ModuleType:
        current = _holds(path, text)
        if "." in name:
            return importlib.import_module(name)
        if current and name in sys.modules:  # another of the folder's files has imported it
            return sys.modules[name]
        file = path
        if not current:  # Numba needs a file, and must not cache this code as that of a newer one
            file = Path(tempfile.mkdtemp(dir=self._scratch), path.name)
            file.write_text(text, encoding="utf-8")
        linecache.cache[str(file)] = (len(text), None, text.splitlines(True), str(file))
        if name in self._contested or SCRATCH_VARIABLE in os.environ:
            self._offer_to_pools(name, path, file, text)
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            exec(compile(text, file, "exec"), vars(module))
        except BaseException:
            sys.modules.pop(name, None)
            raise
        return module

    def _offer_to_pools(self, name: str, path: Path, file: Path, text: str) -> None:
        """Let a spawned process import this very text, whatever becomes of the file."""
        stand_in = Path(self._scratch, f"{name}.py")
        stand_in.unlink(missing_ok=True)
        code = f"__file__ = {str(path)!a}\nexec(compile({text!a}, {str(file)!a}, 'exec'))\n"
        stand_in.write_text(code)
        if name not in self._contested:
            sys.path.insert(0, self._scratch)

    @cached_property
    def _scratch(self) -> str:
        folder = tempfile.mkdtemp(prefix="abcframe-", dir=os.environ.get(SCRATCH_VARIABLE))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return folder

    def _forget(self) -> None:
        del _folders[self._root]
        for name in _imported(self._names - self._contested - self._imported_before):
            del sys.modules[name]


def _imported(names: Collection[str]) -> list[str]:
    """Those of `names` that are in `sys.modules`, and their submodules."""
    found = [name for name in names if name in sys.modules]
    packages = tuple(f"{name}." for name in found if hasattr(sys.modules[name], "__path__"))
    return found + [n for n in list(sys.modules) if n.startswith(packages)] if packages else found


def _holds(path: Path, text: str) -> bool:
    with suppress(OSError, SyntaxError, UnicodeDecodeError):
        return importlib.util.decode_source(path.read_bytes()) == text
    return False


def _stamp(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_mtime_ns, status.st_size
    return None
