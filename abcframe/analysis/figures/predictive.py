"""Simulations from the posterior, drawn over the observed data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from abcframe.analysis.discrepancy import Discrepancy
from abcframe.analysis.figures import style
from abcframe.analysis.samples import Bins
from abcframe.protocols import Array

BANDS = ((0.025, 0.975, style.LIGHT, "95% of simulations"), (0.16, 0.84, style.MEDIUM, "68%"))
OBSERVED: dict[str, Any] = {"color": "black", "label": "observed", "zorder": 4}
_MOST_STATISTICS = 20
_ACROSS = 3


def draw_histograms(
    names: Sequence[str],
    bins: Sequence[Bins],
    counts: Sequence[Array],
    shown: Sequence[Discrepancy],
    caption: str,
) -> Figure:
    """A panel for each column's `counts` (data sets, bins), and one for each of `shown`."""
    with style.styled():
        count = len(names) + len(shown)
        figure, panels = style.panels(count, 2 if count == 4 else _ACROSS, (3.6, 2.9))
        for axes, name, own, table in zip(panels, names, bins, counts, strict=False):
            edges = own.edges
            for low, high, fill, label in BANDS:
                ends = np.quantile(table[1:], [low, high], axis=0)
                axes.stairs(ends[1], edges, baseline=ends[0], fill=True, color=fill, label=label)
            median = np.median(table[1:], axis=0)
            axes.stairs(median, edges, baseline=None, color=style.DARK, lw=1, label="median")
            axes.set_xlim(edges[0], edges[-1])
            centres = (edges[1:] + edges[:-1]) / 2
            if own.logarithmic:
                centres = np.sqrt(edges[1:]) * np.sqrt(edges[:-1])
                _logarithmic_counts(axes, edges)
            axes.plot(centres, table[0], "o", ms=3.2, clip_on=False, **OBSERVED)
            axes.set(xlabel=style.plain(name), ylabel="rows in the bin")
            axes.set_ylim(0, 1.5 * table.max() if own.logarithmic else None)
        for axes, discrepancy in zip(panels[len(names) :], shown, strict=True):
            draw_statistic(axes, discrepancy)
        style.legend_above(figure, caption)
    return figure


def _logarithmic_counts(axes: Axes, edges: Array) -> None:
    axes.set(xscale="log", xlim=(edges[0] / 1.03, edges[-1] * 1.03))
    style.mark_logarithmic(axes.xaxis)
    axes.set_yscale("symlog", linthresh=1, linscale=0.4)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))


def draw_statistics(statistics: Sequence[Discrepancy], caption: str) -> Figure:
    """A histogram for each of `statistics`; of very many, for those that fit worst."""
    shown = most_extreme(statistics)
    with style.styled():
        across = 2 if len(shown) == 4 else _ACROSS + (len(shown) > 9)
        figure, panels = style.panels(len(shown), across, (3.2, 2.6))
        for axes, statistic in zip(panels, shown, strict=True):
            draw_statistic(axes, statistic, labelled=True)
        some = f". The {len(shown)} most extreme of {len(statistics):,} statistics"
        style.legend_above(figure, caption + some * (len(shown) < len(statistics)))
    return figure


def most_extreme(statistics: Sequence[Discrepancy]) -> list[Discrepancy]:
    """As many as a figure holds, in their own order."""
    order = np.argsort([statistic.tails[0] for statistic in statistics], kind="stable")
    return [statistics[i] for i in sorted(order[:_MOST_STATISTICS])]


def draw_statistic(axes: Axes, discrepancy: Discrepancy, labelled: bool = False) -> None:
    """The histogram of its simulated values, and a line at the observed one."""
    observed, simulated = discrepancy.values[0], discrepancy.values[1:]
    low, high = np.quantile(simulated, [0.002, 0.998])
    bins = Bins.around(np.clip(simulated, low, high), low, high)
    edges = np.linspace(bins.edges[0], bins.edges[-1], len(bins.edges))
    counts = np.histogram(simulated, edges)[0]
    axes.stairs(counts, edges, fill=True, color=style.LIGHT, label="simulations" * labelled)
    axes.stairs(counts, edges, color=style.DARK, lw=1)
    axes.axvline(observed, color="black", lw=1.2)
    axes.plot(observed, 1.08 * counts.max(), "o", color="black", ms=4, label="observed" * labelled)
    axes.set_ylim(0, 1.16 * counts.max())
    axes.set(xlabel=style.plain(discrepancy.name), ylabel="simulations")
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
