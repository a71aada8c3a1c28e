"""Rank histograms and coverage curves, against what chance allows."""

from collections.abc import Sequence
from math import ceil
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from abcframe.analysis.figures import style
from abcframe.analysis.ranks import assess, by_chance, coverage
from abcframe.protocols import Array

_ACROSS = 4
_CHANCE = "95% range by chance"


def draw_ranks(path: Path, names: Sequence[tuple[str, str | None]], ranks: Array) -> None:
    """Two panels for each column of `ranks` (data sets, d), whose name and LaTeX are in `names`."""
    rows = ceil(len(names) / _ACROSS)
    columns = ceil(len(names) / rows)
    with style.styled():
        figure = Figure((max(2.7 * columns + 0.4, 4.0), 4.9 * rows + 0.4), layout="constrained")
        grid = figure.add_gridspec(2 * rows, columns)
        for i, (name, found) in enumerate(zip(names, assess(ranks), strict=True)):
            row, column = divmod(i, columns)
            upper, lower = (figure.add_subplot(grid[2 * row + k, column]) for k in (0, 1))
            colour = "black" if found.verdict == "calibrated" else style.ACCENT
            upper.set_title(f"{style.label(*name)}: {found.verdict}", color=colour, size=13)
            _histogram(upper, ranks[:, i])
            _coverage(lower, ranks[:, i])
            if not column:
                upper.set_ylabel("data sets")
                lower.set_ylabel("coverage")
        style.legend_above(figure)
        style.save(figure, path)


def _histogram(axes: Axes, ranks: Array) -> None:
    replicates = len(ranks)
    bins = int(np.clip(replicates // 10, 4, 20))
    counts, edges = np.histogram(ranks, bins, (0, 1))
    low, high = by_chance(replicates, 1 / bins) * replicates
    axes.axhspan(low, high, color=style.BAND, lw=0, label=_CHANCE)
    axes.axhline(replicates / bins, color=style.GREY, lw=0.8, ls="--", label="expected")
    axes.stairs(
        counts, edges, baseline=None, color=style.DARK, lw=1.6, label=f"{replicates:,} data sets"
    )
    axes.set(xlim=(0, 1), ylim=(0, 1.15 * max(high, counts.max())), xlabel="rank of the truth")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def _coverage(axes: Axes, ranks: Array) -> None:
    levels = np.linspace(0, 1, 401)
    low, high = by_chance(len(ranks), levels)
    axes.fill_between(levels, low, high, color=style.BAND, lw=0)
    axes.plot([0, 1], [0, 1], color=style.GREY, lw=0.8, ls="--")
    axes.plot(levels, [coverage(ranks, level) for level in levels], color=style.DARK)
    covered = [coverage(ranks, level) for level in (0.68, 0.95)]
    axes.plot([0.68, 0.95], covered, "o", color=style.DARK, ms=4, clip_on=False)
    text = f"68%: {covered[0]:.0%}\n95%: {covered[1]:.0%}"
    axes.text(0.06, 0.93, text, va="top", size=10)
    axes.set(xlim=(0, 1), ylim=(0, 1), xlabel="level of the interval")
