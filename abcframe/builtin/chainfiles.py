"""The weighted rows of an earlier analysis: a table, or the files of GetDist, Cobaya or Stan."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from abcframe import Array, InputError
from abcframe.errors import suggest
from abcframe.storage.tables import Table, read_table

_GETDIST_LEAD = ("weight", "minuslogpost")
_WEIGHT = re.compile(r"weights?", re.I)
_LOG_WEIGHT = re.compile(r"(log|ln)[_. -]?\(?(w|wts?|weights?)\)?", re.I)
_LIKE_A_WEIGHT = re.compile(r"weight|(^|_)wt($|_)", re.I)
_WARM_UP = re.compile(r"(is_)?(warm_?up|tune|tuning|burn_?in)(__)?", re.I)
_WALKER = re.compile(r"\.?chain(__)?|walker", re.I)
_NUMBERED = re.compile(r"[._]\d+$")


def root_files(root: Path) -> list[Path]:
    """The files that GetDist reads for `root`."""
    from getdist.chains import chainFiles

    if not root.parent.is_dir():
        return []
    return [*map(Path, chainFiles(str(root)) or chainFiles(str(root), separator="."))]


def root_of(file: Path) -> Path:
    """The root of which `file` is one chain."""
    return file.with_name(_NUMBERED.sub("", file.stem))


@dataclass(frozen=True)
class Rows:
    """The rows of one file after its warm-up."""

    points: Array
    log_weights: Array
    cautions: list[str]


def read_rows(
    file: Path, columns: Sequence[str], weight: str | None, log_weight: str | None, burn_in: float
) -> Rows:
    """The `columns` of `file`. A weight that is not named is looked for by its usual names."""
    table = read_table(file)
    header = _header(table, file, columns)
    if weight and _LOG_WEIGHT.fullmatch(weight):
        weight, log_weight = None, weight
    if not (weight or log_weight):
        weight = next(filter(_WEIGHT.fullmatch, header), None)
        log_weight = None if weight else next(filter(_LOG_WEIGHT.fullmatch, header), None)
    positions = [_position(column, header, file) for column in columns]
    unused = [name for i, name in enumerate(header) if i not in positions]
    kept = _after_warm_up(table, file, header, unused, burn_in)
    points = table.numbers(positions)[kept]
    cautions = []
    if not (named := weight or log_weight):
        logs = np.zeros(len(points))
        cautions += [
            f"The rows of {file.name} count equally. If its column {name} holds their weights, set "
            f'weight = "{name}" or log_weight = "{name}".'
            for name in filter(_LIKE_A_WEIGHT.search, unused)
        ]
    else:
        logs = table.numbers([_position(named, header, file)], finite=False)[kept, 0]
        if weight:
            with np.errstate(all="ignore"):
                logs = np.log(logs)
        if not np.all(logs < np.inf):
            raise InputError(
                f"in {file}, {named} has values that are negative or not finite. If they are "
                f'logarithms, set log_weight = "{named}".'
            )
    if not burn_in and _drifts(points, logs):
        cautions.append(
            f"The first rows of {file.name} are unlike the rest, and distort the prior. If they "
            "are warm-up, drop them with burn_in = 0.3; if the rows are sorted, all is well."
        )
    return Rows(points, logs, cautions)


def _header(table: Table, file: Path, columns: Sequence[str]) -> list[str]:
    """The table's own names. Those in a comment, which may be prose, must include `columns`."""
    own = list(table.names or ())
    path = _companion(file, ".paramnames")
    if own and not (path and table.names_from_comment and not {*columns} <= {*own}):
        return own
    if path is None:
        raise InputError(f"{file} has neither a header nor a .paramnames file. Add one.")
    from getdist.paramnames import ParamNames

    with _reading(path):
        names = [*_GETDIST_LEAD, *ParamNames(str(path)).list()]
    if len(names) > len(table.columns):
        raise InputError(
            f"{file} has {len(table.columns)} columns, too few for the weight, the log posterior "
            f"and the {len(names) - 2} names in {path.name}. Give it a header of its own."
        )
    return names


def _position(column: str, header: Sequence[str], file: Path) -> int:
    spellings = [column]
    if element := re.fullmatch(r"(.+)\[(\d+)\]", column):  # as exported to GetDist; as by Stan
        spellings += [f"{element[1]}.{int(element[2]) + 1}"]
        spellings += [f"{element[1]}_{element[2]}"] * (f"{element[1]}_0" in header)
    for spelling in spellings:
        if spelling in header:
            return header.index(spelling)
    raise InputError(f"{file} has no column {column!r}. {suggest(column, header)}")


def _after_warm_up(
    table: Table, file: Path, header: Sequence[str], unused: Sequence[str], burn_in: float
) -> list[int]:
    """The rows that the file does not mark as warm-up, less the first `burn_in` of each chain."""
    rows = np.arange(table.rows)
    if "lp__" in header and table.lines:
        before, ended, _ = file.read_bytes().partition(b"# Adaptation terminated")
        rows = rows[np.greater(table.lines, before.count(b"\n") if ended else 0)]
    for name in filter(_WARM_UP.fullmatch, unused):
        cells = _cells(table, header.index(name))[rows]
        rows = rows[~np.isin(np.char.lower(cells), ["1", "1.0", "true"])]
    walker = next(filter(_WALKER.fullmatch, unused), None)
    labels = _cells(table, header.index(walker))[rows] if walker else np.zeros(len(rows))
    chains = [rows[labels == label] for label in np.unique(labels)]
    return sorted(row for own in chains for row in own[int(burn_in * len(own)) :].tolist())


def _cells(table: Table, position: int) -> "np.typing.NDArray[np.str_]":
    column = table.columns[position]
    return np.array(column.split("\n")) if isinstance(column, str) else column.astype(str)


def _drifts(points: Array, log_weights: Array) -> bool:
    """Whether the first 30% of a Markov chain, whose weights are counts, move or widen it."""
    counts = np.exp(np.minimum(log_weights, 30))
    if len(points) < 100 or not np.allclose(counts, np.rint(counts)) or counts.min() < 0.5:
        return False
    start = int(0.3 * len(points))
    mean = np.average(points[start:], axis=0, weights=counts[start:])
    squares = (points - mean) ** 2
    late = np.average(squares[start:], axis=0, weights=counts[start:])
    return bool(np.any(np.average(squares, axis=0, weights=counts) > 1.5 * late))


def recorded_bounds(file: Path, columns: Sequence[str]) -> dict[str, tuple[float, float]]:
    """The hard bounds in the .ranges file, or in Cobaya's description of its run."""
    from getdist import cobaya_interface as cobaya
    from getdist.parampriors import ParamBounds

    bounds = ParamBounds()
    if path := _companion(file, ".ranges"):
        with _reading(path):
            bounds.loadFromFile(str(path))
    elif described := cobaya.cobaya_params_file(str(root_of(file))):
        with _reading(Path(described)):
            info = {"likelihood": {}, **cobaya.yaml_file_or_dict(described)}
            for name, entry in cobaya.get_info_params(info).items():
                if name in columns:
                    bounds.setRange(name, cobaya.get_range(entry))
    found = {}
    for column in columns:
        with suppress(InputError):
            name = bounds.names[_position(column, bounds.names, file)]
            found[column] = bounds.lower.get(name, -np.inf), bounds.upper.get(name, np.inf)
    return found


def _companion(file: Path, suffix: str) -> Path | None:
    paths = (file.with_suffix(suffix), Path(f"{root_of(file)}{suffix}"))
    return next(filter(Path.is_file, paths), None)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise InputError(
            f"GetDist cannot read {path} ({error}). Correct the file; for bounds, `ranges` can "
            "take its place."
        ) from error
