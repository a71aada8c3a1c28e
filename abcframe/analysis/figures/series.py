"""Simulated series as bands over their index, with the observed series and single statistics."""

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from abcframe.analysis.curves import residuals, varies
from abcframe.analysis.discrepancy import Discrepancy
from abcframe.analysis.figures import style
from abcframe.analysis.figures.predictive import (
    BANDS,
    OBSERVED,
    draw_statistic,
    draw_statistics,
    most_extreme,
)
from abcframe.analysis.tracks import Track, Tracks
from abcframe.model.data.layout import DataLayout
from abcframe.protocols import Array

_MOST_SERIES = 12
_FEW_NUMBERS = 9
_MOST_JOINED = 150
_ACROSS = 3


@dataclass(frozen=True)
class _Series:
    track: Track
    values: Array
    """(data sets, positions used), the observed one first."""

    def spread(self, values: Array) -> Array:
        """`values` at every position, with NaN in the gaps."""
        whole = np.full((len(values), len(self.track.used)), np.nan)
        whole[:, self.track.used] = values
        return whole


def draw_tracks(
    tracks: Tracks, sketches: Array, layout: DataLayout, worst: Discrepancy, caption: str
) -> Figure:
    """Each series above its residuals, a histogram for each statistic, and one for `worst`.

    Without an index, a column that rises and is the same in every data set serves as one.
    """
    every = list(map(_Series, tracks.tracks, tracks.split(sketches)))
    series = [each for each in every if not each.track.is_statistic]
    statistics = [Discrepancy(s.track.name, s.values[:, 0]) for s in every if s.track.is_statistic]
    if not (layout.columns or layout.index) and len(every) == 1 and len(sketches.T) <= _FEW_NUMBERS:
        series, statistics = [], list(map(Discrepancy, layout.names(), sketches.T))
    if not series:
        return draw_statistics(statistics, caption)
    drawn = [each for each in series if varies(each.values).any()] or series
    abscissa, name = None, layout.index.name if layout.index else "position"
    for each in series if layout.index is None and not layout.is_one_row else ():
        rising = each.track.used.all() and np.all(np.diff(each.values[0]) > 0)
        if rising and not any(each is other for other in drawn):
            abscissa, name = each.values[0], each.track.name
            break
    if len(drawn) > _MOST_SERIES:
        caption += f". The first {_MOST_SERIES} of {len(drawn):,} series"
    drawn, statistics = drawn[:_MOST_SERIES], most_extreme(statistics)
    statistics += [worst] * all(worst.name != statistic.name for statistic in statistics)
    count = len(drawn) + len(statistics)
    rows = ceil(count / _ACROSS)
    columns = ceil(count / rows)
    with style.styled():
        figure = style.StyledFigure((4.0 * columns, 3.8 * rows + 0.6), layout="constrained")
        grid = figure.add_gridspec(rows, columns, width_ratios=[1.7, 1] if count == 2 else None)
        for i, each in enumerate(drawn):
            _draw_series(figure, grid[i], each, abscissa, name)
        for i, statistic in enumerate(statistics, len(drawn)):
            draw_statistic(figure.add_subplot(grid[i]), statistic)
        style.legend_above(figure, caption)
    return figure


def _draw_series(
    figure: Figure, place: SubplotSpec, series: _Series, abscissa: Array | None, name: str
) -> None:
    track, grid = series.track, place.subgridspec(2, 1, height_ratios=[2, 1])
    upper = figure.add_subplot(grid[0])
    lower = figure.add_subplot(grid[1], sharex=upper)
    block = track.cells.shape[1]
    x = track.x if abscissa is None else abscissa
    x = (np.arange(len(track.used)) + 0.5) * block - 0.5 if x is None else x
    _bands(upper, x, series.spread(series.values), joined=len(x) <= _MOST_JOINED)
    _bands(lower, x, series.spread(residuals(series.values)), joined=False)
    observed = series.values[0]
    if observed.min() > 0 and style.spans_decades(np.sqrt(observed)):
        upper.set_yscale("log")
        style.mark_logarithmic(upper.yaxis)
    if x.dtype.kind == "M":
        locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        lower.xaxis.set_major_locator(locator)
        lower.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    elif style.spans_decades(x) and np.median(x) < 0.25 * x[-1]:
        lower.set_xscale("log")
        style.mark_logarithmic(lower.xaxis)
    elif np.all(x == np.rint(x)):
        lower.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    upper.set_ylabel(style.plain(track.name) + f", in means of {block:,}" * (block > 1))
    upper.tick_params(labelbottom=False)
    lower.set(xlabel=style.plain(name), ylabel=r"residual / $\sigma$")
    figure.align_ylabels([upper, lower])


def _bands(axes: Axes, x: NDArray[Any], table: Array, joined: bool) -> None:
    """Nothing is drawn where `table` is NaN. A position between two gaps gets a bar."""
    known = np.pad(np.isfinite(table[0]), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    for low, high, fill, label in BANDS:
        bottom, top = np.quantile(table[1:], [low, high], axis=0)
        axes.fill_between(x, bottom, top, color=fill, lw=0, label=label)
        axes.vlines(x[alone], bottom[alone], top[alone], color=fill, lw=4)
    median = np.median(table[1:], axis=0)
    axes.plot(x, median, color=style.DARK, lw=1, label="median")
    axes.plot(x[alone], median[alone], "_", color=style.DARK, ms=4)
    size = float(np.clip(25 / np.sqrt(len(x)), 1, 4))
    axes.plot(x, table[0], "o-" if joined else "o", ms=size, mew=0, lw=0.5, **OBSERVED)
