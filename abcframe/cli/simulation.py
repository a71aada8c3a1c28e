"""`simulate`: one data set, or a table of many."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from abcframe.cli.options import RunFile, Seed, Workers
from abcframe.cli.prepare import Overwrite, write_new
from abcframe.display.console import say, show_bytes
from abcframe.errors import InputError


def simulate(
    run_file: RunFile,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="A parameter's value; may be repeated."),
    ] = None,
    seed: Seed = None,
    draw: Annotated[
        str | None,
        typer.Option(metavar="G:I", help="Replay draw I of generation G, with its distance."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="A CSV file; by default, printed."),
    ] = None,
    draws: Annotated[
        int | None,
        typer.Option(metavar="N", help="Write a table of N draws from the prior, with summaries."),
    ] = None,
    workers: Workers = None,
    force: Overwrite = False,
    more: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")] = None,
) -> None:
    """Simulate one data set, or a table of draws from the prior.

    Values that are not set come from the run file's observed.simulate, or are the defaults.
    """
    from abcframe.checks.trial import replay
    from abcframe.config import overridden
    from abcframe.model.data.layout import DataLayout, Index
    from abcframe.model.streams import Purpose, stream
    from abcframe.runner.study import Study
    from abcframe.storage.formats import data_csv
    from abcframe.storage.runfile import read_config

    if output and output.suffix.lower() in (".npy", ".npz", ".fits", ".ecsv", ".vot", ".gz"):
        raise InputError(f"-o {output}: the data are written as CSV. End the name in .csv.")
    if draws is not None:
        if assignments or more or draw or not output:
            raise InputError(
                "--draws writes a table of draws from the prior. Give -o table.csv, and neither "
                "--set nor --draw."
            )
        _write_table(run_file, draws, output, force, workers, seed)
        return
    study = Study.of(overridden(read_config(run_file), seed=seed))
    given = dict(_assignment(text, study) for text in [*(assignments or ()), *(more or ())])
    observed = study.config.observed
    values = study.completed((observed.simulate or observed.truth or {}) | given, "--set")
    if draw is None:
        data = study.simulate(values, stream(study.seed, Purpose.MOCK))
    else:
        generation, _, index = draw.partition(":")
        if not (generation.isdecimal() and index.isdecimal()):
            raise InputError(f"--draw {draw}: write the generation and the index, such as 2:415.")
        data, distance = replay(study, values, int(generation), int(index))
        say(f"distance: {distance}")
    labels = getattr(data, "labels", None)
    axis = None if labels is None else Index(str(observed.index), labels)
    table = data_csv(data, DataLayout.of(data).columns or study.traits.columns, axis)
    if output is None:
        show_bytes(table)
    else:
        write_new(output, table, force)
        say(f"Wrote {len(data):,} rows to {output} with seed {study.seed}")


def _assignment(text: str, study: Any) -> tuple[str, Any]:
    name, equals, value = text.rpartition("=")
    known = [*study.inference.space.names, *study.parameters.tables, *study.parameters.fixed]
    name = next((key for key in known if text.startswith(f"{key}=")), name)
    value = text[len(name) + 1 :]
    if not equals:
        raise InputError(f"--set {text}: write NAME=VALUE.")
    for parameter in study.inference.space.parameters:
        if parameter.name == name and parameter.values:
            return name, {str(choice): choice for choice in parameter.values}.get(value, value)
    for parse in (int, float, lambda word: tomllib.loads(f"v = {word}")["v"]):
        try:
            return name, parse(value)
        except ValueError:
            continue
    return name, value


def _write_table(
    run_file: Path, count: int, path: Path, force: bool, workers: int | None, seed: int | None
) -> None:
    from abcframe.config import overridden
    from abcframe.display.ticker import Ticker
    from abcframe.runner.stored.tabulate import tabulate
    from abcframe.storage.runfile import read_config

    config = overridden(read_config(run_file), workers=workers, seed=seed)
    try:
        with Ticker() as ticker:
            tabulate(config, count, path, force, ticker)
    except KeyboardInterrupt:
        raise typer.Exit(130) from None


COMMANDS = (simulate,)
