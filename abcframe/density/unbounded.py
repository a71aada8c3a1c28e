"""Carries bounded parameters to the whole real line, and back."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from abcframe.protocols import Array, Parameter

_MARGIN = 1e-12


def unbind(points: Array, parameters: Sequence[Parameter]) -> Array:
    """The probit between two bounds, which makes a flat density normal; the log from one."""
    from scipy.special import ndtri

    free = np.empty_like(points)
    for i, parameter in enumerate(parameters):
        low, high = _bounds(parameter)
        column = np.log(points[:, i]) if parameter.domain == "log" else points[:, i]
        if np.isfinite(low) and np.isfinite(high):
            # Measured from the nearer bound, where a narrow posterior needs all the digits.
            lower = column - low < high - column
            gap = np.where(lower, column - low, high - column) / (high - low)
            column = np.where(lower, 1, -1) * ndtri(_positive(gap))
        elif np.isfinite(low) or np.isfinite(high):
            column = np.log(_positive(column - low if np.isfinite(low) else high - column))
        free[:, i] = column
    return free


def rebind(free: Array, parameters: Sequence[Parameter]) -> Array:
    """The inverse of `unbind`."""
    from scipy.special import ndtr

    points = np.empty_like(free)
    for i, parameter in enumerate(parameters):
        low, high = _bounds(parameter)
        column = free[:, i]
        if np.isfinite(low) and np.isfinite(high):
            gap = (high - low) * ndtr(-np.abs(column))
            column = np.where(column < 0, low + gap, high - gap)
        elif np.isfinite(low) or np.isfinite(high):
            column = low + np.exp(column) if np.isfinite(low) else high - np.exp(column)
        column = np.exp(column) if parameter.domain == "log" else column
        points[:, i] = np.clip(column, *parameter.bounds)
    return points


def log_stretch(free: Array, parameters: Sequence[Parameter]) -> Array:
    """The log Jacobian of `unbind`, from each parameter or, in the log domain, its logarithm."""
    total = np.zeros(len(free))
    for column, parameter in zip(free.T, parameters, strict=True):
        low, high = _bounds(parameter)
        if np.isfinite(low) and np.isfinite(high):
            total += column**2 / 2 + np.log(np.sqrt(2 * np.pi) / (high - low))
        elif np.isfinite(low) or np.isfinite(high):
            total -= column
    return total


def without_bounds(parameter: Parameter) -> Parameter:
    """The parameter with the whole of its domain."""
    return replace(parameter, bounds=(0 if parameter.domain == "log" else -np.inf, np.inf))


def _bounds(parameter: Parameter) -> tuple[float, float]:
    if parameter.domain != "log":
        return parameter.bounds
    low, high = parameter.bounds
    return np.log(low) if low > 0 else -np.inf, np.log(high)


def _positive(gaps: Array) -> Array:
    """A point right on a bound is moved just inside."""
    return np.where(gaps > 0, gaps, gaps[gaps > 0].min(initial=_MARGIN))
