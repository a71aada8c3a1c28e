"""The tables of a run folder, to and from bytes. Numbers round-trip exactly."""

import csv
import io
import re
import zipfile
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic_core import to_json

from abcframe.model.data.layout import Index
from abcframe.protocols import Array, Parameter
from abcframe.protocols.population import Population
from abcframe.storage.record import GenerationRecord

# What a spreadsheet would take for a formula, unless an apostrophe comes first. A number is none.
_FORMULA = re.compile(
    r"'*(?![-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|inf)\Z)(?:\s*[-+=@]|[\t\r])"
)


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def distinct(names: Iterable[str], taken: Collection[str]) -> list[str]:
    """The `names` of a table's own columns, with underscores after those that are `taken`."""
    return [distinct([f"{name}_"], taken)[0] if name in taken else name for name in names]


def csv_bytes(rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_as_text, row) for row in rows)
    return text.getvalue().encode()


def csv_rows(content: bytes) -> list[list[str]]:
    rows = csv.reader(io.StringIO(content.decode(), newline=""))
    return [[c.removeprefix("'") if _FORMULA.match(c) else c for c in row] for row in rows]


def data_csv(data: Array, columns: Sequence[str] | None, index: Index | None = None) -> bytes:
    """A data set, one row for each element of its first axis."""
    table = data.reshape(len(data), int(np.prod(data.shape[1:])))
    if data.shape == (len(columns or ()),):  # a name for each number
        table = table.T
    if not columns or (len(columns) != table.shape[1] and len(data)):
        columns = ["x"] if table.shape[1] == 1 else [f"x{i}" for i in range(table.shape[1])]
    if index and index.values.shape == (len(table),):
        rows = zip(index.texts(), table.tolist(), strict=True)
        return csv_bytes([[index.name, *columns], *([label, *row] for label, row in rows)])
    return csv_bytes([columns, *table.tolist()])


def parse_data(content: bytes, shape: tuple[int, ...]) -> Array:
    return np.array(csv_rows(content)[1:], dtype=float).reshape(shape)


def points_csv(parameters: Sequence[Parameter], points: Array, more: dict[str, Any]) -> bytes:
    """A column for each parameter, with categories by name, then `more` columns."""
    return lines_csv(point_lines(parameters, points, more))


def point_lines(parameters: Sequence[Parameter], points: Array, more: dict[str, Any]) -> list[str]:
    """The lines of `points_csv`. Spelling out numbers is slow, so tables that can share them do."""
    columns = [_labels(p, column) for p, column in zip(parameters, points.T, strict=True)]
    columns += map(_cells, more.values())
    names = [parameter.name for parameter in parameters]
    header = _line([*map(_as_text, names), *map(_as_text, distinct(more, names))])
    return [header, *map(",".join, zip(*columns, strict=True))]


def lines_csv(lines: Iterable[str]) -> bytes:
    return "\n".join([*lines, ""]).encode()


def generation_csv(population: Population, posterior: Sequence[str]) -> bytes:
    """The lines of its `posterior` table, each followed by distances, thresholds and effort."""
    n = len(population.points)
    more = {f"distance_{i}": _cells(column) for i, column in enumerate(population.distances.T)}
    more |= {f"threshold_{i}": [cell] * n for i, cell in enumerate(_cells(population.threshold))}
    if len(population.effort):
        draws, seconds = population.effort.T
        more |= {"draws": _cells(draws.astype(int)), "seconds": _cells(seconds.round(7))}
    names = distinct(more, population.names)
    columns = ([name, *cells] for name, cells in zip(names, more.values(), strict=True))
    return lines_csv(map(",".join, zip(posterior, *columns, strict=True)))


def _labels(parameter: Parameter, column: Array) -> list[str]:
    if (lacking := np.isnan(column)).any():  # in the rows of a model without this parameter
        cells = iter(_labels(parameter, column[~lacking]))
        return ["" if gap else next(cells) for gap in lacking.tolist()]
    if parameter.domain != "category":
        return _cells(parameter.decode(column))
    names = [_line([label]) for label in _spellings(parameter)]
    return [names[place] for place in np.rint(column).astype(int)]


def _spellings(parameter: Parameter) -> list[str]:
    """Each category as it is written.

    None is the bare text of another, so a table reads alike with apostrophes and, as in folders of
    format 1, without. A resumed folder has tables of both kinds.
    """
    bare = list(map(str, parameter.values))
    taken, spellings = set(bare), []
    for label in bare:
        if _FORMULA.match(label) and label[0] != "'":
            while label in taken:
                label = f"'{label}"
        spellings.append(label)
    return spellings


def _cells(column: Any) -> list[str]:
    array = np.asarray(column)
    if array.dtype.kind == "f":
        return _reprs(array)
    if array.dtype.kind == "i":
        return list(map(repr, array.tolist()))
    return [_line([_as_text(value)]) if value else "" for value in map(str, array.tolist())]


def _reprs(numbers: Array) -> list[str]:
    """The `repr` of each. Where that has no exponent, JSON spells it alike, five times as fast."""
    values = numbers.tolist()
    cells = to_json(values).decode()[1:-1].split(",") if values else []
    size = np.abs(numbers, dtype=float)
    for row in np.flatnonzero(~((size >= 1e-4) & (size < 1e15))).tolist():
        cells[row] = repr(values[row])
    return cells


def _line(cells: Sequence[Any]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(cells)  # its own line ending has both kinds of break quoted
    return text.getvalue().removesuffix("\r\n")


def parse_points(content: bytes, parameters: Sequence[Parameter]) -> tuple[Array, Array]:
    """The points (n, d), and the further columns (n, k)."""
    places: dict[Any, Any] = {
        i: (
            {"": np.nan}
            | {
                str(label): place
                for labels in (parameter.values, _spellings(parameter))
                for place, label in enumerate(labels)
            }
        ).__getitem__
        for i, parameter in enumerate(parameters)
        if parameter.domain == "category"
    }
    if b",," in content:  # the empty cells of a model that lacks a parameter
        width = len(next(csv.reader(io.StringIO(content.decode(), newline=""))))
        places = dict.fromkeys(range(width), lambda cell: float(cell or "nan")) | places
    text = io.StringIO(content.decode(), newline="")
    table = np.loadtxt(
        text, delimiter=",", quotechar='"', comments=None, skiprows=1, converters=places, ndmin=2
    )
    return table[:, : len(parameters)].copy(), table[:, len(parameters) :]


def arrays_npz(arrays: Mapping[str, Any]) -> bytes:
    """As `np.savez` writes them, but for any names."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, array, allow_pickle=False)
    return content.getvalue()


def parse_arrays(content: bytes) -> dict[str, Any]:
    return dict(np.load(io.BytesIO(content), allow_pickle=False))


def parse_generation(
    number: int,
    record: GenerationRecord,
    parameters: Sequence[Parameter],
    table: bytes,
    state: bytes | None,
) -> Population:
    points, more = parse_points(table, parameters)
    threshold = np.atleast_1d(np.array(record.threshold))
    effort = more[:, 1 + 2 * len(threshold) :].reshape(-1, 2).copy()
    return Population(
        generation=number,
        names=tuple(parameter.name for parameter in parameters),
        points=points,
        weights=more[:, 0].copy(),
        distances=more[:, 1 : 1 + len(threshold)].copy(),
        threshold=threshold,
        simulations=record.simulations,
        failures=record.failures,
        nans=record.nans,
        seconds=record.seconds,
        effort=effort,
        state={} if state is None else parse_arrays(state),
    )
