"""Data flows one way, so imports do too."""

import ast
import re

import pytest
from support import ROOT

import abcframe

# A module may import from its own part of the package, and from the layers below it.
LAYERS = [
    ["errors", "protocols", "component", "config", "registry"],
    ["model"],
    ["density", "execution", "storage"],
    ["analysis", "sampler"],
    ["runner"],
    ["checks", "display", "testing"],
    ["api", "cli", "__init__", "__main__"],
]
HEIGHT = {part: height for height, layer in enumerate(LAYERS) for part in layer}
# Reached only through entry points.
REGISTERED = {"builtin"}
OUTSIDE_THE_SAMPLER = {"rich", "typer", "pathlib", "os", "sys"}


def imports(path):
    """Each import as a dotted name, wherever in the file it stands."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def files(folder):
    return pytest.mark.parametrize(
        "file", sorted(str(p.relative_to(ROOT / folder)) for p in (ROOT / folder).rglob("*.py"))
    )


@files("abcframe")
def test_the_core_imports_only_from_below(file):
    own = re.split(r"[/.]", file)[0]
    assert own in HEIGHT or own in REGISTERED, "give the new part a layer"
    for name in imports(ROOT / "abcframe" / file):
        package, part = [*name.split("."), "__init__"][:2]
        assert not package.startswith("abcframe_"), f"{name} is a plugin"
        assert own != "sampler" or package not in OUTSIDE_THE_SAMPLER, name
        assert own in ("cli", "display") or package not in ("rich", "typer"), name
        assert part != "cli" or package != "abcframe" or own in ("cli", "__main__"), name
        assert part != "sampler" or own in ("sampler", "builtin", "checks", "api"), name
        if package != "abcframe" or part == own:
            continue
        assert part not in REGISTERED, name
        if own in REGISTERED:
            assert part in abcframe.__all__ or HEIGHT[part] < HEIGHT["runner"], name
        elif own in (*LAYERS[0], *LAYERS[-1]):
            assert HEIGHT.get(part, len(LAYERS)) <= HEIGHT[own], name
        else:
            assert HEIGHT.get(part, len(LAYERS)) < HEIGHT[own], name


@files("plugins")
def test_plugins_import_only_public_names(file):
    for name in imports(ROOT / "plugins" / file):
        package, _, rest = name.partition(".")
        assert package != "abcframe" or rest in abcframe.__all__, name


def underscore_names(folder):
    """The private names that the files in `folder` define, and those that they take from others."""
    defined, used = set(), set()
    for node in (n for path in folder.glob("*.py") for n in ast.walk(ast.parse(path.read_bytes()))):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            own = ast.unparse(node.value) == "self" and isinstance(node.ctx, ast.Store)
            (defined if own else used).add(node.attr)
        elif isinstance(node, ast.ImportFrom):
            used |= {alias.name for alias in node.names}
    return [{name for name in names if re.match("_[^_]", name)} for names in (defined, used)]


def test_no_package_reaches_for_the_underscore_names_of_another():
    folders = {
        path.parent for top in ("abcframe", "plugins") for path in (ROOT / top).rglob("*.py")
    }
    names = {folder: underscore_names(folder) for folder in folders}
    ours = set().union(*(defined for defined, _ in names.values()))
    ours -= {"_config"}  # that of multiprocessing
    reached = {folder: (used - defined) & ours for folder, (defined, used) in names.items()}
    assert {folder: found for folder, found in reached.items() if found} == {}


def test_the_public_names():
    """Each of these is a promise to users. Add to them on purpose, and never remove one."""
    names = """Array Backend Component Distance Generation InputError JointPrior Kernel
    LearningDistance Method Parameter Pool Population Posterior Prior Problem Proposal PythonFile
    Run RunConfig RunError RunPath Runs Simulations Simulator Summary as_prior hookimpl infer load
    read_observed run sample"""
    assert abcframe.__all__ == names.split()
    assert all(getattr(abcframe, name) for name in abcframe.__all__)
