"""`init`, `check` and `simulate`: what comes before a run."""

import shlex
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from abcframe.cli.options import RunFile, Seed
from abcframe.display.console import say, show, show_bytes, warn
from abcframe.errors import InputError

_COMPONENTS_SHOWN = 12

Overwrite = Annotated[bool, typer.Option("--force", help="Overwrite the file if it exists.")]


def init(
    example: Annotated[str, typer.Argument(help="Such as toy, sz or sz-learned.")],
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write it.")] = Path(),
    force: Overwrite = False,
) -> None:
    """Write a commented run.toml to start from."""
    from abcframe.registry import installed

    path = folder / "run.toml"
    write_new(path, Path(installed().find("example", example).value).read_bytes(), force)
    say(f"Wrote {path}. Next: abcframe run {shlex.quote(str(path))}")


def write_new(path: Path, content: bytes, force: bool) -> None:
    """Write a file that the user named, but not over one that is there."""
    from abcframe.storage.atomic import write_atomically

    if path.exists() and not force:
        raise InputError(f"{path} exists. Choose another place, or overwrite it with --force.")
    write_atomically(path, content)


def check(run_file: RunFile) -> None:
    """Validate a run file, simulate once and report the cost."""
    from abcframe.checks.trial import try_once
    from abcframe.display.progress import duration
    from abcframe.protocols import LearningDistance
    from abcframe.runner.study import Study
    from abcframe.storage.runfile import read_config

    study = Study.of(read_config(run_file))
    observed = study.observe()
    for note in observed.notes:
        say(note)
    for caution in study.cautions():
        warn(caution)
    study = study.tried(observed)[0]
    distance = study.inference.traits.distance
    learned = isinstance(distance, LearningDistance)
    trial = try_once(study, observed.data)
    columns = f", columns {', '.join(observed.columns)}" if observed.columns else ""
    show(f"observed:   shape {observed.data.shape}{columns}")
    for label, row in (("first row: ", 0), ("last row:  ", -1))[: len(observed.data)]:
        values = observed.data[row].ravel()
        cells = [repr(value).removesuffix(".0") for value in values[:_COMPONENTS_SHOWN].tolist()]
        show(f"{label} {'  '.join(cells)}{' …' * (len(values) > len(cells))}")
    show(f"drawn at:   {', '.join(f'{k} = {_short(v)}' for k, v in trial.params.items())}")
    show(f"simulated:  shape {trial.shape}")
    if study.inference.reduction is not None or learned:
        show(f"summary:    {trial.summary_size} numbers")
    shown = " ".join(map(_short, trial.distance[:_COMPONENTS_SHOWN]))
    if len(trial.distance) > _COMPONENTS_SHOWN:
        shown += f" … ({len(trial.distance):,} components)"
    if distance is not None:
        show(f"distance:   {'learned during the run' if learned else shown}")
    show(f"cost:       {duration(trial.seconds)} per draw")
    what, draws = f"method {study.config.method_name}", study.inference.stop.simulations
    if study.sampler:
        what, draws = "generation 0", None if study.thresholds else study.initial_draws
    if draws:
        time = duration(trial.seconds * draws / study.workers)
        show(f"{what}: {draws:,} draws, {study.workers} at a time: about {time}")
    for warning in trial.warnings:
        warn(warning)
    show(f"{run_file} is valid.", "green")


def _short(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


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
    force: Overwrite = False,
    more: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")] = None,
) -> None:
    """Simulate one mock data set. Values that are not set are the mock's, or the defaults."""
    from abcframe.checks.trial import replay
    from abcframe.config import overridden
    from abcframe.model.data import DataLayout
    from abcframe.model.streams import Purpose, stream
    from abcframe.runner.study import Study
    from abcframe.storage.formats import data_csv
    from abcframe.storage.runfile import read_config

    if output and output.suffix.lower() in (".npy", ".npz", ".fits", ".ecsv", ".vot", ".gz"):
        raise InputError(f"-o {output}: the mock is written as CSV. End the name in .csv.")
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
    table = data_csv(data, DataLayout.of(data).columns or study.columns)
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


COMMANDS = (init, check, simulate)
