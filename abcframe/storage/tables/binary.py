"""Reads the formats that describe themselves: .npy, and FITS, ECSV and VOTable through astropy."""

import io
import math
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from abcframe.errors import InputError
from abcframe.protocols import Array
from abcframe.storage.tables.limits import check_size
from abcframe.storage.tables.table import Table

NPY_SIGNATURE = b"\x93NUMPY"
_ASTRO_SIGNATURES = {
    "FITS": re.compile(rb"SIMPLE  ="),
    "ECSV": re.compile(rb"(?:\xef\xbb\xbf)?\s*# %ECSV"),
    "VOTable": re.compile(rb"(?:\xef\xbb\xbf)?\s*<.*?\bVOTABLE\b|\s*<VOTABLE", re.S),
}


def read_npy(raw: bytes, source: str) -> Table | Array:
    """The table in a .npy file, or its array if that has more than two dimensions."""
    stream = io.BytesIO(raw)
    try:
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
        if dtype.hasobject:
            raise InputError(
                f"{source} holds pickled Python objects, which are never loaded. "
                "Save an array of numbers: numpy.save(path, array.astype(float))."
            )
        check_size(source, math.prod(shape), "values")
        if math.prod(shape) * dtype.itemsize > len(raw):
            raise ValueError("it is cut short")
        values = np.load(io.BytesIO(raw), allow_pickle=False)
    except InputError:
        raise
    except Exception as error:  # A damaged header fails in the tokenizer in many ways.
        raise InputError(f"{source} is a damaged .npy file ({error}). Save it again.") from None
    return _from_array(values, source)


def astro_format(raw: bytes) -> str | None:
    """Which of the formats that astropy reads `raw` is in, if any."""
    start = raw[:4096]
    return next((name for name, mark in _ASTRO_SIGNATURES.items() if mark.match(start)), None)


def read_astro(raw: bytes, source: str, form: str, text: str = "") -> Table | Array:
    """The first table of a FITS or VOTable file, or that in the decoded `text` of an ECSV file."""
    try:
        from astropy.io import fits, votable
        from astropy.table import Table as AstroTable
    except ImportError:
        raise InputError(
            f"{source} is in {form} format, which needs astropy. "
            "Install the `astro` extra: pip install 'abcframe[astro]'."
        ) from None
    try:
        # Warnings concern units and metadata, which are not used.
        with warnings.catch_warnings(action="ignore"):
            if form == "ECSV":
                tables = [AstroTable.read(text.split("\n"), format="ascii.ecsv")]
            elif form == "VOTable":
                # Rows in a linked stream would be fetched from wherever the link points.
                if re.search(rb"<(?:\w+:)?STREAM\b[^>]*\bhref\s*=", raw):
                    raise ValueError("its rows are in a linked file")
                found = votable.parse(io.BytesIO(raw)).iter_tables()
                tables = [table.to_table(use_names_over_ids=True) for table in found]
            else:
                with fits.open(io.BytesIO(raw)) as units:
                    kinds = (fits.BinTableHDU, fits.TableHDU)
                    tables = [AstroTable.read(unit) for unit in units if isinstance(unit, kinds)]
                    images = (unit.data for unit in units if not tables and unit.data is not None)
                    if (image := next(images, None)) is not None:
                        return _from_array(np.array(image), source)
        if not tables:
            raise ValueError("it holds no table")
    except Exception as error:  # astropy has no common base for its errors.
        raise InputError(
            f"{source} cannot be read as {form}: {str(error).rstrip('.')}. "
            "Write the table again, or save it as CSV."
        ) from None
    notes = (f"read the first of {len(tables)} tables",) if len(tables) > 1 else ()
    return _from_fields({name: tables[0][name] for name in tables[0].colnames}, source, notes)


def _from_array(values: NDArray[Any], source: str) -> Table | Array:
    if values.dtype.names:
        return _from_fields({name: values.ravel()[name] for name in values.dtype.names}, source)
    if values.dtype.kind not in "biuf":
        raise InputError(
            f"{source} holds values of type {values.dtype}, not real numbers. "
            "Save an array of floats or integers."
        )
    data = np.atleast_1d(values).astype(np.float64)
    if data.ndim > 2:
        return data
    columns = data.T if data.ndim == 2 else data[np.newaxis]
    check_size(source, len(columns), "columns")
    return Table(source, len(data), tuple(columns))


def _from_fields(fields: dict[str, Any], source: str, notes: tuple[str, ...] = ()) -> Table:
    columns = dict(pair for name, values in fields.items() for pair in _columns(name, values))
    rows = max(map(len, fields.values()), default=0)
    return Table(source, rows, tuple(columns.values()), tuple(columns), notes=notes)


def _columns(name: str, field: Any) -> Iterator[tuple[str, str | Array]]:
    """The columns in one field: several if its cells are vectors. Masked numbers become NaN."""
    values = np.asarray(field)
    if values.dtype.kind not in "biuf":
        cells = values.tolist() if values.ndim == 1 else ["text"] * len(field)
        texts = (c.decode("latin-1") if isinstance(c, bytes) else str(c) for c in cells)
        yield name, "\n".join(" ".join(text.split()) for text in texts)
        return
    data = np.where(getattr(field, "mask", False), np.nan, values.astype(np.float64))
    if data.ndim == 1:
        yield name, data
    else:
        for index, column in enumerate(data.reshape(len(data), math.prod(data.shape[1:])).T):
            yield f"{name}[{index}]", column
