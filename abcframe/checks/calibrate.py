"""Whether a run file's intervals can be trusted: its whole analysis, tried on simulated data."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from abcframe.analysis import ranks
from abcframe.analysis.joint import assess_jointly
from abcframe.checks import choices
from abcframe.checks.heldout import HeldOut
from abcframe.checks.replicates import Replicate, analyse
from abcframe.checks.stored_replicates import FIGURE, REPORT, TABLE, StoredReplicates
from abcframe.config import RunConfig
from abcframe.errors import InputError, RunError
from abcframe.model.choice.alternatives import ModelSpace, labels_of
from abcframe.model.parameters.candidates import from_prior
from abcframe.protocols import Pool
from abcframe.runner.amortised import trains_once
from abcframe.runner.observer import Observer
from abcframe.runner.run import working
from abcframe.runner.stored.reuse import reusing
from abcframe.runner.stored.simulations import lacks_simulator
from abcframe.runner.study import Study
from abcframe.storage.atomic import write_atomically
from abcframe.storage.lock import locked

_FAILURES_AT_THE_START = 5
_USUAL_RUNS = 100
_MOST_REPLICATES = 100_000
_PRIOR_DRAWS = 10_000


def calibrate(
    config: RunConfig,
    count: int | None,
    folder: Path,
    *,
    force: bool = False,
    whole_runs: bool = False,
    observer: Observer | None = None,
    receive: Callable[[Replicate], object] = id,
) -> dict[str, Any]:
    """Analyse `count` test data sets, save their ranks in `folder`, and return the verdicts.

    A method that can train once is tried on held-out simulations, unless `whole_runs` is set.
    Of whole runs, those in `folder` are kept unless they failed; `receive` gets each new one.
    """
    from abcframe.analysis.figures.calibration import draw_ranks

    if count is not None and not ranks.FEWEST_REPLICATES <= count <= _MOST_REPLICATES:
        raise InputError(
            f"--mocks {count}: give from {ranks.FEWEST_REPLICATES} to {_MOST_REPLICATES:,}; "
            "100 is usual."
        )
    observer = observer or Observer()
    with working(config) as (study, pool), locked(folder, observer.warn):
        held_out = False
        if study.inference.traits.train and not whole_runs:
            observed = study.observe()
            study = reusing(study, observed).tried(observed, pool, observer.progress)[0]
            held_out = trains_once(study.inference)
        stored = StoredReplicates(folder, study, force, held_out)
        study = stored.study
        if held_out:
            rows = HeldOut(study, observed, pool, observer, folder, count, force)
            observer.note(
                f"Calibrating on {len(rows.rows):,} held-out rows of {rows.simulations:,} "
                f"simulations with seed {study.seed}"
            )
            replicates = list(rows)
            stored.replicates.clear()
            stored.add(*replicates)
        else:
            replicates = _whole_runs(stored, count or _USUAL_RUNS, pool, observer, receive)
        sound = [replicate for replicate in replicates if not replicate.error]
        if len(sound) < ranks.FEWEST_REPLICATES:
            raise RunError(
                f"Only {len(sound)} of {len(replicates)} test data sets could be analysed, too few "
                f"for a verdict. {folder / TABLE} has the errors."
            )
        if isinstance(space := study.inference.space, ModelSpace):
            drawn = labels_of(rows.drawn) if held_out else np.arange(len(space.models))
            counts = np.bincount(drawn).astype(float)
            report, files = choices.report_of(study, space, sound, counts, folder)
            report |= _counts(study, replicates, sound) | {"held_out": held_out}
        else:
            report, files = _report(study, replicates, sound), [folder / FIGURE]
            report |= _held_out_report(report, study, sound) if held_out else {}
            names = [(p.name, study.parameters.latex(p)) for p in space.parameters]
            draw_ranks(files[0], names, np.array([replicate.rank for replicate in sound]))
        report |= {"simulations": rows.simulations} if held_out else {}
        write_atomically(folder / REPORT, json.dumps(report, indent=2).encode())
    return report | {"files": list(map(str, [*files, folder / TABLE, folder / REPORT]))}


def _whole_runs(
    stored: StoredReplicates,
    count: int,
    pool: Pool,
    observer: Observer,
    receive: Callable[[Replicate], object],
) -> list[Replicate]:
    study, file = stored.study, stored.study.config.observed.file
    if not study.inference.simulates:
        raise lacks_simulator()
    if study.inference.traits.sample_summary:
        study = study.tried(study.observe(), pool, observer.progress)[0]
    elif file and file.exists():
        study = study.matching(study.observe())
    lacking = [i for i in range(count) if i not in stored.replicates or stored.replicates[i].error]
    kept = f"; {count - len(lacking):,} are already in {stored.folder}" * (len(lacking) < count)
    observer.note(f"Calibrating on {count:,} test data sets with seed {study.seed}{kept}")
    for number in lacking:
        replicate = analyse(study, pool, number, observer.progress)
        stored.add(replicate)
        receive(replicate)
        if number + 1 == _FAILURES_AT_THE_START and all(
            m.error for m in stored.replicates.values()
        ):
            raise RunError(
                f"The first {number + 1} data sets all failed. The last: {replicate.error}"
            )
    return [stored.replicates[number] for number in range(count)]


def _held_out_report(
    report: dict[str, Any], study: Study, sound: Sequence[Replicate]
) -> dict[str, Any]:
    if len(names := study.inference.space.names) < 2:
        return {"held_out": True}
    joint = assess_jointly(np.array([replicate.joint for replicate in sound]), names)
    calibrated = report["calibrated"] and joint["verdict"] == "calibrated"
    return {"held_out": True, "joint": joint, "calibrated": calibrated}


def _counts(
    study: Study, replicates: Sequence[Replicate], sound: Sequence[Replicate]
) -> dict[str, Any]:
    return {
        "method": study.config.method_name,
        "seed": study.seed,
        "mocks": len(sound),
        "redraws": sum(replicate.redraws for replicate in replicates),
        "failed": [
            {"mock": replicate.number, "error": replicate.error}
            for replicate in replicates
            if replicate.error
        ],
        "simulations": sum(replicate.simulations for replicate in replicates),
        "false_alarm": ranks.FALSE_ALARM,
    }


def _report(
    study: Study, replicates: Sequence[Replicate], sound: Sequence[Replicate]
) -> dict[str, Any]:
    names = study.inference.space.names
    assessments = ranks.assess(np.array([replicate.rank for replicate in sound]))
    # The prior itself has uniform ranks, so say how much was learned as well.
    within = np.mean([replicate.std**2 for replicate in sound], axis=0)
    prior = from_prior(study.inference.space, study.seed, _PRIOR_DRAWS).var(axis=0)
    widths = np.sqrt(np.divide(within, prior, out=np.ones(len(names)), where=prior > 0))
    bias, spread = ranks.sensitivity(len(sound), len(names))
    return {
        "calibrated": all(found.verdict == "calibrated" for found in assessments),
        **_counts(study, replicates, sound),
        "detectable": {"bias": bias, "spread": spread},
        "by_chance": {
            f"coverage_{level}": ranks.by_chance(len(sound), level / 100).tolist()
            for level in (68, 95)
        },
        "parameters": {
            name: asdict(found) | {"width_over_prior": float(width)}
            for name, found, width in zip(names, assessments, widths, strict=True)
        },
    }
