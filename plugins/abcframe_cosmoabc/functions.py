"""What can be told of a functions file without running it."""

import ast
import symtable
from collections.abc import Iterator
from importlib.machinery import PathFinder
from importlib.util import decode_source, find_spec
from pathlib import Path

from abcframe import InputError
from abcframe_cosmoabc.spelling import nearest

_PACKAGES = ("cosmoabc", "CosmoABC")
_AS_A_SCRIPT = ("__name__ == '__main__'", "'__main__' == __name__")
_OWN_GENERATORS = ("default_rng", "RandomState", "Random")


class FunctionsFile:
    """The Python file at `path`. One that could not be imported here is refused."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise InputError(f"There is no functions file {path}.")
        if path.suffix != ".py":
            raise InputError(f"The name of the functions file {path} must end in .py. Rename it.")
        self.path = path
        try:
            text = decode_source(path.read_bytes())
            self._tree = ast.parse(text, str(path))
            symbols = symtable.symtable(text, str(path), "exec").get_symbols()
        except (SyntaxError, ValueError) as error:
            line = f", line {number}" if (number := getattr(error, "lineno", None)) else ""
            raise InputError(
                f"{path}{line}: {getattr(error, 'msg', error)}. The functions file must be valid "
                "Python 3."
            ) from error
        # The file is imported, so what it does only as a script is of no concern.
        for node in self._tree.body:
            if isinstance(node, ast.If) and ast.unparse(node.test) in _AS_A_SCRIPT:
                node.body = []
        self._names = [s.get_name() for s in symbols if s.is_assigned() or s.is_imported()]
        self._refuse_cosmoabc()

    def _refuse_cosmoabc(self) -> None:
        for line, package, aliases in _imports(self._tree):
            if package not in _PACKAGES or self._importable(package):
                continue
            names = {(alias.asname or alias.name).partition(".")[0] for alias in aliases}
            used = names & {node.id for node in ast.walk(self._tree) if isinstance(node, ast.Name)}
            if used:
                fix = f"Write your own {', '.join(sorted(used))} in its place, or install it."
            elif "*" in names:
                fix = "Remove the line, and write your own of any function that you use from it."
            else:
                fix = "Nothing in the file uses that import: remove it."
            raise InputError(
                f"{self.path}, line {line}: this imports {package}, which is not "
                f"installed. {fix} Built-in priors and distances that the input file names need "
                "no import."
            )

    def _importable(self, package: str) -> bool:
        # Any folder of that name has a spec, as a namespace package, but no origin.
        spec = PathFinder.find_spec(package, [str(self.path.parent)])
        return any(found and found.origin for found in (spec, find_spec(package)))

    def lacks(self, name: str) -> str | None:
        """Why `name` cannot come from this file, if that is certain."""
        starred = any(node.name == "*" for node in ast.walk(self._tree) if type(node) is ast.alias)
        if name in self._names or starred:
            return None
        return f"{self.path} defines no {name!r}. {nearest(name, self._names)}"

    def definitions(self, function: str) -> list[ast.FunctionDef]:
        """Each `def` of `function` at the top level."""
        return [n for n in self._tree.body if type(n) is ast.FunctionDef and n.name == function]

    def keys_read(self, function: str) -> set[str] | None:
        """The keys that `function` takes from its second argument; None if it may take any."""
        found = self.definitions(function)
        rebound = any(
            isinstance(node, ast.Name) and node.id == function and isinstance(node.ctx, ast.Store)
            for node in ast.walk(self._tree)
        )
        if len(found) != 1 or found[0].decorator_list or rebound:
            return None
        if len(positional := [*found[0].args.posonlyargs, *found[0].args.args]) < 2:
            return None
        nodes, argument = list(ast.walk(found[0])), positional[1].arg
        uses = [node for node in nodes if isinstance(node, ast.Name) and node.id == argument]
        keys = [
            str(node.slice.value)
            for node in nodes
            if isinstance(node, ast.Subscript)
            and node.value in uses
            and isinstance(node.slice, ast.Constant)
        ]
        return set(keys) if len(keys) == len(uses) else None

    def notes(self) -> Iterator[str]:
        """The places where the file takes random numbers out of the seed's hands."""
        for node in ast.walk(self._tree):
            if not isinstance(node, ast.Call):
                continue
            call, given = ast.unparse(node.func), [*node.args, *(k.value for k in node.keywords)]
            unseeded = all(isinstance(v, ast.Constant) and v.value is None for v in given)
            if unseeded and call.rpartition(".")[2] in ("seed", *_OWN_GENERATORS):
                yield (
                    f"{self.path.name}, line {node.lineno}: {call}() seeds from the operating "
                    "system, so runs are valid but cannot be repeated. abcframe seeds np.random "
                    "for each draw: use that, and remove the call."
                )


def _imports(node: ast.AST) -> Iterator[tuple[int, str, list[ast.alias]]]:
    """The line, top-level package and names of each import that no `try` guards."""
    if isinstance(node, ast.Import):
        yield from ((node.lineno, alias.name.partition(".")[0], [alias]) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield node.lineno, (node.module or "").partition(".")[0], node.names
    elif not isinstance(node, ast.Try):
        for child in ast.iter_child_nodes(node):
            yield from _imports(child)
