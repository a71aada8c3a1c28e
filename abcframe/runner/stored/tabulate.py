"""Writes draws from the prior and their summaries as a table, row by row as they come in."""

from dataclasses import replace
from itertools import chain
from pathlib import Path

from abcframe.config import RunConfig, SimulationsSection, StopSection
from abcframe.errors import InputError
from abcframe.model.parameters.space import snap
from abcframe.runner import settings
from abcframe.runner.observer import Observer
from abcframe.runner.run import working
from abcframe.runner.stored.simulations import lacks_simulator
from abcframe.storage.atomic import write_atomically, writing
from abcframe.storage.formats import lines_csv, point_lines
from abcframe.storage.origin import Origin, origin_file
from abcframe.storage.runfile import toml_text

_NUMBERS_AT_ONCE = 200_000


def tabulate(config: RunConfig, count: int, path: Path, force: bool, observer: Observer) -> None:
    """Write `count` draws to `path`, and beside it what they were made with.

    The first rows are a sound table too, so they stay if the work breaks off.
    """
    if count < 1:
        raise InputError(f"--draws {count}: give 1 or more.")
    if not config.simulates:
        raise lacks_simulator()
    for file in (path, origin_file(path)):
        if file.is_dir() or (file.exists() and not force):
            raise InputError(f"{file} exists. Choose another place, or overwrite it with --force.")
    config = config.model_copy(update={"simulations": SimulationsSection(keep=True)})
    with working(config) as (study, pool):
        observed = study.observe()
        study = replace(study, inference=replace(study.inference, stop=StopSection()))
        study, trial = study.tried(observed, pool, observer.progress)
        inference = study.inference
        if not inference.keeps_summaries:
            raise InputError(
                "--draws: data sets differ in length, so they make no table. Add a [summary]."
            )
        for note in observed.notes:
            observer.note(note)
        for warning in (*study.cautions(), *trial.warnings):
            observer.warn(warning)
        target = inference.target(observed.data)
        unmeasured = replace(target, model=replace(target.model, distance=None, optional=False))
        problem = inference.start(unmeasured, study.seed, pool)
        problem.on_progress = observer.progress
        run_file = toml_text(settings.filled_in(study, path.resolve().parent))
        origin = Origin.of(settings.record(study, observed), run_file, observed.data)
        stretches, written = problem.stretches(count), 0
        first = next(stretches)  # an old table stays until the new set-up has shown that it works
        write_atomically(path, b"")
        write_atomically(origin_file(path), origin.model_dump_json(indent=1).encode())
        size = max(_NUMBERS_AT_ONCE // len(target.names), 1)
        try:
            for draws in chain([first], stretches):
                for rows in (draws[start : start + size] for start in range(0, len(draws), size)):
                    columns = dict(zip(target.names, rows.summaries.T, strict=True))
                    points = snap(inference.space, rows.points)
                    lines = point_lines(inference.space.parameters, points, columns)
                    with writing(path), path.open("ab") as table:
                        table.write(lines_csv(lines[bool(written) :]))
                    written += len(rows)
        finally:
            failed = f"; {n:,} failed, and have NaN" if (n := problem.tally.failures) else ""
            observer.note(f"Wrote {written:,} simulations to {path} with seed {study.seed}{failed}")
