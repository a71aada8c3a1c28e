"""The 68% and 95% regions of a pair of parameters, cut off where a constraint forbids them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from scipy.ndimage import distance_transform_edt, label

from abcframe.analysis.figures import style
from abcframe.analysis.figures.densities import Allowed, Density
from abcframe.protocols import Array

_LINE_WIDTHS = (0.6, 0.9)
_LARGEST_SPECK = 0.005
_EDGE_POINTS = 400
_HALVINGS = 10


def draw_regions(axes: Axes, density: Density, ess: float, colour: str | None = None) -> None:
    """`density` is that of a sample with the effective size `ess`. A `colour` is translucent."""
    shades: Any = [(colour, 0.12), (colour, 0.35)] if colour else style.FILLS
    colour = colour or style.DARK
    levels = [density.level(0.95), density.level(0.68)]
    if density.binned or levels[0] == levels[1]:
        depth = np.ma.masked_equal(np.searchsorted(levels, density.values.T, side="right"), 0)
        fills = ListedColormap(to_rgba_array(shades))
        axes.pcolormesh(*density.grids, depth, cmap=fills, vmin=1, vmax=2, rasterized=True)
        return
    values = _without_specks(density.values, levels[0], min(1 / ess, _LARGEST_SPECK))
    if density.allowed:
        # A contour along a cliff follows the grid. So the density goes on past the edge, with
        # the nearest allowed value, and the drawing is clipped.
        forbidden = ~density.allowed(*np.meshgrid(*density.grids, indexing="ij"))
        nearest = distance_transform_edt(forbidden, return_distances=False, return_indices=True)
        values = values[tuple(nearest)]
    filled = axes.contourf(*density.grids, values.T, [*levels, np.inf], colors=shades)
    lines = axes.contour(*density.grids, values.T, levels, colors=colour, linewidths=_LINE_WIDTHS)
    if density.allowed:
        outline = _outline(density.allowed, *density.grids)
        for drawn in (filled, lines):
            drawn.set_clip_path(outline, axes.transData)
        for region, width in zip(filled.get_paths(), _LINE_WIDTHS, strict=True):
            if len(region.vertices):  # type: ignore[arg-type]
                edge = PathPatch(outline, fill=False, ec=colour, lw=width, zorder=2)
                axes.add_artist(edge).set_clip_path(region, axes.transData)


def _without_specks(values: Array, level: float, least: float) -> Array:
    """`values`, with each island above `level` sunk if it holds under `least` of their sum."""
    islands = label(values >= level, np.ones((3, 3)))[0]
    specks = np.bincount(islands.ravel(), values.ravel()) < least * values.sum()
    return np.where(specks[islands] & (islands > 0), 0.0, values)


def _outline(allowed: Allowed, *grids: Array) -> Path:
    """The closed border of what is allowed. Where no constraint sets it, it is off the `grids`."""
    steps = np.array([np.ptp(grid) for grid in grids]) / (_EDGE_POINTS - 7)
    corner = np.array([grid[0] for grid in grids]) - 3 * steps

    def holds(nodes: Array) -> Array:
        framed = np.all((nodes > 0.5) & (nodes < _EDGE_POINTS - 1.5), axis=-1)
        return np.where(framed & allowed(*np.moveaxis(corner + steps * nodes, -1, 0)), 1.0, 0.0)

    nodes = np.dstack(np.meshgrid(*[np.arange(float(_EDGE_POINTS))] * 2))
    loops = []
    for loop in Figure().add_subplot().contour(holds(nodes), [0.5]).allsegs[0]:
        # Each vertex lies midway between two nodes that disagree. Bisection finds the edge.
        first, second = np.floor(loop + 0.25), np.ceil(loop - 0.25)
        side = holds(first)
        for _ in range(_HALVINGS):
            middle = (first + second) / 2
            same = (holds(middle) == side)[:, None]
            first, second = np.where(same, middle, first), np.where(same, second, middle)
        loops.append(Path(corner + steps * first, closed=True))
    return Path.make_compound_path(*loops)
