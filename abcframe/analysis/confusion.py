"""How often each model is mistaken for another, and whether the probabilities are calibrated."""

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe.analysis.ranks import FALSE_ALARM
from abcframe.protocols import Array

_REPLICATES = 4000
_EDGES = np.array([0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1])


def confusion(truths: NDArray[np.intp], chances: Array) -> NDArray[np.intp]:
    """Counts (true, chosen), where the likeliest of each row of `chances` (n, k) is chosen."""
    size = chances.shape[1]
    return np.bincount(truths * size + chances.argmax(axis=1), minlength=size**2).reshape(size, -1)


def error_rate(counts: NDArray[np.intp], odds: Array) -> tuple[float, float]:
    """That of data sets drawn at the prior `odds`, and its standard error."""
    seen = counts.sum(axis=1) > 0
    sizes, shares = counts.sum(axis=1)[seen], odds[seen] / odds[seen].sum()
    rates = 1 - np.diag(counts)[seen] / sizes
    return float(shares @ rates), float(np.sqrt(shares**2 @ (rates * (1 - rates) / sizes)))


def reliability(truths: NDArray[np.intp], chances: Array) -> list[dict[str, Any]]:
    """For each range of stated probabilities, how often the model was the true one."""
    hits = np.eye(chances.shape[1])[truths]
    bins = np.searchsorted(_EDGES[1:-1], chances)
    return [
        {
            "range": _EDGES[i : i + 2].tolist(),
            "count": int((bins == i).sum()),
            "stated": float(chances[bins == i].mean()),
            "true": float(hits[bins == i].mean()),
        }
        for i in np.unique(bins)
    ]


def assess(truths: NDArray[np.intp], chances: Array, rng: Generator) -> dict[str, Any]:
    """Compare the `truths` with models that are drawn with the stated `chances` (n, k).

    The statistics are each model's count, which shows a bias, and the sum of the truths' log
    probabilities, which is too low where the probabilities are too sure.
    """
    (n, size), logs = chances.shape, np.log(np.maximum(chances, 1e-12))
    edges = np.cumsum(chances, axis=1)[:, :-1]

    def statistics(labels: NDArray[np.intp]) -> list[float]:
        return [*np.bincount(labels, minlength=size), logs[np.arange(n), labels].sum()]

    found = np.array(statistics(truths))
    drawn = np.array(
        [statistics((rng.random((n, 1)) > edges).sum(axis=1)) for _ in range(_REPLICATES)]
    )
    tails = np.minimum((drawn <= found + 1e-9).sum(axis=0), (drawn >= found - 1e-9).sum(axis=0))
    tests = size + (size > 2)  # of two counts, one follows from the other
    p = np.minimum(2 * tests * (tails + 0.5) / (_REPLICATES + 1), 1)
    scores = (found - drawn.mean(axis=0)) / (drawn.std(axis=0) + 1e-9)
    verdict = "calibrated"
    if p.min() < FALSE_ALARM:
        verdict = "overconfident" if scores[-1] < 0 else "underconfident"
        verdict = "biased" if np.abs(scores).argmax() < size else verdict
    return {"verdict": verdict, "p": float(p.min())}
