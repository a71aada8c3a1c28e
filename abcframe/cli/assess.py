"""`inspect`, `plot`, `predict` and `export`."""

from enum import StrEnum
from typing import Annotated, Any

import typer

from abcframe.cli.calibration import calibrate
from abcframe.cli.folders import Generation, Model, folder_option, opened, output_folder
from abcframe.cli.options import AsJson, RunFile, RunFolder, Seed, Workers
from abcframe.cli.plot import plot
from abcframe.cli.prepare import Overwrite
from abcframe.display.console import say, show, show_json, show_table
from abcframe.display.prediction import prediction_report, span

Draws = Annotated[int, typer.Option(metavar="N", help="How many simulations to make.")]


class Export(StrEnum):
    getdist = "getdist"
    arviz = "arviz"
    csv = "csv"


class Kind(StrEnum):
    sample = "sample"
    curve = "curve"


def inspect(
    run_file: RunFile,
    draws: Draws = 10_000,
    output: Annotated[str | None, folder_option("OUTPUT/inspect")] = None,
    workers: Workers = None,
    seed: Seed = None,
) -> None:
    """Plot each distance component against each parameter."""
    from abcframe.checks import inspect as check
    from abcframe.config import overridden
    from abcframe.display.ticker import Ticker
    from abcframe.storage.runfile import read_config

    config = overridden(read_config(run_file), workers=workers, seed=seed)
    destination = output_folder(output, config.output / "inspect")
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
    return [span(*entry["nearest"]), span(*entry["prior"]), truth]


def predict(
    folder: RunFolder,
    draws: Draws = 1000,
    kind: Annotated[
        Kind | None,
        typer.Option("--as", help="Rows in no order, or in order. By default, as simulated."),
    ] = None,
    output: Annotated[str | None, folder_option("DIR/predict")] = None,
    workers: Workers = None,
    seed: Seed = None,
    as_json: AsJson = False,
) -> None:
    """Tell whether the model fits, by simulating the posterior."""
    from abcframe.checks import predict as check
    from abcframe.display.ticker import Ticker

    destination = output_folder(output, folder / "predict")
    with Ticker() as ticker:
        report = check.predict(
            opened(folder, None),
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
    prediction_report(report).show()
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
            help="A file, GetDist's prefix or folder/; in DIR/export.",
        ),
    ] = None,
    draws: Annotated[
        int | None, typer.Option(metavar="N", help="So many equally weighted draws.")
    ] = None,
    generation: Generation = None,
    model: Model = None,
    seed: Annotated[int, typer.Option(help="The seed of the draws.")] = 0,
    force: Overwrite = False,
) -> None:
    """Write the result for GetDist or ArviZ, or as draws."""
    from abcframe.analysis import export as formats
    from abcframe.analysis.selection import selected

    run = selected(opened(folder, generation, model=model), generation)
    for path in formats.export(run, kind, output, draws=draws, seed=seed, force=force, note=say):
        show(str(path))


COMMANDS = (inspect, plot, predict, export, calibrate)
