"""Hands NumPy, Excel, Parquet and HDF5 files to their own libraries."""

import io
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib import format as npy

from abcframe.errors import InputError, install_advice, suggest
from abcframe.model.data.names import matches
from abcframe.protocols import Array
from abcframe.storage.tables.arrays import from_array, from_fields
from abcframe.storage.tables.delimited import parse_text
from abcframe.storage.tables.layout import Hints
from abcframe.storage.tables.limits import check_size
from abcframe.storage.tables.table import Table


@contextmanager
def reading(source: str, form: str, extra: str = "") -> Iterator[None]:
    """Turns a missing library, and whatever one raises for a damaged file, into a message."""
    try:
        # Warnings concern units, styles and metadata, which are not used.
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except ImportError:
        raise InputError(
            f"{source} is in {form} format. Save it as CSV, or use an extra. "
            f"{install_advice(extra)}"
        ) from None
    except Exception as error:  # These libraries have no common base for their errors.
        raise InputError(
            f"{source} cannot be read as {form}, and may be damaged: {str(error).rstrip('.')}. "
            "Write the table again, or save it as CSV."
        ) from None


def pick(names: Sequence[str], wanted: str | None, source: str, noun: str) -> str:
    """The one of `names` that is `wanted`, or the only one."""
    if not names:
        raise InputError(f"{source} holds no {noun} with data. Check that it is the right file.")
    if wanted is None:
        if len(names) == 1:
            return names[0]
        raise InputError(
            f"{source} holds {len(names)} {noun}s: {', '.join(map(repr, names[:20]))}. Say which "
            f'under [observed], such as table = "{names[0]}".'
        )
    if not (found := matches(wanted, names)):
        raise InputError(f"{source} has no {noun} {wanted!r}. {suggest(wanted, names)}")
    return names[found[0]]


def read_npy(raw: bytes, source: str, hints: Hints) -> Table | Array:
    """The table in a .npy file, or its array if that has more than two axes."""
    with reading(source, ".npy"):
        return from_array(_npy_array(raw, source), source)


def _npy_array(raw: bytes, source: str) -> Any:
    stream = io.BytesIO(raw)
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
    return np.load(io.BytesIO(raw), allow_pickle=False)


def read_zip(raw: bytes, source: str, hints: Hints) -> Table | Array:
    """A sheet of an .xlsx workbook, or arrays of an .npz file."""
    with reading(source, "a zip archive"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_size(source, sum(member.file_size for member in archive.infolist()), "bytes")
        members = archive.namelist()
        if "xl/workbook.xml" in members:
            return _read_workbook(raw, source, hints)
        if not all(member.endswith(".npy") for member in members):
            raise InputError(
                f"{source} is a zip archive, but neither .xlsx nor .npz. Unpack it, or save the "
                "table as CSV or .xlsx."
            )
        names = [member.removesuffix(".npy") for member in members]
        return _from_arrays(
            names, lambda name: _npy_array(archive.read(f"{name}.npy"), source), source, hints
        )


def _read_workbook(raw: bytes, source: str, hints: Hints) -> Table:
    with reading(source, "Excel", "excel"):
        import openpyxl

        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs state a wrong size.
        filled = [
            s.title for s in book.worksheets if any(v is not None for r in s.values for v in r)
        ]
        name = pick(filled, hints.table, source, "sheet")
        rows, size = [], 0
        for row in book[name].values:
            rows.append([_cell(value) for value in row])
            check_size(source, size := size + len(row), "values")
    width = max(map(len, rows))
    check_size(source, width * len(rows), "values")
    # A sheet has titles, headers and units as a text table does. Its rows become the lines.
    text = "\n".join("\t".join(row + [""] * (width - len(row))) for row in rows)
    table = parse_text(text, f"{source}, sheet {name!r}", hints, "\t")
    return replace(table, delimiter="cells")


def _cell(value: Any) -> str:
    if isinstance(value, int | float):
        return repr(value + 0)  # TRUE is 1.
    text = "" if value is None else " ".join(str(value).split())
    return text if text[:1] in "#" else '"' + text.replace('"', '""') + '"'


def read_parquet(raw: bytes, source: str, hints: Hints) -> Table:
    """The table in a Parquet file, without a data frame's nameless index."""
    with reading(source, "Parquet", "parquet"):
        import pyarrow.parquet

        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        check_size(source, file.metadata.num_rows * file.metadata.num_columns, "values")
        table, fields = file.read(use_threads=False), {}
        for name in table.column_names:
            if not name.startswith("__index_level_"):
                nested = pyarrow.types.is_nested(table[name].type)
                fields[name] = table[name].to_pylist() if nested else table[name].to_numpy()
        return from_fields(fields, source)


def read_hdf5(raw: bytes, source: str, hints: Hints) -> Table | Array:
    """A data set of an HDF5 file, or those of one group as columns."""
    with reading(source, "HDF5", "hdf5"):
        import h5py

        with h5py.File(io.BytesIO(raw)) as file:
            paths: list[str] = []
            file.visit(paths.append)

            def values(name: str) -> Any:
                if file[name].external or file[name].is_virtual:
                    raise ValueError(f"the values of {name!r} are in a linked file")
                check_size(source, file[name].size, "values")
                check_size(source, file[name].nbytes, "bytes")
                return file[name][()]

            names = [path for path in paths if isinstance(file[path], h5py.Dataset)]
            return _from_arrays(names, values, source, hints)


def _from_arrays(
    names: list[str], values: Callable[[str], Any], source: str, hints: Hints
) -> Table | Array:
    """One array; or as columns those of a group, which is "/" if they bear the wanted names."""
    wanted = hints.table
    if wanted is None and hints.names and all(matches(name, names) for name in hints.names):
        wanted = "/" if len(names) > 1 else None
    if wanted is not None:
        group = wanted.strip("/")
        inside = {n.rpartition("/")[2]: n for n in names if n.rpartition("/")[0] == group}
        if inside:
            fields = {column: values(name) for column, name in inside.items()}
            used = {k: v for k, v in fields.items() if any(matches(n, [k]) for n in hints.names)}
            if len({np.shape(field)[:1] for field in fields.values()}) > 1:
                fields = used or fields
            return from_fields(fields, source)
        wanted = group
    return from_array(values(pick(names, wanted, source, "array")), source)
