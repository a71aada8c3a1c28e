"""Drives a method: what it yields is checked, and becomes the run's populations."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace

import numpy as np

from abcframe.errors import RunError
from abcframe.model.choice.alternatives import ModelSpace
from abcframe.model.parameters.space import snap
from abcframe.protocols import Array, Generation, Method, Population, Posterior
from abcframe.runner.coordinates import infer
from abcframe.runner.problem import Procedure, RunningProblem

_ROUNDING = 1e-9


def populations(
    method: Method, problem: RunningProblem, procedure: Procedure | None = None
) -> Generator[Population, None, Posterior]:
    """Yield each new population, and return the result, which is empty if there was none.

    While a population is out, `problem` still holds the draws of its generation.
    """
    result = None
    with closing(procedure(problem) if procedure else infer(method, problem)) as generations:
        while True:
            try:
                generation = next(generations)
            except StopIteration as end:
                result = end.value
                break
            if problem.complete or (problem.refused and problem.history):
                break  # the method has not noticed that the run is over
            population = _population(generation, problem)
            yield population
            problem.advance(population)
    return _result(result, problem)


def required(result: Posterior) -> Posterior:
    """`result`, unless it is empty."""
    if not len(result.points):
        raise RunError(f"The run ended without a whole generation ({result.reason}).")
    return result


def _result(result: Posterior | None, problem: RunningProblem) -> Posterior:
    reason = (result and result.reason) or problem.stopped or "method: it has finished"
    if not problem.history:
        return Posterior(np.empty((0, len(problem.prior.names))), np.empty(0), reason)
    result = result or Posterior(problem.history[-1].points, problem.history[-1].weights)
    points, weights = _checked(result.points, result.weights, problem)
    if abs(weights.sum() - 1) > _ROUNDING:  # dividing again would change the last digits
        weights = weights / weights.sum()
    return replace(result, points=points, weights=weights, reason=reason)


def _population(generation: Generation, problem: RunningProblem) -> Population:
    points, weights = _checked(generation.points, generation.weights, problem)
    threshold = np.array(generation.threshold, dtype=float, ndmin=1)
    distances = np.array(generation.distances, dtype=float)
    if distances.size != len(points) * len(threshold):
        raise RunError("The method must give one distance a particle for each of its thresholds.")
    # As they are read back, so that a resumed run computes with the very same arrays.
    state = {key: np.array(value, order="C") for key, value in generation.state.items()}
    for key, value in state.items():
        if value.dtype.hasobject:
            raise RunError(f"The method's state {key!r} is not an array of numbers.")
        value.setflags(write=False)
    tally = problem.tally
    return Population(
        points=points,
        weights=weights / weights.sum(),
        distances=distances.reshape(len(points), len(threshold)),
        threshold=threshold,
        effort=generation.effort,
        state=state,
        generation=tally.generation,
        names=problem.prior.names,
        simulations=tally.simulations + (0 if len(threshold) else problem.batch_remainder),
        failures=tally.failures,
        nans=tally.nans,
        stored=0 if problem.history else problem.inherited,
        seconds=problem.clock() - sum(past.seconds for past in problem.history),
    )


def _checked(points: Array, weights: Array, problem: RunningProblem) -> tuple[Array, Array]:
    points, weights = np.asarray(points, dtype=float), np.asarray(weights, dtype=float)
    if weights.ndim != 1 or points.shape != (len(weights), len(problem.prior.names)):
        raise RunError(
            f"The method gave points of shape {points.shape} and weights of shape {weights.shape} "
            f"for {len(problem.prior.names)} parameters. They must be (N, d) and (N,)."
        )
    known = (
        np.nan_to_num(points, posinf=np.inf) if isinstance(problem.prior, ModelSpace) else points
    )
    if not (np.isfinite(known).all() and (weights >= 0).all() and 0 < weights.sum() < np.inf):
        raise RunError(
            f"The method gave {len(points):,} particles that are no weighted sample. It needs "
            "finite points, and weights that are not negative and have a positive, finite sum."
        )
    return snap(problem.prior, points), weights
