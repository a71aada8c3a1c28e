"""A weighted sample's marginal distributions, in one and two dimensions."""

from collections.abc import Sequence
from math import floor, log10
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from abcframe.analysis.figures import style
from abcframe.analysis.figures.densities import FEWEST_TO_SMOOTH, Densities, Density
from abcframe.analysis.figures.regions import draw_regions
from abcframe.analysis.figures.scale import Scale
from abcframe.analysis.statistics import quantiles
from abcframe.model.constraints import Constraint
from abcframe.protocols import Array
from abcframe.protocols.population import effective_size
from abcframe.storage.record import ParameterRecord

_MARGIN = 0.12
_MOST_LEVEL_LABELS = 4
_MOST_LABELS = 11


def triangle(
    entries: Sequence[ParameterRecord],
    points: Array,
    weights: Array,
    caption: str = "",
    constraints: Sequence[Constraint] = (),
) -> Figure:
    """Each parameter on the diagonal, and the 68% and 95% regions of each pair below it."""
    scales = _scales(entries, points, weights)
    densities = Densities(scales, points, weights, constraints)
    d = len(scales)
    side = {1: 3.4, 2: 2.4, 3: 1.9}.get(d, 1.5) * d
    caption = _with_doubt(caption, weights)
    # Margins are in inches, since a layout engine takes seconds for each hundred panels.
    left, bottom, right, top = (
        1.3,
        1.3,
        0.3 + 1.2 * (d == 1),
        0.5 + 0.22 * len(caption.splitlines()),
    )
    width, height = left + side + right, bottom + side * (0.8 if d == 1 else 1) + top
    figure = Figure((width, height))
    box = (left / width, bottom / height, 1 - right / width, 1 - top / height)
    grid = figure.add_gridspec(
        d, d, left=box[0], bottom=box[1], right=box[2], top=box[3], wspace=0.05, hspace=0.05
    )
    for row, y in enumerate(scales):
        for column, x in enumerate(scales[: row + 1]):
            axes = figure.add_subplot(grid[row, column])
            if row == column:
                _marginal(axes, x, densities(row), points[:, row], weights)
            else:
                draw_regions(axes, densities(column, row), effective_size(weights))
                _frame(axes, x, y)
                axes.tick_params(labelleft=column == 0)
                axes.set_ylabel(y.label if column == 0 else "")
            x.mark(axes.xaxis, crowded=d > 1)
            axes.tick_params(labelbottom=row == d - 1)
            axes.set_xlabel(x.label if row == d - 1 else "")
    figure.align_labels()
    _shrink_long_labels(figure, 0.92 * side / d)
    keys: list[Any] = [Patch(fc=style.MEDIUM, label="68%"), Patch(fc=style.LIGHT, label="95%")]
    if any(scale.truth is not None for scale in scales):
        keys.append(Line2D([], [], label="true value", **style.TRUTH))
    corner: Any = "upper left" if d == 1 else "upper right"
    figure.legend(handles=keys, loc=corner, bbox_to_anchor=box[2:], fontsize=11 + d // 2)
    figure.text(0.5, 1 - 0.12 / height, caption, ha="center", va="top")
    return figure


def marginals(
    entries: Sequence[ParameterRecord], points: Array, weights: Array, caption: str
) -> Figure:
    """The diagonal of the triangle alone."""
    scales = _scales(entries, points, weights)
    densities = Densities(scales, points, weights)
    figure, panels = style.panels(len(scales), 5, (2.1, 2.0))
    for i, (axes, scale) in enumerate(zip(panels, scales, strict=True)):
        _marginal(axes, scale, densities(i), points[:, i], weights)
        axes.set_xlabel(scale.label)
        scale.mark(axes.xaxis, crowded=True)
    figure.suptitle(_with_doubt(caption, weights), size=11)
    _shrink_long_labels(figure, 1.9)
    return figure


def _scales(entries: Sequence[ParameterRecord], points: Array, weights: Array) -> list[Scale]:
    return [Scale.of(entry, points[:, i], weights, _MARGIN) for i, entry in enumerate(entries)]


def _with_doubt(caption: str, weights: Array) -> str:
    if (ess := effective_size(weights)) < FEWEST_TO_SMOOTH:
        return f"{caption}\nThe effective sample size is only {ess:.1f}.".strip()
    return caption


def _shrink_long_labels(figure: Figure, inches: float) -> None:
    for axes in figure.axes:
        for text in (axes.xaxis.label, axes.yaxis.label, axes.title):
            if text.get_text():
                length = max(text.get_window_extent().size) / figure.dpi
                text.set_fontsize(float(text.get_fontsize()) * min(inches / length, 1))


def _marginal(axes: Axes, scale: Scale, density: Density, values: Array, weights: Array) -> None:
    """The density, shaded over the central intervals that `summary` prints."""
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
    if scale.truth is not None:
        axes.axvline(scale.truth, **style.TRUTH)
    axes.set(xlim=scale.span, ylim=(0, 1.1), yticks=[])
    if scale.entry.domain == "category":
        shares = np.bincount(values.astype(int), weights, len(scale.entry.values)) / weights.sum()
        _label_bars(axes, shares)
        estimate = f"{scale.name(int(shares.argmax()))} ({_percent(shares.max())})"
    else:
        most_places = scale.power if scale.entry.domain == "integer" else 8
        estimate = _estimate(ends[2], ends[4], ends[3], most_places)
    axes.set_title(f"{scale.label} = {estimate}", pad=7)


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


def _frame(axes: Axes, x: Scale, y: Scale) -> None:
    if x.truth is not None:
        axes.axvline(x.truth, **style.TRUTH)
    if y.truth is not None:
        axes.axhline(y.truth, **style.TRUTH)
    y.mark(axes.yaxis, crowded=True)
    axes.set(xlim=x.span, ylim=y.span)
