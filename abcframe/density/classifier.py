"""Which model made a data set: its probability, learned from simulations of each.

Summaries that suffice for each model's parameters may still lose what tells the models apart
(Robert et al. 2011). So a logistic regression looks for that in all the features, and a small
network then bends its result with the help of the parameters' estimates.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from abcframe.density import logistic
from abcframe.density.correction import Correction
from abcframe.density.estimates import Estimates, Whitening, compressed
from abcframe.density.logistic import Labels
from abcframe.density.readings import Reading, SampleReading, readings
from abcframe.protocols import Array

_NETWORKS, _REGRESSIONS = 6, 10
_MOST_SLOPES = 400
_MOST_ESTIMATES = 24
_MOST_PAIRED = 6
_PENALTIES = (3000.0, 100.0, 3.0, 0.1)


@dataclass(frozen=True)
class _Inputs:
    """From features to a constant, the estimates, their products, and the whitened features."""

    reading: Reading
    models: list[Estimates]
    scatter: bool
    estimates: Whitening
    features: Whitening

    def __call__(self, features: Array) -> Array:
        z = self.estimates(compressed(self.models, features, self.scatter))
        z = np.clip(z, -8, 8)
        i, j = np.triu_indices(min(z.shape[1], _MOST_PAIRED))
        squares = [z[:, i] * z[:, j] - (i == j), z[:, _MOST_PAIRED:] ** 2 - 1]
        return np.hstack([np.ones((len(z), 1)), z, *squares, self.features(features)])

    @property
    def size(self) -> int:
        """The number of estimates."""
        return len(self.estimates.variances)

    def penalties(self, columns: int, strength: float) -> Array:
        """Ridge on the features as they were before whitening, and hardly any on the rest."""
        own = strength / self.features.variances
        return np.concatenate([[1e-3], np.full(columns - len(own) - 1, 0.05), own])


@dataclass(frozen=True)
class _Member:
    slopes: Array
    seen: slice
    """The inputs that the network sees."""
    correction: Correction | None = None

    def __call__(self, inputs: Array) -> Array:
        """Logits (k, n)."""
        logits: Array = self.slopes @ inputs.T
        return self.correction(logits, inputs[:, self.seen]) if self.correction else logits


@dataclass(frozen=True)
class Classifier:
    """An ensemble, each member of which has learned from its own bootstrap sample."""

    inputs: _Inputs
    members: list[_Member]

    def __call__(self, data: Array) -> Array:
        """Log probabilities (members, k, n) of `data` (n, s), at the odds of the training rows."""
        inputs = self.inputs(self.inputs.reading(data))
        return np.array([logistic.log_chances(member(inputs)) for member in self.members])

    def features(self, data: Array) -> Array:
        """Those of `data` (n, s) that are no mere functions of the others."""
        if isinstance(reading := self.inputs.reading, SampleReading):
            return np.hstack([reading.moments(data), reading.others(data)])
        return reading(data)

    def summaries(self, data: Array) -> Array:
        """The log odds, and each model's estimates in units of their errors. Shape (n, f)."""
        features = self.inputs.reading(data)
        logits = self.members[0](self.inputs(features))
        odds = 4 * np.arcsinh((logits - logits.mean(axis=0)).T / 3)
        estimates = compressed(self.inputs.models, features, False)
        return np.hstack([odds, estimates / np.sqrt(len(logits))])


@dataclass(frozen=True)
class _Trial:
    """One way to classify, and how it did on the rows that its bootstrap sample left out."""

    inputs: _Inputs
    x: Array
    strength: float
    member: _Member
    losses: Array

    def beats(self, other: "_Trial") -> bool:
        """Whether it is clearly better, since it is the less simple one."""
        gains = other.losses - self.losses
        return bool(gains.sum() > 1.5 * gains.std() * np.sqrt(len(gains)))


def train(
    data: Array,
    labels: Labels,
    points: Sequence[Array],
    layout: tuple[tuple[int, ...], str | None],
    rng: Generator,
    *,
    rough: bool = False,
    report: Callable[[float], object] = id,
) -> Classifier:
    """From finite `data` (n, s) of the models `labels` (n,), each of which has some rows.

    `points` has the parameters of each model's rows. `layout` is as `readings` takes it. A `rough`
    classifier is one logistic regression.
    """
    counts = _bootstrap(len(data), rng)
    trials = [
        _regression(reading, data, labels, points, counts) for reading in readings(data, *layout)
    ]
    best = _best(trials)
    if rough:
        return Classifier(best.inputs, [best.member])
    report(0.2)
    # A network sees the estimates, or else all the features, and must earn its place.
    for trial in trials:
        estimates, features = trial.inputs.size, len(trial.inputs.features.variances)
        for seen in slice(1, 1 + estimates), slice(trial.x.shape[1] - features, None):
            best = _best([best, _corrected(trial, seen, labels, counts, rng)])
    del trials, trial
    members, penalties = [best.member], best.inputs.penalties(best.x.shape[1], best.strength)
    size = _NETWORKS if best.member.correction else _REGRESSIONS
    while len(members) < size:
        report(0.3 + 0.7 * len(members) / size)
        counts = _bootstrap(len(data), rng)
        slopes = _fitted(best.x, labels, counts, penalties, best.member.slopes)
        member = replace(best.member, slopes=slopes)
        if member.correction:
            member = _corrected(
                replace(best, member=member), member.seen, labels, counts, rng
            ).member
        members.append(member)
    return Classifier(best.inputs, members)


def _bootstrap(n: int, rng: Generator) -> Array:
    """How often each row counts. Some count, and some do not."""
    counts = rng.poisson(1.0, n).astype(float)
    counts[rng.permutation(n)[:2]] = 0, 1
    return counts


def _fitted(x: Array, labels: Labels, counts: Array, penalties: Array, start: Array) -> Array:
    used = counts > 0
    return logistic.fit(x[used], labels[used], counts[used], penalties, start)


def _best(trials: Sequence[_Trial]) -> _Trial:
    best = trials[0]
    for trial in trials[1:]:
        best = trial if trial.beats(best) else best
    return best


def _regression(
    reading: Reading, data: Array, labels: Labels, points: Sequence[Array], counts: Array
) -> _Trial:
    features, held = reading(data), counts == 0
    models = [Estimates.of(features[labels == k], own) for k, own in enumerate(points)]
    # Residuals mean something for the data themselves, and not for a histogram of them.
    scatter = features.shape[1] == data.shape[1]
    estimates = compressed(models, features, scatter)
    spread = estimates.std(axis=0) + 1e-12
    white = Whitening.of(estimates / spread, _MOST_ESTIMATES, 2e-3)
    white = replace(white, centre=white.centre * spread, axes=white.axes / spread[:, None])
    most = min(_MOST_SLOPES // (len(points) - 1), len(data) // 10 + 1)
    inputs = _Inputs(reading, models, scatter, white, Whitening.of(features, most, 1e-7))
    x = inputs(features)
    slopes, trials = np.zeros((len(points), x.shape[1])), []
    for strength in _PENALTIES:
        slopes = _fitted(x, labels, counts, inputs.penalties(x.shape[1], strength), slopes)
        member = _Member(slopes, slice(0))
        losses = logistic.losses(member(x[held]), labels[held])
        trials.append(_Trial(inputs, x, strength, member, losses))
    return min(trials, key=lambda trial: trial.losses.sum())


def _corrected(trial: _Trial, seen: slice, labels: Labels, counts: Array, rng: Generator) -> _Trial:
    x, slopes, held = trial.x, trial.member.slopes, counts == 0
    correction = Correction.trained(slopes @ x.T, x[:, seen], labels, counts, rng)
    member = _Member(slopes, seen, correction)
    return replace(trial, member=member, losses=logistic.losses(member(x[held]), labels[held]))
