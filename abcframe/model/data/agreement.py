"""Whether a simulation is laid out as the observed data are: refusals, and warnings."""

from collections.abc import Callable
from typing import Any

import numpy as np

from abcframe.errors import InputError
from abcframe.model.data.layout import DataLayout, same_order
from abcframe.model.data.names import listed
from abcframe.model.data.outputs import Unmatched
from abcframe.protocols import Array

_FEWEST_ROWS = 8


def layout_warnings(simulated: Array, observed: DataLayout) -> list[str]:
    """What is odd in one data set from `Forward.simulate`, though the user's code may expect it."""
    shape, found = observed.shape, []
    if shape is None or not simulated.size or np.isnan(np.asarray(simulated)).all():
        return []
    if isinstance(simulated, Unmatched) and simulated.parts:
        names = listed(simulated.parts)
        if simulated.ragged:
            return []
        if observed.columns and list(simulated.parts) != ["x"]:
            found.append(
                f"The simulator returns {names}, which is taken for {listed(observed.columns)} of "
                "the observed data. If that is meant, give both the same name."
            )
        elif len(simulated.parts) > 1:
            found.append(
                f"The simulator returns {names}, but the observed data have no names, so they are "
                "taken to be in that order. Give them a header to have them matched by name."
            )
    rows = observed.index is not None and len(simulated) != shape[0]
    if (rows or simulated.shape[1:] != shape[1:]) and not same_order(simulated.shape, shape):
        found.append(
            f"A simulation has shape {simulated.shape} and the observed data {shape}. Unless the "
            "summary or the distance expects that, return the same columns in the same layout."
        )
    return found


def is_transposed(shape: tuple[int, ...], observed: tuple[int, ...]) -> bool:
    """Whether `shape` has the observed axes in another order, perhaps with more or fewer rows."""
    if len(shape) != len(observed) or shape[1:] == observed[1:] or same_order(shape, observed):
        return False
    if sorted(shape) == sorted(observed):
        return True
    return (
        len(shape) == 2 and shape[0] == observed[1] and shape[1] > max(_FEWEST_ROWS, 3 * shape[0])
    )


def check_summarised_alike(
    summary: Callable[[Array], Any], data: Array, observed: tuple[int, ...]
) -> None:
    """Refuse transposed `data`, unless the `summary` is the same either way round."""
    turned = np.ascontiguousarray(data.T)
    if sorted(data.shape) == sorted(observed):
        axes = np.argsort(data.shape, kind="stable")[np.argsort(np.argsort(observed))]
        turned = np.ascontiguousarray(data.transpose(axes))
    right = summary(turned)
    try:
        given = summary(data.copy())
        alike = given.shape == right.shape and np.allclose(given, right, 1e-9, 0, equal_nan=True)
    except Exception:
        alike = False
    if not alike:
        raise mismatch(data.shape, observed, "so the summary would compare the wrong numbers")


def mismatch(shape: tuple[int, ...], observed: tuple[int, ...], effect: str) -> InputError:
    """The refusal of a simulation whose numbers are in other places than the observed ones."""
    fix = "Return the observed shape"
    if is_transposed(shape, observed):
        fix = "It looks transposed: return a column for each quantity, as np.column_stack does"
    return InputError(
        f"A simulation has shape {shape} and the observed data {observed}, {effect}. {fix}, or "
        "return a dict with the data's names."
    )


def uneven(data: Unmatched, observed: DataLayout, source: str = "A simulation") -> InputError:
    """The refusal of parts whose lengths are not the observed ones."""
    assert data.parts is not None
    assert observed.shape is not None
    rows = () if observed.is_one_row else observed.shape[:1]
    shapes = {name: values.shape for name, values in data.parts.items()}
    wanted = {name: rows + part.shape for name, part in observed.parts.items()}
    names = [name for name in shapes if shapes[name] != wanted.get(name, rows)][:4]
    return InputError(
        f"{source} has {', '.join(f'{name!r} of shape {shapes[name]}' for name in names)}, where "
        f"the observed data have {', '.join(str(wanted.get(name, rows)) for name in names)}. "
        "Return the observed shapes. Parts whose lengths vary need a summary function of your "
        "own, which gets them as a dict and returns numbers of a fixed count."
    )
