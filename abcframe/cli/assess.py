"""`inspect`, `plot`, `predict` and `export`."""

import os
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from abcframe.cli.calibration import calibrate
from abcframe.cli.options import AsJson, RunFile, RunFolder, Seed, Workers
from abcframe.cli.prepare import Overwrite
from abcframe.display.console import say, show, show_json, show_table, warn
from abcframe.errors import InputError

if TYPE_CHECKING:
    from abcframe.analysis.result import Run

Draws = Annotated[int, typer.Option(metavar="N", help="How many simulations to make.")]
Generation = Annotated[
    int | None, typer.Option(metavar="T", help="Use generation T instead of the result.")
]

_FILE_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff", ".csv", ".json")
_VERDICTS = {
    "fits": ("The model fits: simulations from the posterior look like the data.", "green"),
    "doubtful": ("The fit is doubtful: the {worst} is unusual for this model.", "yellow"),
    "misfit": ("The model does not fit: it cannot reproduce the {worst}.", "red"),
}


class Picture(StrEnum):
    png = "png"
    pdf = "pdf"


class Export(StrEnum):
    getdist = "getdist"
    arviz = "arviz"
    csv = "csv"


class Kind(StrEnum):
    sample = "sample"
    curve = "curve"


def _folder(default: str) -> Any:
    return typer.Option("--output", "-o", metavar="DIR", help=f"By default, {default}.")


def _destination(typed: str | None, default: Path) -> Path:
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


def inspect(
    run_file: RunFile,
    draws: Draws = 10_000,
    output: Annotated[str | None, _folder("OUTPUT/inspect")] = None,
    workers: Workers = None,
    seed: Seed = None,
) -> None:
    """Plot each distance component against each parameter."""
    from abcframe.checks import inspect as check
    from abcframe.config import overridden
    from abcframe.display.ticker import Ticker
    from abcframe.storage.runfile import read_config

    config = overridden(read_config(run_file), workers=workers, seed=seed)
    destination = _destination(output, config.output / "inspect")
    with Ticker() as ticker:
        report = check.inspect(config, draws, destination, ticker)
    header = ["parameter", f"nearest {report['nearest']:,} draws", "all draws", "true value"]
    show_table(header, [[name, *_cells(e)] for name, e in report["parameters"].items()], True)
    show(
        f"Ranges hold the central 68%. Of {draws:,} draws, {report['infinite']:,} were empty or "
        f"infinitely far, {report['nan']:,} gave a NaN distance and {report['failed']:,} failed."
    )
    if report["first_error"]:
        show(f"The first failure: {report['first_error']}", "yellow")
    if report["learned"]:
        show("The distance was learned from these draws, as in generation 0.")
    for path in report["files"]:
        show(path)


def _cells(entry: dict[str, Any]) -> list[str]:
    truth = "" if entry["truth"] is None else entry["truth"]
    truth = f"{truth:.12g}" if isinstance(truth, float) else str(truth)
    if "commonest" in entry:
        return [*(f"{share:.0%} {entry['commonest']}" for share in entry["shares"]), truth]
    return [_range(*entry["nearest"]), _range(*entry["prior"]), truth]


def _range(low: float, high: float) -> str:
    """With as many digits as tell the ends apart."""
    digits = next((n for n in range(2, 16) if f"{low:.{n}g}" != f"{high:.{n}g}"), 2) + 2
    return f"{low:.{digits}g} to {high:.{digits}g}"


def plot(
    folder: RunFolder,
    generation: Generation = None,
    output: Annotated[str | None, _folder("DIR/plots")] = None,
    suffix: Annotated[
        Picture, typer.Option("--format", help="For the triangle and the history.")
    ] = Picture.png,
) -> None:
    """Draw the posterior, the history and each generation."""
    destination = _destination(output, folder / "plots")
    run = _opened(folder, generation)
    from abcframe.analysis.figures.run import draw_run

    for path in draw_run(run, destination, suffix.value, generation):
        show(str(path))


def predict(
    folder: RunFolder,
    draws: Draws = 1000,
    kind: Annotated[
        Kind | None,
        typer.Option("--as", help="Rows in no order, or in order. By default, as simulated."),
    ] = None,
    output: Annotated[str | None, _folder("DIR/predict")] = None,
    workers: Workers = None,
    seed: Seed = None,
    as_json: AsJson = False,
) -> None:
    """Tell whether the model fits, by simulating the posterior."""
    from abcframe.checks import predict as check
    from abcframe.display.ticker import Ticker

    destination = _destination(output, folder / "predict")
    with Ticker() as ticker:
        report = check.predict(
            _opened(folder, None),
            draws,
            destination,
            kind=kind and kind.value,
            workers=workers,
            seed=seed,
            observer=ticker,
        )
    if as_json:
        show_json(report)
        return
    rows = [
        [
            entry["name"],
            f"{entry['observed']:.5g}",
            _range(*entry["interval_95"]),
            f"{entry['p']:.2g}",
        ]
        for entry in report["discrepancies"]
    ]
    show_table(["discrepancy", "observed", "95% of simulations", "p"], rows, numeric=True)
    show(
        f"Posterior predictive p = {report['p']:.2g} for the worst of them, from "
        f"{report['compared']:,} simulations compared as {report['kind']}s."
    )
    if report["empty"] or report["left_out"]:
        show(
            f"{report['left_out']:,} simulations failed or could not be compared, and are left "
            f"out. In all, {report['empty']:,} were empty.",
            "yellow",
        )
    sentence, colour = _VERDICTS[report["verdict"]]
    show(sentence.format(worst=report["worst"]), colour)
    for path in report["files"]:
        show(path)


def export(
    folder: RunFolder,
    kind: Annotated[Export, typer.Option("--format", help="csv gives smoothed, equal draws.")],
    output: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="PATH",
            help="A file, GetDist's root or folder/; in DIR/export.",
        ),
    ] = None,
    draws: Annotated[
        int | None, typer.Option(metavar="N", help="So many equally weighted draws.")
    ] = None,
    generation: Generation = None,
    seed: Annotated[int, typer.Option(help="The seed of the draws.")] = 0,
    force: Overwrite = False,
) -> None:
    """Write the result for GetDist or ArviZ, or as draws."""
    from abcframe.analysis import export as formats
    from abcframe.analysis.selection import selected

    run = selected(_opened(folder, generation), generation)
    for path in formats.export(run, kind, output, draws=draws, seed=seed, force=force, note=say):
        show(str(path))


def _opened(folder: Path, generation: int | None) -> "Run":
    from abcframe.analysis.result import Run

    run = Run(folder)
    if run.status != "finished" and run.generations and generation is None:
        last = len(run.generations) - 1
        warn(f"The run has not finished ({run.status}). Using generation {last}, its last.")
    return run


COMMANDS = (inspect, plot, predict, export, calibrate)
