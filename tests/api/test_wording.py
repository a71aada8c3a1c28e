"""Advice in Python's terms."""

import ast
import inspect
import re

import pytest
from support import ROOT

import abcframe
from abcframe.display.wording import Reader, addressing, worded

# What only a command reaches, and what speaks of Dask's own flags.
OF_COMMANDS = re.compile(r"/cli/|display/wording|checks/(?!predict)|_cosmoabc|execution/dask")


def messages():
    for file in [*(ROOT / "abcframe").rglob("*.py"), *(ROOT / "plugins").rglob("*.py")]:
        tree = ast.parse(file.read_text(encoding="utf-8"))
        skipped = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in () if OF_COMMANDS.search(file.as_posix()) else ast.walk(tree):
            if isinstance(node, ast.JoinedStr):
                skipped |= set(node.values)
                yield "".join(p.value if isinstance(p, ast.Constant) else "1" for p in node.values)
            elif isinstance(node, ast.Constant) and node not in skipped and " " in str(node.value):
                yield str(node.value)


def test_no_message_that_python_can_reach_keeps_a_flag():
    """A new flag in a message needs its keyword in display/wording.py."""
    flag = r"(?<!\S)(--[a-z]+|-o\b)"
    flagged = [text for text in messages() if re.search(flag, text)]
    assert len(flagged) > 10
    with addressing(Reader.TABLES):
        texts = list(map(worded, flagged))
    assert [text for text in texts if re.search(flag, text)] == []
    calls = (abcframe.infer, abcframe.Run.predict, abcframe.Run.plot, abcframe.Run.to_arviz)
    keywords = {name for call in calls for name in inspect.signature(call).parameters}
    assert set(re.findall(r"(\w+)=True", " ".join(texts))) <= keywords


@pytest.mark.parametrize(
    ("text", "tables", "keywords"),
    [
        ("Go on with --resume --from 2.", "Go on with resume=True, from_generation=2.", None),
        ("--as curve: no. Raise --draws.", "kind='curve': no. Raise `draws`.", None),
        ("See `abcframe predict DIR`.", "See `run.predict()`.", None),
        ("As with --model a, or in Python run.models.", "As with run.models.", None),
        ("Raise [stop] simulations.", None, "Raise `simulations`."),
        ("[kernel] scale: too small.", None, "kernel['scale']: too small."),
        ("[parameters] mu: no.", None, "Parameter mu: no."),
        ("Add a [summary] to it.", None, "Add a `summary` to it."),
        ("a--force/x[stop] and --forced", None, None),
        ("Traceback (most recent call last):\n  run('x --force', [stop] )", None, None),
    ],
)
def test_each_reader_gets_their_own_terms(text, tables, keywords):
    expected = [text, tables or text, keywords or tables or text]
    for reader, wanted in zip(Reader, expected, strict=True):
        with addressing(reader), addressing(Reader.TABLES):
            assert worded(text) == wanted
