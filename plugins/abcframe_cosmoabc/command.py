"""`abcframe convert`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from abcframe import InputError


def convert(
    source: Annotated[Path, typer.Argument(metavar="INPUT", help="A cosmoabc input file.")],
    functions: Annotated[
        Path | None,
        typer.Option("--functions", "-f", metavar="FILE", help="Its Python file of functions."),
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The run file to write.")
    ] = Path("run.toml"),
    force: Annotated[bool, typer.Option("--force", help="Overwrite the run file.")] = False,
) -> None:
    """Turn a cosmoabc input file into a run file."""
    from abcframe_cosmoabc import conversion

    if output.is_dir() or output.resolve() in {p.resolve() for p in (source, functions) if p}:
        what = "a folder" if output.is_dir() else "a file that is being converted"
        raise InputError(f"-o {output} is {what}. Name the run file to write, such as run.toml.")
    result = conversion.convert(source, functions, output.parent)
    if output.exists() and not force:
        raise InputError(f"{output} exists. Name another file with -o, or replace it with --force.")
    _write(output, result.text)
    for note in result.notes:
        _say(f"Note: {note}", "yellow")
    for keyword in result.ignored:
        _say(f"Ignored {keyword}")
    _say(f"Wrote {output}. Next: abcframe check {shlex.quote(str(output))}")


def _write(path: Path, text: str) -> None:
    """A full disk leaves the old file as it was."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.partial")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _say(text: str, colour: str | None = None) -> None:
    shown = (c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
    typer.secho("".join(shown), fg=colour, err=True)
