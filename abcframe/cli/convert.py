"""`convert`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from abcframe.cli.prepare import Overwrite, write_new
from abcframe.display.console import say
from abcframe.errors import InputError


def convert(
    source: Annotated[Path, typer.Argument(metavar="INPUT", help="A cosmoabc input file.")],
    functions: Annotated[
        Path | None,
        typer.Option("--functions", "-f", metavar="FILE", help="Its Python file of functions."),
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The run file to write.")
    ] = Path("run.toml"),
    force: Overwrite = False,
) -> None:
    """Turn a cosmoabc input file into a run file."""
    from abcframe.cosmoabc import conversion

    if output.is_dir() or output.resolve() in {p.resolve() for p in (source, functions) if p}:
        what = "a folder" if output.is_dir() else "a file that is being converted"
        raise InputError(f"-o {output} is {what}. Name the run file to write, such as run.toml.")
    result = conversion.convert(source, functions, output.parent)
    write_new(output, result.text.encode(), force)
    for note in result.notes:
        say(f"Note: {note}", "yellow")
    for keyword in result.ignored:
        say(f"Ignored {keyword}")
    say(f"Wrote {output}. Next: abcframe check {shlex.quote(str(output))}")


COMMANDS = (convert,)
