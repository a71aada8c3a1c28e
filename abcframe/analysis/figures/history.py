"""How a run went, generation by generation."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from abcframe.analysis.figures import style
from abcframe.analysis.figures.scale import Scale
from abcframe.analysis.figures.view import View
from abcframe.analysis.statistics import quantiles
from abcframe.model.parameters.vectors import stem
from abcframe.protocols import Array
from abcframe.protocols.population import Population
from abcframe.storage.record import ParameterRecord

_MARKERS = "os^Dv<>p"
_RISING = (
    "The threshold can rise because the distance is learned anew in each generation, on a new "
    "scale.\nThresholds of different generations cannot be compared: judge progress by the "
    "posterior's width."
)


def history(
    generations: Sequence[Population], views: Sequence[View], result: View | None = None
) -> Figure:
    """The posterior's width, any threshold and acceptance, and what each generation took.

    There is one of `views` for each generation. A `result` that differs from the last follows it.
    """
    rejects = any(len(population.threshold) for population in generations)
    figure, panels = style.panels(6 if rejects else 4, 2, (3.7, 2.5))
    width, ess, *abc, simulations, time = panels
    _widths(width, views, result)
    seconds = np.array([population.seconds for population in generations])
    unit, size = next(
        (unit, size)
        for unit, size in (("h", 3600), ("min", 60), ("s", 1))
        if size == 1 or seconds.max() > 2 * size
    )
    curves = [
        (ess, "effective sample size", np.array([population.ess for population in generations])),
        (simulations, "simulations so far", np.cumsum([past.simulations for past in generations])),
        (time, f"time [{unit}]", seconds / size),
    ]
    if rejects:
        if _thresholds(abc[0], generations):
            figure.supxlabel(_RISING, size=10, color=style.GREY)
        percent = [100 * past.acceptance if len(past.threshold) else np.nan for past in generations]
        curves.append((abc[1], "acceptance [%]", np.array(percent)))
    for axes, name, values in curves:
        axes.plot(values, "o-", color=style.DARK, ms=3.5)
        axes.set(ylabel=name, ylim=(0, 1.1 * np.nanmax(values) or 1))
    particles = [len(population.points) for population in generations]
    edges = np.arange(len(particles) + 1) - 0.5
    ess.stairs(particles, edges, baseline=None, color=style.GREY, ls="--", label="particles")
    ess.set_ylim(0, 1.1 * max(particles))
    ess.legend(loc="best")
    for axes in panels:
        axes.set_xlim(-0.5, len(generations) - 0.5)
        axes.xaxis.set_major_locator(
            MaxNLocator(8, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
        )
    if result:
        _make_room_for_the_result(width, len(generations))
    simulations.set_xlabel("generation")
    time.set_xlabel("generation")
    figure.align_ylabels()
    return figure


def _thresholds(axes: Axes, generations: Sequence[Population]) -> bool:
    """Draw each component, and tell whether one of them rises."""
    limits = np.full((len(generations), max(len(past.threshold) for past in generations)), np.nan)
    for row, past in zip(limits, generations, strict=True):
        row[: len(past.threshold)] = np.where(np.isfinite(past.threshold), past.threshold, np.nan)
    for i, component in enumerate(limits.T):
        colour, marker = style.COLOURS[i % len(style.COLOURS)], _MARKERS[i % len(_MARKERS)]
        axes.plot(component, c=colour, marker=marker, ms=3.5, label=rf"$\rho_{{{i}}}$")
    if 1 < limits.shape[1] <= len(style.COLOURS):
        axes.legend(ncols=2, columnspacing=1, handlelength=1.4)
    axes.set_ylabel("threshold")
    if style.spans_decades(limits):
        axes.set_yscale("log")
        style.mark_logarithmic(axes.yaxis)
    return bool((np.diff(limits, axis=0) > 0).any())


def _widths(axes: Axes, views: Sequence[View], result: View | None) -> None:
    """Each parameter's 68% interval, over that of its prior, or else that of generation 0."""
    first = views[0]
    columns = [i for i, entry in enumerate(first.entries) if entry.domain != "category"]
    by_prior = all(first.prior_draws(i) is not None for i in columns)
    axes.set_ylabel(f"posterior width / {'prior' if by_prior else 'first'} width")
    groups = [first.entries[i].name for i in columns]
    if len(groups) > len(style.COLOURS):
        groups = list(map(stem, groups))
    kinds, every = list(dict.fromkeys(groups)), []
    for place, (i, group) in enumerate(zip(columns, groups, strict=True)):
        entry, draws = first.entries[i], first.prior_draws(i)
        widths = np.array([_width(entry, v.points[:, i], v.weights) for v in (*views, result) if v])
        unit = widths[0]
        if by_prior and draws is not None:
            unit = _width(entry, draws, np.ones(len(draws)))
        every.append(shares := widths / (unit or np.nan))
        named = len(kinds) <= len(style.COLOURS)
        colour = style.COLOURS[kinds.index(group)] if named else style.MEDIUM
        text = style.label(group, entry.latex if group == entry.name else None)
        (line,) = axes.plot(shares[: len(views)], "o-", c=colour, ms=2.5, lw=1.1)
        line.set_label(text if named and groups.index(group) == place else "")
        if result:
            axes.plot([len(views) - 1, _result_place(len(views))], shares[-2:], ":", c=colour)
            axes.plot(_result_place(len(views)), shares[-1], "o", c=colour, mfc="white", ms=4)
    if not columns:
        axes.text(0.5, 0.5, "categories have no width", ha="center", transform=axes.transAxes)
    elif style.spans_decades(np.array(every)):
        axes.set_yscale("log")
        style.mark_logarithmic(axes.yaxis)
    else:
        axes.set_ylim(bottom=0)
    if columns and len(kinds) <= len(style.COLOURS):
        axes.legend(ncols=1 + (len(kinds) > 3), columnspacing=1, handlelength=1.2, fontsize=9)


def _width(entry: ParameterRecord, values: Array, weights: Array) -> float:
    """Of the central 68%: in the logarithm for a log parameter, in whole cells for an integer."""
    low, high = Scale(entry, 0.0, 0, (0, 0), False).place(quantiles(values, weights, [0.16, 0.84]))
    return float(high - low + (entry.domain == "integer"))


def _result_place(count: int) -> float:
    return count - 1 + max(1.0, 0.15 * count)


def _make_room_for_the_result(axes: Axes, count: int) -> None:
    ticks = [round(tick) for tick in axes.get_xticks() if 0 <= tick < count]
    axes.set_xticks([*ticks, _result_place(count)], [*map(str, ticks), "result"])
    axes.set_xlim(-0.5, _result_place(count) + max(0.5, 0.06 * count))
