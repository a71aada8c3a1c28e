"""`infer`: a run from a simulator, priors and data."""

import os
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from abcframe.api.groups import Runs
from abcframe.api.objects import fixed_value, is_observed_table, is_prior
from abcframe.api.result import Run
from abcframe.api.running import run
from abcframe.config import ExecutionSection, ObservedSection, RunConfig, SamplerSection
from abcframe.display.wording import Reader, addressing
from abcframe.errors import InputError, suggest

_SECTIONS = {"observed": ObservedSection, "sampler": SamplerSection, "execution": ExecutionSection}
_POSITIONAL = ("simulator", "parameters", "file")


def infer(
    simulate: Any,
    priors: Mapping[Any, Any] | None,
    observed: Any,
    simulations: int | Mapping[str, Any] | None = None,
    seed: int | None = None,
    *,
    fixed: Mapping[str, Any] | None = None,
    summary: Any = None,
    distance: Any = None,
    method: Any = None,
    adjust: bool | str | Mapping[str, Any] | None = None,
    constraints: str | Sequence[str] | None = None,
    derived: Mapping[str, Any] | None = None,
    stored: Any = None,
    keep: bool | None = None,
    batch: int | None = None,
    workers: int | None = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    from_generation: int | None = None,
    force: bool = False,
    progress: bool | None = None,
    **settings: Any,
) -> Run | Runs:
    """The posterior of the parameters in `priors`, given `observed` data.

    `simulate(params, rng)` returns one data set for a dict of the fitted and the `fixed` values.
    `priors` maps each name, or tuple of names, to a SciPy distribution or a run file's table.
    `observed` is an array, a dict of arrays, a data frame or the path of a file.

    The method is neural, with 10,000 `simulations`, unless a `distance` chooses PMC-ABC. Draws run
    on every core, or on so many `workers`; 0 keeps them in this process. Nothing is written unless
    there is an `output` folder: see `Run.save`. `stored` and `keep` are `[simulations]` from and
    keep; a `Run` or a data frame may stand for a path.

    Further keywords are a run file's other tables, such as `stop={"hours": 2}`, or single keys of
    `[observed]`, `[sampler]` and `[execution]`, such as `index="day"` or `particles=500`.
    With `by`, the result is a `Runs`, which maps each value to its `Run`.
    """
    with addressing(Reader.KEYWORDS):
        if not isinstance(priors, Mapping | None) or not (priors or "models" in settings):
            raise InputError('Give `priors` by name, as in {"mean": scipy.stats.norm(0, 1)}.')
        simulator = dict(simulate) if isinstance(simulate, Mapping) else {"name": simulate}
        tables: dict[str, Any] = {
            "seed": seed,
            "output": output,
            "observed": dict(observed) if is_observed_table(observed) else {"file": observed},
            "parameters": _parameters(priors or {}, fixed or {}),
            "simulator": None if simulate is None else simulator | _given(batch=batch),
            "summary": summary,
            "distance": distance,
            "method": method,
            "adjust": adjust,
            "constraints": constraints,
            "derived": derived,
        }
        tables |= {key: value for key, value in settings.items() if _is_table(key)}
        keys = {(_section(k), k): value for k, value in settings.items() if not _is_table(k)}
        if isinstance(simulations, Mapping):
            tables["simulations"] = simulations
        else:
            keys["stop", "simulations"] = simulations
        keys["simulations", "from"], keys["simulations", "keep"] = stored, keep
        if workers == 0:
            keys["execution", "backend"], workers = "inline", None
        for (section, key), value in keys.items():
            if not isinstance(table := tables.get(section) or {}, Mapping):
                raise InputError(f"[{section}]: give a dict, not {table!r:.60}.")
            if value is not None:
                if key in table:
                    raise InputError(f"`{key}` is given twice: alone, and in `{section}`.")
                tables[section] = {**table, key: value}
        return run(
            tables,
            resume=resume,
            from_generation=from_generation,
            force=force,
            workers=workers,
            progress=progress,
        )


def _given(**options: Any) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def _is_table(keyword: str) -> bool:
    return keyword in RunConfig.model_fields and keyword not in _POSITIONAL


def _section(keyword: str) -> str:
    """The table of which `keyword` is a key."""
    homes = {
        key: name
        for name, section in _SECTIONS.items()
        for key in section.model_fields  # type: ignore[attr-defined]
        if key not in _POSITIONAL
    }
    if keyword not in homes:
        own = [name for name in infer.__annotations__ if name not in ("settings", "return")]
        known = [*own, *homes, *filter(_is_table, RunConfig.model_fields)]
        raise InputError(f"infer has no keyword {keyword!r}. {suggest(keyword, known)}")
    return homes[keyword]


def _parameters(priors: Any, fixed: Any) -> dict[Any, Any]:
    if not isinstance(fixed, Mapping):
        raise InputError('Give `fixed` by name, as in {"size": 100}.')
    for name, prior in priors.items():
        if not (isinstance(prior, Mapping | Real) or is_prior(prior)):
            raise InputError(
                f"priors[{name!r}]: {prior!r:.60} is no prior. Give a distribution, such as "
                'scipy.stats.norm(0, 1) or {"prior": "uniform", "low": 0, "high": 1}. A value that '
                "is not fitted goes in `fixed`."
            )
    if twice := [name for name in fixed if name in priors]:
        raise InputError(f"{twice[0]} is given twice. Give it one prior, or one fixed value.")
    return {**priors, **{name: fixed_value(value) for name, value in fixed.items()}}
