"""What the commands that read a run folder and write beside it share."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from abcframe.display.console import warn
from abcframe.errors import InputError

if TYPE_CHECKING:
    from abcframe.analysis.result import Run

Generation = Annotated[
    int | None, typer.Option(metavar="T", help="Use generation T instead of the result.")
]

Model = Annotated[str | None, typer.Option(metavar="NAME", help="With [models], only this one.")]

_FILE_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff", ".csv", ".json")


def folder_option(default: str) -> Any:
    return typer.Option("--output", "-o", metavar="DIR", help=f"By default, {default}.")


def output_folder(typed: str | None, default: Path) -> Path:
    """The folder that -o names. It comes as text, since a Path forgets a closing slash."""
    if typed is None:
        return default
    path = Path(typed)
    if path.is_file():
        raise InputError(f"-o {typed}: that is a file. Give a folder to write into.")
    if path.suffix.lower() in _FILE_SUFFIXES and not (
        typed.endswith(("/", os.sep)) or path.is_dir()
    ):
        raise InputError(
            f"-o {typed}: this command names its own files. "
            f"Give a folder for them, such as -o {path.with_suffix('')}"
        )
    return path


def opened(
    folder: Path, generation: int | None, named: bool = False, model: str | None = None
) -> "Run":
    from abcframe.analysis.models import one_model
    from abcframe.analysis.result import Run

    run = Run(folder)
    if run.status != "finished" and run.generations and generation is None:
        last = len(run.generations) - 1
        which = f" in {folder}" if named else ""
        warn(f"The run{which} has not finished ({run.status}). Using generation {last}, its last.")
    return run if model is None else one_model(run, model)
