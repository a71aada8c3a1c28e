"""The contract of an inference method, tried on a problem whose posterior is known."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from abcframe.config import ExecutionSection, StopSection
from abcframe.errors import RunError
from abcframe.execution.local import Inline
from abcframe.model.forward import Forward
from abcframe.model.parameters.space import Space
from abcframe.protocols import Array, Method, Posterior
from abcframe.registry import installed
from abcframe.runner.generations import populations
from abcframe.runner.inference import Inference
from abcframe.runner.problem import RunningProblem
from abcframe.runner.run import drain
from abcframe.testing.contract import ContractError, global_seed, require, require_methods, same

_OBSERVED = np.array([2.0, 0.0])
# A standard normal prior halves the first; a bound at 0 makes the second a half-normal.
_MEANS = np.array([1.0, np.sqrt(2 / np.pi)])
_STDS = np.sqrt([0.5, 1 - 2 / np.pi])
_LARGEST_BIAS = 0.5
_WIDTHS = (0.75, 1.5)


@dataclass(frozen=True)
class _Noisy:
    batch: int = 50

    def simulate(self, params: Mapping[str, Any], rng: Generator) -> Array:
        return rng.normal(np.column_stack([params["a"], params["b"]]))


def check_method(method: Method, simulations: int = 20_000) -> None:
    """Run `method` with this budget on two normal means, and resume it halfway and at the end.

    A field `distance` is given the Euclidean one.
    """
    require_methods(method, "infer")
    inference = _inference(method, simulations)
    whole, result = _run(inference, None, 0)
    require(
        np.isfinite(inference.space.logpdf(result.points[result.weights > 0])).all(),
        "The posterior has weight outside the prior's support.",
    )
    mean = result.weights @ result.points
    std = np.sqrt(result.weights @ (result.points - mean) ** 2)
    require(
        np.all(np.abs(mean - _MEANS) < _LARGEST_BIAS * _STDS)
        and np.all((_WIDTHS[0] * _STDS < std) & (std < _WIDTHS[1] * _STDS)),
        f"The posterior has means {mean.round(2)} and standard deviations {std.round(2)}, where "
        f"the exact one has {_MEANS.round(2)} and {_STDS.round(2)}. Check the weights.",
    )
    for kept in sorted({0, (len(whole.history) + 1) // 2, len(whole.history)}):
        again = _run(inference, whole, kept)[1]
        flaw = f"Resumed at generation {kept}" if kept else "Run again with the same seed"
        require(
            same([result.points, result.weights], [again.points, again.weights]),
            f"{flaw}, the method gave another result. Take random numbers from problem.rng(), "
            "and all that a generation needs from problem.history and Generation.state.",
        )


def _inference(method: Any, simulations: int) -> Inference:
    def built(kind: str, name: str, **options: float) -> Any:
        return installed().find(kind, name).value(**options)

    if hasattr(method, "distance"):
        method = method.model_copy(update={"distance": built("distance", "euclidean")})
    priors: dict[tuple[str, ...], Any] = {
        ("a",): built("prior", "normal", mean=0, std=1),
        ("b",): built("prior", "uniform", low=0, high=6),
    }
    space = Space(("a", "b"), priors)
    stop, execution = StopSection(simulations=simulations), ExecutionSection(backend="inline")
    return Inference(space, Forward(_Noisy(), space.parameters, {}), None, method, stop, execution)


def _run(
    inference: Inference, earlier: RunningProblem | None, kept: int
) -> tuple[RunningProblem, Posterior]:
    """With the first `kept` generations of an `earlier` run, and other global random numbers."""
    inference = replace(inference, method=copy(inference.method))
    problem = inference.start(inference.target(_OBSERVED), 1, Inline())
    if earlier:
        draws = earlier.simulations
        problem.resume(earlier.history[:kept], [draws[draws.generation < kept]], 0.0)
    try:
        with threadpool_limits(1), global_seed(kept + bool(earlier)):
            return problem, drain(populations(inference.method, problem), id)
    except RunError as error:
        raise ContractError(str(error)) from error
