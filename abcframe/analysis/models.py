"""A run of several models: their probabilities, and each model's rows as a run of its own."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from abcframe.analysis.statistics import marginal
from abcframe.errors import InputError, suggest
from abcframe.model.choice.alternatives import Placement, labels_of
from abcframe.model.choice.evidence import PLAUSIBLE, Evidence
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array, Parameter, Population
from abcframe.protocols.population import effective_size
from abcframe.storage.folder import Folder

if TYPE_CHECKING:
    from abcframe.analysis.result import Run

_Run = TypeVar("_Run", bound="Run")

LOW_ESS = 100
_FEWEST_PARTICLES = 10
"""A model's generations end before the first that holds fewer of its particles."""


@dataclass(frozen=True)
class _OwnFolder(Folder):
    """Its record is that of one model."""

    whole: Folder | None = None
    placement: Placement | None = None

    def smoothed(self) -> Array | None:
        assert self.whole and self.placement
        table = self.whole.smoothed()
        return None if table is None else self.placement.own(table[self.placement.rows(table)])


def one_model(run: _Run, name: str) -> _Run:
    """`run`, as if it were of that model alone."""
    whole = run.record
    if name not in whole.models:
        hint = suggest(name, whole.models) if whole.models else "It compares no models."
        raise InputError(f"{run.folder} has no model {name!r}. {hint}")
    record, number = whole.of_model(name), list(whole.models).index(name)
    columns = [entry.parameter for entry in (*whole.parameters, *whole.derived)]
    fitted = Placement(number, [entry.parameter for entry in record.parameters], columns)
    every = replace(fitted, parameters=[*fitted.parameters, *(e.parameter for e in record.derived)])
    own = copy(run)
    own.record, own.entries, own.sample, own.model = record, record.parameters, None, name
    own._stored = _OwnFolder(run.folder, record, whole=run._stored, placement=every)
    found = (_population(past, fitted) for past in run.generations)
    own.generations = tuple(takewhile(lambda past: len(past.points) >= _FEWEST_PARTICLES, found))
    own._prior = None if run._prior is None else fitted.own(run._prior[fitted.rows(run._prior)])
    if run.sample and (rows := fitted.rows(run.points)).any():
        points, weights = (
            (every if run._finished else fitted).own(run.points[rows]),
            run.weights[rows],
        )
        own._take(points, weights / weights.sum(), run._finished)
    return own


def _population(past: Population, placement: Placement) -> Population:
    rows = placement.rows(past.points) & (past.weights > 0)
    return replace(
        past,
        points=placement.own(past.points[rows]),
        weights=past.weights[rows] / (past.weights[rows].sum() or 1),
        distances=past.distances[rows],
        effort=np.empty((0, 2)),
        state={},
        names=tuple(parameter.name for parameter in placement.parameters),
    )


def with_derived(run: "Run", points: Array) -> Array:
    """The fitted columns of all models, followed by those derived ones that need no user code."""
    record = run.record
    table = np.full((len(points), len(record.parameters) + len(record.derived)), np.nan)
    table[:, : points.shape[1]] = points
    bare, names = copy(run), [entry.name for entry in (*record.parameters, *record.derived)]
    bare.sample, bare._finished, bare.generations = (table, np.ones(len(points))), False, ()
    for number, name in enumerate(record.models):
        if (own := one_model(bare, name)).sample:
            derived = len(own.record.parameters)
            places = np.array([names.index(name) for name in own.names[derived:]], dtype=int)
            table[np.ix_(labels_of(points) == number, places)] = own.points[:, derived:]
    return table


def mixed_draws(run: "Run", n: int, seed: int) -> Array:
    """Each model's smoothed draws, as often as its probability says."""
    rng, labels = stream(seed, Purpose.ANALYSE), labels_of(run.points)
    shares = np.bincount(labels, run.weights, len(run.record.models))
    counts, parts = rng.multinomial(n, shares / shares.sum()), []
    for number, name in enumerate(run.record.models):
        if count := int(counts[number]):
            own = one_model(run, name)
            placement = Placement(number, own.parameters, run.parameters)
            draws = own.draws(count, seed) if own.record.parameters else np.empty((count, 0))
            parts.append(placement.embedded(draws))
    return rng.permutation(np.concatenate(parts))


def evidence_of(run: "Run") -> tuple[Evidence, Array]:
    """The evidence and the prior odds. That of a generation comes from its weights."""
    record = run.record
    odds = np.array([model.weight for model in record.models.values()])
    odds /= odds.sum()
    if run._finished and record.evidence:
        return record.evidence.evidence, odds
    labels = labels_of(run.points)
    return Evidence.of_particles(labels, run.weights / odds[labels], np.ones(len(odds))), odds


def summarised(run: "Run") -> dict[str, Any]:
    """The entries of `Run.summary` that differ for several models."""
    if not run.sample:
        return {"models": {}, "parameters": {}}
    evidence, odds = evidence_of(run)
    shares, errors, names = (
        evidence.probabilities(odds),
        evidence.errors(odds),
        [*run.record.models],
    )
    models = {}
    for k, name in enumerate(names):
        own = one_model(run, name)
        ratios = np.exp(np.clip(evidence.logs[k] - evidence.logs, -400, 400)).tolist()
        models[name] = {
            "probability": float(shares[k]),
            "error": float(errors[k]),
            "upper_bound": bool(evidence.bounded[k]),
            "prior_probability": float(odds[k]),
            "bayes_factors": {n: r for n, r in zip(names, ratios, strict=True) if n != name},
            "ess": effective_size(own.weights) if own.sample else 0.0,
            "parameters": _marginals(own, own.parameters) if own.sample else {},
        }
    shared = [p for p in run.parameters if (p.vector or p.name) in run.record.shared]
    return {"models": models, "parameters": _marginals(run, shared)}


def _marginals(run: "Run", parameters: Any) -> dict[str, Any]:
    columns: list[tuple[Parameter, Array]] = [
        (parameter, run.points[:, run.names.index(parameter.name)]) for parameter in parameters
    ]
    return {p.name: marginal(p, x, run.weights) for p, x in columns if np.isfinite(x).all()}


def low_ess(models: Mapping[str, Any]) -> list[str]:
    return [
        f"Model {name}: the effective sample size (ESS) of its posterior is only "
        f"{model['ess']:.0f}, so its intervals are rough. Use more particles or simulations."
        for name, model in models.items()
        if model["probability"] >= PLAUSIBLE and model["parameters"] and model["ess"] < LOW_ESS
    ]
