"""Turns arrays, dictionaries and data frames into tables."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from abcframe.errors import InputError
from abcframe.protocols import Array
from abcframe.storage.tables.limits import check_size
from abcframe.storage.tables.table import Table


def from_object(data: Any, source: str, index: str | int | None = None) -> Table | Array:
    """The table in an object. A data frame's own index is a column only if `index` names it."""
    if hasattr(data, "data_vars"):  # an xarray Dataset
        fields = {**data.data_vars, **({index: data[index]} if index in data.coords else {})}
    elif hasattr(data, "colnames") or hasattr(data, "column_names"):  # astropy, Arrow
        fields = {name: data[name] for name in getattr(data, "colnames", None) or data.column_names}
    elif hasattr(data, "columns"):
        if len(set(data.columns)) < len(data.columns):
            raise InputError(f"{source} has two columns of the same name. Rename one.")
        fields = {name: data[name] for name in data.columns}
        if index is None and list(fields) == list(range(len(fields))):
            return from_array(np.asarray(data), source)
    elif isinstance(data, Mapping):
        fields = dict(data)
    elif index is not None and index in getattr(data, "coords", ()):
        fields = {data.name or "value": data, index: data[index]}
    elif index is not None and index in getattr(getattr(data, "index", None), "names", ()):
        fields = {data.name or "value": data}
    else:
        return from_array(data, source)
    labels: Any = getattr(data, "index", None)
    if index is not None and index not in fields and index in getattr(labels, "names", ()):
        fields[index] = labels.get_level_values(index)
    return from_fields({str(name): field for name, field in fields.items()}, source)


def from_array(data: Any, source: str) -> Table | Array:
    """The table in an array, or the array itself if it has more than two axes."""
    try:
        values = np.asanyarray(data)
        if values.dtype.kind == "O":
            values = values.astype(np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"{source} is no array of numbers with rows of equal length. Give an array, a data "
            "frame or a dictionary of arrays."
        ) from None
    if values.dtype.names:
        return from_fields({name: values.ravel()[name] for name in values.dtype.names}, source)
    if values.dtype.kind not in "biuf":
        raise InputError(
            f"{source} holds values of type {values.dtype}, not real numbers. "
            "Save an array of floats or integers."
        )
    numbers = np.atleast_1d(_floats(values))
    if numbers.ndim > 2:
        return numbers
    columns = numbers.T if numbers.ndim == 2 else numbers[np.newaxis]
    check_size(source, len(columns), "columns")
    return Table(source, len(numbers), tuple(columns))


def from_fields(fields: Mapping[str, Any], source: str, notes: tuple[str, ...] = ()) -> Table:
    """A column for each field. Single numbers, or fields of different lengths, make one row."""
    arrays = {name: np.asanyarray(field) for name, field in fields.items()}
    lengths = {values.shape[:1] for values in arrays.values()}
    if len(lengths) > 1 or lengths == {()}:
        arrays = {name: values[np.newaxis] for name, values in arrays.items()}
    check_size(source, sum(math.prod(values.shape[1:]) for values in arrays.values()), "columns")
    columns = dict(pair for name, values in arrays.items() for pair in _columns(name, values))
    rows = max(map(len, arrays.values()), default=0)
    return Table(source, rows, tuple(columns.values()), tuple(columns), notes=notes)


def _floats(values: Any) -> Array:
    return np.where(np.ma.getmask(values), np.nan, np.asarray(values, dtype=np.float64))


def _columns(name: str, values: Any) -> Iterator[tuple[str, str | Array]]:
    """The columns in one field: several if its cells are vectors. Masked numbers become NaN."""
    if values.dtype.kind not in "biuf":
        plain = values.astype(str) if values.dtype.kind == "M" else values
        cells = plain.tolist() if values.ndim == 1 else ["text"] * len(values)
        texts = (c.decode("latin-1") if isinstance(c, bytes) else str(c) for c in cells)
        yield name, "\n".join(" ".join(text.split()) for text in texts)
    elif values.ndim == 1:
        yield name, _floats(values)
    else:
        data = _floats(values).reshape(len(values), math.prod(values.shape[1:]))
        for index, column in enumerate(data.T):
            yield f"{name}[{index}]", column
