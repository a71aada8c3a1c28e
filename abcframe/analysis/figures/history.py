"""How a run went, generation by generation."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from abcframe.analysis.figures import style
from abcframe.protocols.population import Population

_COLOURS = (style.DARK, style.ACCENT, "#2a9d6f", "#d99a1c", "#8461a8", style.GREY)
_MARKERS = "os^Dv<"


def history(generations: Sequence[Population]) -> Figure:
    """Thresholds, acceptance, effective sample size and time."""
    figure, panels = style.panels(4, 2, (3.7, 2.5))
    thresholds, acceptance, ess, time = panels
    limits = np.array([population.threshold for population in generations])
    for i, component in enumerate(limits.T):
        colour, marker = _COLOURS[i % len(_COLOURS)], _MARKERS[i % len(_MARKERS)]
        finite = np.where(np.isfinite(component), component, np.nan)
        thresholds.plot(finite, c=colour, marker=marker, ms=3.5, label=rf"$\rho_{{{i}}}$")
    if 1 < limits.shape[1] <= len(_COLOURS):
        thresholds.legend(ncols=2, columnspacing=1, handlelength=1.4)
    thresholds.set_ylabel("threshold")
    if style.spans_decades(limits):
        thresholds.set_yscale("log")
        style.mark_logarithmic(thresholds.yaxis)

    percent = np.array([100 * population.acceptance for population in generations])
    seconds = np.array([population.seconds for population in generations])
    unit, size = next(
        (unit, size)
        for unit, size in (("h", 3600), ("min", 60), ("s", 1))
        if size == 1 or seconds.max() > 2 * size
    )
    for axes, name, values in (
        (acceptance, "acceptance [%]", percent),
        (ess, "effective sample size", np.array([population.ess for population in generations])),
        (time, f"time [{unit}]", seconds / size),
    ):
        axes.plot(values, "o-", color=style.DARK, ms=3.5)
        axes.set(ylabel=name, ylim=(0, 1.1 * values.max() or 1))
    particles = len(generations[0].points)
    ess.axhline(particles, color=style.GREY, lw=0.8, ls="--", label="particles", zorder=1)
    ess.legend(loc="best")
    for axes in panels:
        axes.set_xlim(-0.5, len(generations) - 0.5)
        axes.xaxis.set_major_locator(
            MaxNLocator(8, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
        )
    ess.set_xlabel("generation")
    time.set_xlabel("generation")
    figure.align_ylabels()
    return figure
