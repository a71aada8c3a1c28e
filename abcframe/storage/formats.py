"""The tables of a run folder, to and from bytes. Numbers round-trip exactly."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from abcframe.protocols import Array
from abcframe.sampler.population import Population
from abcframe.sampler.space import Parameter
from abcframe.storage.record import GenerationRecord


def csv_bytes(rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def csv_rows(content: bytes) -> list[list[str]]:
    return list(csv.reader(io.StringIO(content.decode(), newline="")))


def data_csv(data: Array, columns: Sequence[str] | None) -> bytes:
    """A data set, one row for each element of its first axis."""
    table = data.reshape(len(data), int(np.prod(data.shape[1:])))
    if not columns or (len(columns) != table.shape[1] and len(data)):
        columns = ["x"] if table.shape[1] == 1 else [f"x{i}" for i in range(table.shape[1])]
    return csv_bytes([columns, *table.tolist()])


def parse_data(content: bytes, shape: tuple[int, ...]) -> Array:
    return np.array(csv_rows(content)[1:], dtype=float).reshape(shape)


def points_csv(parameters: Sequence[Parameter], points: Array, more: dict[str, Any]) -> bytes:
    """A column for each parameter, with categories by name, then `more` columns."""
    columns = [p.labels(column) for p, column in zip(parameters, points.T, strict=True)]
    columns += [np.asarray(column).tolist() for column in more.values()]
    header = [*(parameter.name for parameter in parameters), *more]
    return csv_bytes([header, *zip(*columns, strict=True)])


def parse_points(content: bytes, parameters: Sequence[Parameter]) -> tuple[Array, Array]:
    """The points (n, d), and the further columns (n, k)."""
    columns: list[Any] = list(zip(*csv_rows(content)[1:], strict=True))
    for i, parameter in enumerate(parameters):
        if parameter.domain == "category":
            places = {str(value): place for place, value in enumerate(parameter.values)}
            columns[i] = [places[label] for label in columns[i]]
    table = np.array([list(map(float, column)) for column in columns]).T
    return table[:, : len(parameters)].copy(), table[:, len(parameters) :]


def generation_csv(population: Population, parameters: Sequence[Parameter]) -> bytes:
    n, more = len(population.points), {"weight": population.weights}
    more |= {f"distance_{i}": column for i, column in enumerate(population.distances.T)}
    limits = population.threshold.tolist()
    more |= {f"threshold_{i}": np.full(n, repr(limit)) for i, limit in enumerate(limits)}
    more |= {"draws": population._effort[:, 0].astype(int)}
    more |= {"seconds": population._effort[:, 1].round(7)}
    return points_csv(parameters, population.points, more)


def summaries_npz(population: Population) -> bytes:
    content, (points, summaries) = io.BytesIO(), population._lesson
    np.savez(content, summaries=population._summaries, points=points, lesson=summaries)
    return content.getvalue()


def parse_generation(
    number: int,
    record: GenerationRecord,
    parameters: Sequence[Parameter],
    table: bytes,
    summaries: bytes | None,
) -> Population:
    points, more = parse_points(table, parameters)
    threshold = np.atleast_1d(np.array(record.threshold))
    arrays = {"summaries": points[:, :0], "points": points[:0], "lesson": points[:0, :0]}
    if summaries is not None:
        arrays = dict(np.load(io.BytesIO(summaries), allow_pickle=False))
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
        _effort=more[:, -2:].copy(),
        _summaries=arrays["summaries"],
        _lesson=(arrays["points"], arrays["lesson"]),
    )
