"""What users' functions return, as arrays of floats and the names that came with them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from abcframe.errors import InputError
from abcframe.protocols import Array

_FLOAT = np.dtype(float)
_PLAIN = frozenset({list, tuple, float, int, np.float64})


def as_data(result: Any, source: str = "The simulator") -> Array:
    """A data set in standard form: floats, at least 1-D, and one column as a 1-D array."""
    if type(result) is np.ndarray and result.dtype is _FLOAT and result.ndim == 1:
        return result
    data = numbers(result, source)
    return data.reshape(-1) if data.ndim == 0 or data.shape[1:] == (1,) else data


def unwrapped(result: Any) -> Any:
    """Another library's array as NumPy's. Anything else stays as it is."""
    if isinstance(result, np.ndarray | float):
        return result
    if hasattr(type(result), "detach"):  # PyTorch, perhaps with gradients or on a GPU
        result = result.detach().cpu()
    elif hasattr(result, "__cuda_array_interface__") and hasattr(result, "get"):  # CuPy
        result = result.get()
    convertible = hasattr(result, "__array__") or hasattr(result, "__array_interface__")
    return np.asanyarray(result) if convertible else result


def numbers(result: Any, source: str) -> Array:
    """`result` as floats, in its own shape."""
    if type(result) is np.ndarray and result.dtype is _FLOAT:
        return result
    if result is None:
        raise InputError(f"{source} returned None. Return a number or an array of numbers.")
    if hasattr(result, "mask") and np.ma.is_masked(result):
        raise InputError(
            f"{source} gave masked values, and the numbers under the mask would count. Drop them "
            "with .compressed(), or replace them with .filled()."
        )
    try:
        result = unwrapped(result)
        if isinstance(result, np.ndarray) and result.dtype.kind == "c":
            raise TypeError("complex values")
        return np.asarray(result, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{source} returned a {type(result).__name__} that is not a rectangular array of "
            f"real numbers ({error})."
        ) from None


@dataclass(frozen=True)
class Fields:
    """An output that has names. Its values are converted only when they are needed."""

    values: Mapping[str, Any]
    axes: Mapping[str, Any] = field(default_factory=dict)
    """What labels the rows without being a value: a frame's index, or coordinates."""
    positional: bool = False
    """Whether the output is an array too, whose numbers have an order of their own."""


def fields_of(result: Any) -> Fields | None:
    """The names and values of a dict, a table of any library or a labelled array; else None."""
    kind = type(result)
    if kind in _PLAIN:
        return None
    if isinstance(result, np.ndarray):
        names = result.dtype.names
        return Fields({name: result[name] for name in names}) if names else None
    if hasattr(kind, "data_vars"):  # an xarray Dataset
        variables = {str(name): result.variables[name].values for name in result.data_vars}
        return Fields(variables, _coordinates(result))
    if isinstance(result, Mapping):
        return Fields({str(name): value for name, value in result.items()})
    if hasattr(kind, "coords"):
        return _of_labelled_array(result)
    if hasattr(kind, "iat"):
        return _of_pandas(result)
    if hasattr(kind, "_fields"):  # a named tuple
        return Fields(result._asdict(), positional=True)
    for attribute in ("colnames", "column_names", "columns"):  # astropy, Arrow, Polars
        if hasattr(kind, attribute):
            columns = {str(name): result[name] for name in getattr(result, attribute)}
            return Fields(columns, positional=attribute != "colnames")
    return None


def _of_pandas(result: Any) -> Fields | None:
    index = result.index
    if result.ndim == 1:
        if index.dtype.kind == "O" and _are_names(names := index.tolist()):
            return Fields(dict(zip(names, result.to_numpy(), strict=True)), positional=True)
        if index.name is None:
            return None
        name = result.name if isinstance(result.name, str) else "x"
        return Fields({name: result.to_numpy()}, {index.name: index}, positional=True)
    names = result.columns.tolist()
    if not any(isinstance(name, str) for name in names):
        return None
    if len(set(names)) < len(names):
        raise InputError(f"A data frame has two columns of one name, among {names}. Rename one.")
    table = result.to_numpy()  # at once, which is many times faster than column by column
    columns = table.T if table.dtype.kind in "biuf" else [result[name] for name in names]
    values = dict(zip(map(str, names), columns, strict=True))
    return Fields(values, {index.name or "": index}, positional=True)


def _of_labelled_array(result: Any) -> Fields | None:
    axes, array = _coordinates(result), result.values
    for axis, dimension in enumerate(result.dims):
        if dimension in axes and _are_names(names := axes[dimension].tolist()):
            values = dict(zip(names, np.moveaxis(array, axis, 0), strict=True))
            return Fields(values, axes, positional=True)
    if not axes:
        return None
    name = result.name if isinstance(result.name, str) else "x"
    return Fields({name: array}, axes, positional=True)


def _coordinates(result: Any) -> dict[str, Any]:
    return {str(name): axis.values for name, axis in result.coords.variables.items()}


def _are_names(labels: list[Any]) -> bool:
    return all(isinstance(label, str) for label in labels) and 0 < len(set(labels)) == len(labels)


class Unmatched(np.ndarray[tuple[Any, ...], np.dtype[np.float64]]):
    """The numbers of a named output that could not be put in the observed data's places.

    Either the observed data have no names, or the parts differ from them in length.
    """

    parts: Mapping[str, Array] | None = None
    labels: Any = None
    """Those of the rows, if an index was asked for."""
    ragged: bool = False
    """Whether only `parts` says what the numbers mean."""

    @classmethod
    def of(
        cls, data: Array, parts: Mapping[str, Array], labels: Any = None, ragged: bool = False
    ) -> "Unmatched":
        named = np.asarray(data).view(cls)
        named.parts, named.labels, named.ragged = parts, labels, ragged
        return named

    def __deepcopy__(self, memo: Any) -> "Unmatched":
        parts = {name: values.copy() for name, values in (self.parts or {}).items()}
        return Unmatched.of(np.array(self), parts, self.labels, self.ragged)

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return Unmatched.of, (np.asarray(self), self.parts, self.labels, self.ragged)
