"""One entry of `[simulations] from`: a run folder or a table, in the study's own columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcframe.errors import InputError, suggest
from abcframe.model.data.names import listed, paired
from abcframe.protocols import Array, Parameter
from abcframe.storage.folder import RECORD, SHARED, Folder
from abcframe.storage.origin import Origin
from abcframe.storage.reference import ReferenceTable

_PIECE_ROWS = 10_000


class Piece(NamedTuple):
    points: Array
    summaries: Array
    from_prior: NDArray[np.bool_]
    """From the prior of the run that made them."""
    first: bool
    """Whether it starts a sequence of draws, which the same seed would make again."""


@dataclass(frozen=True)
class FolderSource:
    path: Path
    folder: Folder
    origin: Origin

    @classmethod
    def open(cls, path: Path, trusted: bool) -> "FolderSource":
        folder = Folder.open(path)
        record = folder.record
        if not folder.simulation_files() or not record.keeps_summaries:
            why = "Run it with keep = true under [simulations]"
            if record.stored_simulations and not record.simulations:
                why = "It used only stored ones: list those instead"
            elif record.varying_length and not record.keeps_summaries:
                why = "Its data sets differ in length: run it with a [summary]"
            elif not record.generations:
                why = "It has no whole generation yet"
            raise InputError(f"[simulations] from: {path} has kept no simulations. {why}.")
        if trusted:
            folder = replace(folder, record=record.model_copy(update={"sources": {}}))
        return cls(path, folder, Origin.of_folder(folder))

    def most_rows(self) -> int:
        record = self.folder.record
        return record.simulations + record.ahead_of_need

    def pieces(self, parameters: Sequence[Parameter], columns: Sequence[int]) -> Iterator[Piece]:
        for name in self.folder.simulation_files():
            draws = self.folder.draws(name)
            points = translated(draws.points, self.folder.parameters, parameters)
            for start in range(0, len(draws), _PIECE_ROWS):
                rows = slice(start, start + _PIECE_ROWS)
                summaries = draws.summaries[rows][:, columns]
                yield Piece(points[rows], summaries, draws.from_prior[rows], not start)


@dataclass(frozen=True)
class TableSource:
    path: Path
    table: ReferenceTable
    origin: Origin | None
    models: bool = False

    @classmethod
    def open(cls, path: Path) -> "TableSource":
        return cls(path, ReferenceTable(path), Origin.of_table(path))

    def most_rows(self) -> int:
        return self.table.most_rows()

    def present(self, parameters: Sequence[Parameter]) -> list[Parameter]:
        """The `parameters` that need a column. A table may hold only some of several models."""
        found = paired([parameter.name for parameter in parameters], self.table.names)
        return [p for p in parameters if p.name in found or not self.models or p is parameters[0]]

    def summary_columns(self, parameters: Sequence[Parameter]) -> dict[str, int]:
        """The position of each column that is no parameter's, by name."""
        names = self.table.names
        found = paired([parameter.name for parameter in parameters], names)
        for parameter in self.present(parameters):
            if parameter.name not in found:
                raise InputError(
                    f"[simulations] from: {self.path} has no column for the fitted parameter "
                    f"{parameter.name}. {suggest(parameter.name, filter(None, names))}"
                )
        if twice := [name for name in names if name and names.count(name) > 1]:
            raise InputError(f"{self.path} has more than one column {twice[0]!r}. Rename one.")
        return {name: i for i, name in enumerate(names) if name and name not in found.values()}

    def pieces(self, parameters: Sequence[Parameter], columns: Sequence[int]) -> Iterator[Piece]:
        present = self.present(parameters)
        for number, (read, summaries) in enumerate(
            self.table.pieces(present, columns, self.models)
        ):
            points = np.full((len(read), len(parameters)), np.nan)
            points[:, [*map(parameters.index, present)]] = read
            yield Piece(points, summaries, np.ones(len(points), bool), not number)


Source = FolderSource | TableSource


def opened(path: Path, trusted: bool) -> list[Source]:
    """The output folder of a run with `[observed] by` stands for its shared simulations."""
    if not path.is_dir():
        return [TableSource.open(path)]
    shared = [] if (path / RECORD).exists() else sorted((path / SHARED).glob(f"*/{RECORD}"))
    return [FolderSource.open(folder, trusted) for folder in [r.parent for r in shared] or [path]]


def matched(
    wanted: Sequence[str], offered: Sequence[str], unnamed: tuple[bool, bool], path: Path
) -> list[int]:
    """The place in `offered` of each summary in `wanted`; in order, if one side is `unnamed`."""
    found, places = paired(wanted, offered), {name: i for i, name in enumerate(offered)}
    if len(found) == len(wanted) and (len(wanted) == len(offered) or not all(unnamed)):
        return [places[found[name]] for name in wanted]
    if len(wanted) == len(offered) and any(unnamed):
        return list(range(len(wanted)))
    if unnamed[0]:
        raise InputError(
            f"[simulations] from: {path} has {len(offered):,} summaries ({listed(offered)}), and "
            f"the observed data have {len(wanted):,} without names. Give the observed data a "
            "header with the names of their summaries, or use simulations of the same size."
        )
    raise InputError(
        f"[simulations] from: {path} has no summary {listed(n for n in wanted if n not in found)}, "
        f"which the observed data have. It has {listed(offered)}. Give both the same names, or "
        "pick the observed columns with [observed] columns."
    )


def translated(points: Array, old: Sequence[Parameter], new: Sequence[Parameter]) -> Array:
    """`points` (n, d) with the columns and the categories of `new`; -1 for a category it lacks."""
    places = {parameter.name: i for i, parameter in enumerate(old)}
    result = points[:, [places[parameter.name] for parameter in new]]
    for column, parameter in zip(result.T, new, strict=True):
        before = old[places[parameter.name]]
        if before.domain == "category" or parameter.domain == "category":
            labels = before.labels(np.nan_to_num(column))
            known = {value: place for place, value in enumerate(parameter.values)}
            numbers = [v if isinstance(v, int | float) else np.nan for v in labels]
            column[:] = [known.get(label, -1) for label in labels] if known else numbers
        elif before.discrete:
            column[:] = np.rint(column)
    return result
