"""One parameter's distribution: with its intervals, beside other runs', and over its prior."""

from collections.abc import Sequence
from dataclasses import replace
from math import floor, log10
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from abcframe.analysis.figures import style
from abcframe.analysis.figures.densities import Densities, Density
from abcframe.analysis.figures.scale import Scale
from abcframe.analysis.statistics import quantiles
from abcframe.protocols import Array

_MOST_LEVEL_LABELS = 4
_MOST_LABELS = 11


def draw_shaded(axes: Axes, scale: Scale, density: Density, values: Array, weights: Array) -> str:
    """The density, shaded over the intervals that `summary` prints. Returns the estimate."""
    (grid,), heights = density.grids, density.values / density.values.max()
    ends = scale.place(quantiles(values, weights, [0.025, 0.975, 0.16, 0.84, 0.5]))
    if density.binned:
        centres, width = (grid[1:] + grid[:-1]) / 2, grid[1] - grid[0]
        if scale.entry.domain == "category":
            inside = [density.values >= density.level(share) for share in (0.95, 0.68)]
        else:
            inside = [
                (grid[1:] >= low) & (grid[:-1] <= high) for low, high in (ends[:2], ends[2:4])
            ]
        colours = np.select(inside[::-1], style.FILLS[::-1], "white")
        shown = heights > 0
        axes.bar(
            centres[shown],
            heights[shown],
            width * (0.8 if scale.cells else 1),
            color=colours[shown],
            ec=style.DARK,
            lw=0.9 * scale.cells,
        )
        if not scale.cells:
            axes.stairs(heights, grid, color=style.DARK)
    else:
        for (low, high), fill in zip((ends[:2], ends[2:4]), style.FILLS, strict=True):
            x = np.linspace(low, high, 200)
            axes.fill_between(x, np.interp(x, grid, heights), color=fill, lw=0)
        axes.plot(grid, heights, color=style.DARK)
    axes.set_ylim(0, 1.1)
    if scale.entry.domain == "category":
        shares = np.bincount(values.astype(int), weights, len(scale.entry.values)) / weights.sum()
        _label_bars(axes, shares)
        return f"{scale.name(int(shares.argmax()))} ({_percent(shares.max())})"
    most_places = scale.power if scale.entry.domain == "integer" else 8
    return _estimate(ends[2], ends[4], ends[3], most_places)


def draw_outline(axes: Axes, density: Density, unit: float, **look: Any) -> None:
    """The density as a line, on which a probability of `unit` per drawn length has height 1."""
    (grid,), heights = density.grids, density.heights / unit
    if density.binned:
        axes.stairs(heights, grid, **look)
    else:
        axes.plot(grid, heights, **look)


def prior_density(scale: Scale, draws: Array) -> Density:
    """The density of `draws` along `scale`, estimated over their own, often far wider, range."""
    weights = np.full(len(draws), 1 / len(draws))
    own = Scale.of(scale.entry.model_copy(update={"truth": None}), draws, weights, 0.12)
    low, high = scale.place(own.values(np.array(own.span))).tolist()
    wide = replace(scale, span=(low, high), cells=own.cells and scale.cells)
    return Densities([wide], draws[:, None], weights)(0)


def draw_priors(axes: Axes, priors: Sequence[tuple[Density, str]], unit: float) -> None:
    """Each prior in its colour, with the same area as the posteriors."""
    for density, colour in priors:
        draw_outline(axes, density, unit, **style.PRIOR | {"color": colour})
        low, high = axes.get_xlim()
        x = np.linspace(low, high, 200)
        (grid,) = density.grids
        centres = (grid[1:] + grid[:-1]) / 2 if density.binned else grid
        top = 1.1 * np.interp(x, centres, density.heights).max() / unit
        axes.set_ylim(0, max(axes.get_ylim()[1], min(top, 2.0)))


def _label_bars(axes: Axes, shares: Array) -> None:
    """Each category's probability above its bar; of a crowd, the greatest that have room."""
    level = len(shares) <= _MOST_LEVEL_LABELS
    labelled: list[int] = []
    for place in np.argsort(-shares, kind="stable").tolist():
        crowded_out = any(abs(place - other) < len(shares) / _MOST_LABELS for other in labelled)
        if crowded_out or (len(shares) > _MOST_LABELS and shares[place] < 0.2 * shares.max()):
            continue
        labelled.append(place)
        axes.annotate(
            _percent(shares[place]),
            (place, shares[place] / shares.max()),
            (0, 4),
            textcoords="offset points",
            ha="center",
            va="bottom",
            size=10 if level else 8,
            rotation=0 if level else 90,
            bbox={"fc": "white", "lw": 0, "pad": 0.5},  # over the line of the true value
        )
    axes.set_ylim(0, 1.25 if level else 1.4)


def _percent(share: float) -> str:
    """Rounded, but never so that a likely category seems certain or a rare one impossible."""
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1 - 1e-12:
        return ">99.9%"
    return f"{share:.1%}" if 1e-12 < min(share, 1 - share) < 0.01 else f"{share:.0%}"


def _estimate(low: float, median: float, high: float, most_places: int) -> str:
    """The median and its 68% interval, to two digits of the nearer end."""
    if low == high:
        return f"${median:.6g}$"
    nearer = min(step for step in (median - low, high - median) if step)
    places = min(max(1 - floor(log10(nearer)), 0), most_places)
    return f"${median:z.{places}f}_{{-{median - low:.{places}f}}}^{{+{high - median:.{places}f}}}$"
