"""Each component of the distance against each parameter, as in Ishida et al. 2015."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abcframe.analysis.figures import style
from abcframe.analysis.figures.scale import Scale
from abcframe.protocols import Array
from abcframe.storage.record import ParameterRecord

MOST_COMPONENTS = 12
_MOST_DOTS = 10_000


def draw_distances(
    path: Path,
    entries: Sequence[ParameterRecord],
    points: Array,
    distances: Array,
    minima: Sequence[tuple[Array, Array]],
) -> None:
    """Draws `points` (n, d) have `distances` (n, c).

    `minima` holds, for each parameter, its bins' centres (b,) and least distances (b, c).
    """
    rows, columns = len(entries), min(distances.shape[1], MOST_COMPONENTS)
    equal = np.ones(len(points))
    with style.styled():
        size = (max(3.0 * columns, 5.0), 2.3 * rows + 0.5)
        figure = Figure(size, layout="constrained")
        grid = figure.subplots(rows, columns, sharey="col", squeeze=False)
        for row, (entry, (centres, least)) in enumerate(zip(entries, minima, strict=True)):
            scale = Scale.of(entry, points[:, row], equal, margin=0.02)
            for column, axes in enumerate(grid[row]):
                _panel(axes, scale, points[:_MOST_DOTS, row], distances[:_MOST_DOTS, column])
                axes.plot(
                    scale.place(centres),
                    least[:, column],
                    "o",
                    color=style.DARK,
                    ms=5 if scale.cells else 2.6,
                    label="binned minimum",
                )
                axes.set_ylabel(rf"$\rho_{{{column}}}$" if columns > 1 else r"$\rho$")
        for column, axes in enumerate(grid[0]):
            floors = [least[np.isfinite(least[:, column]), column] for _, least in minima]
            _frame(axes, distances[:, column], floors)
        style.legend_above(figure)
        style.save(figure, path)


def _panel(axes: Axes, scale: Scale, values: Array, distances: Array) -> None:
    x = scale.place(values)
    if scale.cells:  # spread over the cell by the golden ratio, or the dots would hide each other
        x = x + 0.6 * (np.arange(len(x)) * 0.6180339887 % 1 - 0.5)
    finite = np.isfinite(distances)
    axes.plot(x[finite], distances[finite], ".", c=style.LIGHT, ms=2.5, mew=0, rasterized=True)
    axes.plot([], [], ".", color=style.LIGHT, ms=8, label="prior draws")
    if not finite.all():
        top = np.full((~finite).sum(), 0.975)
        edge = axes.get_xaxis_transform()
        axes.plot(x[~finite], top, "|", c="#d99a1c", mew=0.6, transform=edge, label="not finite")
    if scale.truth is not None:
        axes.axvline(scale.truth, label="true value", zorder=3, **style.TRUTH)
    scale.mark(axes.xaxis, crowded=False)
    axes.set(xlim=scale.span, xlabel=scale.label)


def _frame(axes: Axes, distances: Array, floors: Sequence[Array]) -> None:
    """Show the minima, which are the point, and of the other draws as many as fit."""
    if not len(every := np.concatenate(floors)):
        return
    low, typical = every.min(), np.median(distances[np.isfinite(distances)])
    high = max(np.quantile(every, 0.98), typical)
    if low > 0 and high > 20 * max(np.median(floor) for floor in floors):
        axes.set_yscale("log")
        axes.set_ylim(low / 1.5, 3 * high)
        style.mark_logarithmic(axes.yaxis)
    elif high > low:
        axes.set_ylim(low - 0.05 * (high - low), high + 0.15 * (high - low))
