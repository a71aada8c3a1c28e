"""`init` and `check`: what comes before a run."""

import shlex
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from abcframe.cli.options import RunFile
from abcframe.display.console import say, show, warn
from abcframe.errors import InputError

if TYPE_CHECKING:
    from abcframe.protocols import Pool
    from abcframe.runner.study import Study
    from abcframe.storage.tables import Observed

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
    from abcframe.execution.local import Inline, Local
    from abcframe.runner.study import Study
    from abcframe.storage.runfile import read_config

    study = Study.of(read_config(run_file))
    with (Inline() if study.inference.inline else Local()).open(1) as pool:
        study, observed = _check_data(study, pool)
        if study.inference.simulates:
            _check_simulator(study, observed, pool)
    show(f"{run_file} is valid.", "green")


def _check_data(study: "Study", pool: "Pool") -> tuple["Study", "Observed"]:
    from abcframe.runner.stored.reuse import reusing

    observed = study.observe()
    for note in observed.notes:
        say(note)
    for caution in study.cautions():
        warn(caution)
    study = reusing(study, observed).tried(observed, pool, id)[0]
    columns = f", columns {', '.join(observed.columns)}" if observed.columns else ""
    if (by := study.config.observed.by) is not None:
        show(f"by:         {len(study.groups()):,} data sets by {by}; a typical one follows")
    show(f"observed:   shape {observed.data.shape}{columns}")
    for label, row in (("first row: ", 0), ("last row:  ", -1))[: len(observed.data)]:
        values = observed.data[row].ravel()
        cells = [repr(value).removesuffix(".0") for value in values[:_COMPONENTS_SHOWN].tolist()]
        show(f"{label} {'  '.join(cells)}{' …' * (len(values) > len(cells))}")
    if stored := study.inference.stored:
        for note in stored.notes:
            show(f"stored:     {note}")
        for warning in stored.warnings:
            warn(warning)
    return study, observed


def _check_simulator(study: "Study", observed: "Observed", pool: "Pool") -> None:
    from abcframe.checks.trial import try_once
    from abcframe.display.progress import duration
    from abcframe.protocols import LearningDistance
    from abcframe.runner.noise import try_noise, with_warning
    from abcframe.runner.trials import Trials

    distance = study.inference.traits.distance
    learned = isinstance(distance, LearningDistance)
    trial = try_once(study, observed.data)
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
    noise = try_noise(Trials(study.inference, study.seed, pool, id, inf))
    for warning in (*trial.warnings, *with_warning(noise, ())):
        warn(warning)


def _short(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


COMMANDS = (init, check)
