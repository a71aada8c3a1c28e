"""Simulations from the posterior, drawn over the observed data."""

from collections.abc import Sequence
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from abcframe.analysis.curves import residuals, varies
from abcframe.analysis.discrepancy import Discrepancy
from abcframe.analysis.figures import style
from abcframe.analysis.samples import Bins
from abcframe.protocols import Array

_BANDS = ((0.025, 0.975, style.LIGHT, "95% of simulations"), (0.16, 0.84, style.MEDIUM, "68%"))
_OBSERVED: dict[str, Any] = {"color": "black", "label": "observed", "zorder": 4}
_FEW_POSITIONS = 25
_ACROSS = 3


def draw_histograms(
    path: Path,
    names: Sequence[str],
    bins: Sequence[Bins],
    counts: Sequence[Array],
    shown: Sequence[Discrepancy],
    caption: str,
) -> None:
    """A panel for each column's `counts` (data sets, bins), and one for each of `shown`."""
    with style.styled():
        count = len(names) + len(shown)
        figure, panels = style.panels(count, 2 if count == 4 else _ACROSS, (3.6, 2.9))
        for axes, name, own, table in zip(panels, names, bins, counts, strict=False):
            edges = own.edges
            for low, high, fill, label in _BANDS:
                ends = np.quantile(table[1:], [low, high], axis=0)
                axes.stairs(ends[1], edges, baseline=ends[0], fill=True, color=fill, label=label)
            median = np.median(table[1:], axis=0)
            axes.stairs(median, edges, baseline=None, color=style.DARK, lw=1, label="median")
            axes.set_xlim(edges[0], edges[-1])
            centres = (edges[1:] + edges[:-1]) / 2
            if own.logarithmic:
                centres = np.sqrt(edges[1:]) * np.sqrt(edges[:-1])
                _logarithmic_counts(axes, edges)
            axes.plot(centres, table[0], "o", ms=3.2, clip_on=False, **_OBSERVED)
            axes.set(xlabel=style.plain(name), ylabel="rows in the bin")
            axes.set_ylim(0, 1.5 * table.max() if own.logarithmic else None)
        for axes, discrepancy in zip(panels[len(names) :], shown, strict=True):
            _discrepancy(axes, discrepancy)
        _finish(figure, path, caption)


def _logarithmic_counts(axes: Axes, edges: Array) -> None:
    axes.set(xscale="log", xlim=(edges[0] / 1.03, edges[-1] * 1.03))
    style.mark_logarithmic(axes.xaxis)
    axes.set_yscale("symlog", linthresh=1, linscale=0.4)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))


def draw_curves(
    path: Path, names: Sequence[str], curves: Array, block: int, shown: Discrepancy, caption: str
) -> None:
    """Each column of `curves` (data sets, rows, columns) above its residuals, and `shown`.

    Each row is the mean of `block` rows of the data. A column that rises and is the same in
    every data set is the abscissa of the others.
    """
    fixed = [k for k in range(len(names)) if not varies(curves)[:, k].any()]
    drawn = [k for k in range(len(names)) if k not in fixed] or fixed
    rising = [k for k in fixed if k not in drawn and np.all(np.diff(curves[0, :, k]) > 0)]
    x = curves[0, :, rising[0]] if rising else (np.arange(curves.shape[1]) + 0.5) * block - 0.5
    rows = ceil((len(drawn) + 1) / _ACROSS)
    columns = ceil((len(drawn) + 1) / rows)
    with style.styled():
        figure = Figure((4.0 * columns, 3.8 * rows + 0.6), layout="constrained")
        widths = [1.7, 1] if len(drawn) == 1 else None
        grid = figure.add_gridspec(
            2 * rows, columns, height_ratios=[2, 1] * rows, width_ratios=widths
        )
        for i, k in enumerate(drawn):
            row, column = divmod(i, columns)
            upper = figure.add_subplot(grid[2 * row, column])
            lower = figure.add_subplot(grid[2 * row + 1, column], sharex=upper)
            _bands(upper, x, curves[:, :, k], joined=len(x) > _FEW_POSITIONS or bool(rising))
            _bands(lower, x, residuals(curves)[:, :, k], len(x) > _FEW_POSITIONS or bool(rising))
            if curves[0, :, k].min() > 0 and style.spans_decades(np.sqrt(curves[0, :, k])):
                upper.set_yscale("log")
                style.mark_logarithmic(upper.yaxis)
            if not rising:
                lower.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
            elif style.spans_decades(x) and np.median(x) < 0.25 * x[-1]:
                lower.set_xscale("log")
                style.mark_logarithmic(lower.xaxis)
            upper.set_ylabel(style.plain(names[k]) + f", in means of {block:,}" * (block > 1))
            upper.tick_params(labelbottom=False)
            lower.set_xlabel(style.plain(names[rising[0]]) if rising else "position")
            lower.set_ylabel(r"residual / $\sigma$")
        row, column = divmod(len(drawn), columns)
        _discrepancy(figure.add_subplot(grid[2 * row : 2 * row + 2, column]), shown)
        figure.align_ylabels()
        _finish(figure, path, caption)


def _bands(axes: Axes, x: Array, table: Array, joined: bool) -> None:
    median = np.median(table[1:], axis=0)
    for low, high, fill, label in _BANDS:
        bottom, top = np.quantile(table[1:], [low, high], axis=0)
        if joined:
            axes.fill_between(x, bottom, top, color=fill, lw=0, label=label)
        else:
            axes.bar(x, top - bottom, 0.6, bottom, color=fill, label=label)
    if joined:
        axes.plot(x, median, color=style.DARK, lw=1, label="median")
    else:
        axes.hlines(median, x - 0.3, x + 0.3, color=style.DARK, lw=1, label="median")
        axes.use_sticky_edges = False
    axes.plot(x, table[0], "o", ms=float(np.clip(25 / np.sqrt(len(x)), 1, 4)), mew=0, **_OBSERVED)


def _discrepancy(axes: Axes, discrepancy: Discrepancy) -> None:
    observed, simulated = discrepancy.values[0], discrepancy.values[1:]
    low, high = np.quantile(simulated, [0.002, 0.998])
    bins = Bins.around(np.clip(simulated, low, high), low, high)
    edges = np.linspace(bins.edges[0], bins.edges[-1], len(bins.edges))
    counts = np.histogram(simulated, edges)[0]
    axes.stairs(counts, edges, fill=True, color=style.LIGHT)
    axes.stairs(counts, edges, color=style.DARK, lw=1)
    axes.axvline(observed, color="black", lw=1.2)
    axes.plot(observed, 1.08 * counts.max(), "o", color="black", ms=4)
    axes.set_ylim(0, 1.16 * counts.max())
    axes.set(xlabel=style.plain(discrepancy.name), ylabel="simulations")
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def _finish(figure: Figure, path: Path, caption: str) -> None:
    style.legend_above(figure, caption)
    style.save(figure, path)
