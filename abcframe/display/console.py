"""The two streams. Text is printed as it is, never read as markup."""

import json
import os
import re
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from io import TextIOWrapper
from typing import TextIO, cast

from rich.console import Console
from rich.table import Table
from rich.text import Text

results = Console(markup=False, highlight=False, emoji=False)
messages = Console(markup=False, highlight=False, emoji=False, stderr=True)

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def reserve_stdout() -> None:
    """Keep standard output for `results`. All else that is printed there goes to standard error.

    This holds for C code and child processes too, and until the process ends.
    """
    stdout = sys.stdout
    if not isinstance(stdout, TextIOWrapper) or stdout is not sys.__stdout__:
        return
    with suppress(OSError):
        stdout.flush()
        reserved = os.fdopen(os.dup(1), "w", encoding=stdout.encoding)
        os.dup2(2, 1)
        results.file = reserved
        stdout.reconfigure(line_buffering=True)


def say(text: str, style: str = "") -> None:
    """Progress, notes and errors, on standard error."""
    messages.print(_plain(text, messages), style=style, soft_wrap=True)


def warn(text: str) -> None:
    say(f"Warning: {text}", "yellow")


def show(text: str, style: str = "") -> None:
    """A line of results, on standard output."""
    results.print(_plain(text, results), style=style, soft_wrap=True)


def show_json(report: object) -> None:
    """Results for another program to read."""
    results.file.write(f"{json.dumps(report, indent=2)}\n")
    results.file.flush()


def show_bytes(content: bytes) -> None:
    """The content of a file, on standard output."""
    stream = cast(TextIO, results.file).buffer
    stream.write(content)
    stream.flush()


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]], numeric: bool = False) -> None:
    """A table of results. A terminal folds its cells; a file gets every row on one line."""
    table = Table(box=None, pad_edge=False, header_style="bold")
    for i, title in enumerate(header):
        table.add_column(title, justify="right" if numeric and i else "left", overflow="fold")
    for row in rows:
        table.add_row(*(_plain(cell, results) for cell in row))
    if results.is_terminal:
        results.print(table)
    else:
        for line in results.render_lines(table, results.options.update_width(10_000), pad=False):
            show("".join(segment.text for segment in line).rstrip())


def visible(text: str) -> str:
    """With control characters spelt out."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def _plain(text: str, console: Console) -> Text:
    return Text(visible(text).encode(console.encoding, "backslashreplace").decode(console.encoding))
