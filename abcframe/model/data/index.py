"""Finds the rows of a simulation that belong to the observed index."""

from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcframe.errors import InputError
from abcframe.model.data.layout import Index
from abcframe.model.data.names import paired
from abcframe.model.data.outputs import Fields

_ROUND_OFF = 1e-4
"""As a share of the step between two simulated rows. A file may have fewer digits."""


def labels_of(fields: Fields, name: str, dated: bool = False) -> NDArray[Any] | None:
    """The output's own values of the index `name`, as floats or dates, if it has any."""
    offered = {**fields.axes, **fields.values}
    key = name if name in offered else paired([name], list(map(str, offered))).get(name)
    if key is None:  # a frame's nameless index counts only if it cannot be mere row numbers
        return _typed(offered[""]) if dated and "" in offered else None
    return _typed(offered[key])


def _typed(given: Any) -> NDArray[Any] | None:
    if getattr(getattr(given, "dtype", None), "tz", None):  # pandas, in a time zone
        given = getattr(given, "dt", given).tz_convert(None)
    labels = np.asarray(given)
    if labels.dtype.kind in "OU" and labels.size:
        try:
            dates = isinstance(labels.flat[0], date | str)
            labels = labels.astype("M8[us]" if dates else float)
        except (TypeError, ValueError):
            return None
    if labels.dtype.kind in "iuf":
        return labels.astype(float, copy=False)
    if labels.dtype.kind != "M":
        return None
    days = labels.astype("M8[D]")
    return days if (days == labels).all() else labels.astype("M8[us]")


def rows_at(labels: NDArray[Any], index: Index) -> NDArray[np.intp] | None:
    """For each observed row, the simulated one with its label. None to take them as they are."""
    wanted = index.values
    if labels.ndim != 1 or not labels.size:
        return None
    if labels.shape == wanted.shape and (labels == wanted).all():
        return None
    order = np.argsort(labels, kind="stable")
    known, slack = labels[order], 0 * (labels[0] - labels[0])
    if not index.dated:
        steps = np.diff(known)
        slack = _ROUND_OFF * (steps[steps > 0].min() if steps.any() else abs(known[0]))
        slack = np.maximum(slack, np.minimum(1e-5 * np.abs(wanted), 100 * slack))
    first, last = known.searchsorted(wanted - slack), known.searchsorted(wanted + slack, "right")
    # The second row with a label in the data takes the second one with that label in a simulation.
    ranked = np.argsort(wanted, kind="stable")
    repeat = np.empty(len(wanted), np.intp)
    repeat[ranked] = np.arange(len(wanted)) - wanted[ranked].searchsorted(wanted[ranked])
    if (absent := first + repeat >= last).any():
        row = int(absent.argmax())
        raise InputError(
            f"A simulation has no {'further ' * bool(repeat[row])}row at {index.name} = "
            f"{index.texts()[row]}, where the observed data have one. Its {len(labels):,} rows run "
            f"from {known[0]} to {known[-1]}. Simulate every observed row, or leave some out with "
            "[observed] select."
        )
    rows: NDArray[np.intp] = order[first + repeat]
    return rows
