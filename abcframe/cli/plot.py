"""`plot`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from abcframe.cli.folders import Generation, Model, folder_option, opened, output_folder
from abcframe.display.console import say, show


class Picture(StrEnum):
    png = "png"
    pdf = "pdf"


def plot(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR...", help="The output folder of a run; several are compared."),
    ],
    parameters: Annotated[
        list[str] | None,
        typer.Option(
            "--parameters", "-p", metavar="A,B", help="Only these parameters, or whole vectors."
        ),
    ] = None,
    prior: Annotated[bool, typer.Option(help="Draw the prior beside the posterior.")] = True,
    labels: Annotated[
        list[str] | None,
        typer.Option("--label", metavar="TEXT", help="A run's name in the legend; one for each."),
    ] = None,
    generation: Generation = None,
    model: Model = None,
    output: Annotated[str | None, folder_option("DIR/plots, in the first DIR")] = None,
    suffix: Annotated[
        Picture, typer.Option("--format", help="For all but generations.pdf.")
    ] = Picture.png,
) -> None:
    """Draw the posterior and the run's history, or compare runs."""
    destination = output_folder(output, folders[0] / "plots")
    runs = [opened(folder, generation, len(folders) > 1, model) for folder in folders]
    from abcframe.analysis.figures.models import plots_of

    plots = plots_of(runs, parameters, prior=prior, generation=generation, labels=labels)
    for note in plots.notes():
        say(note)
    for path in plots.write(destination, suffix.value):
        show(str(path))
