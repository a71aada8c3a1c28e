"""The marginal distributions of one run or several, in one and two dimensions."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from abcframe.analysis.figures import style
from abcframe.analysis.figures.densities import FEWEST_TO_SMOOTH, Densities
from abcframe.analysis.figures.marginal import draw_outline, draw_priors, draw_shaded, prior_density
from abcframe.analysis.figures.regions import draw_regions
from abcframe.analysis.figures.view import View, all_names, shared_scale
from abcframe.protocols.population import effective_size

MOST_IN_DETAIL = 10
"""Of more parameters, the panels are small and bare, and a forest plot gives the intervals."""

_MARGIN = 0.12
_WIDEST = 13.0
"""Inches for all the panels of a row, beyond `MOST_IN_DETAIL`."""


class _Panels:
    """Draws any parameter or pair of the `views`, on axes that they all share."""

    def __init__(self, views: Sequence[View], names: Sequence[str]) -> None:
        self.scales = {name: shared_scale(views, name, _MARGIN) for name in names}
        self._compared = len(views) > 1
        self._bare = len(names) > MOST_IN_DETAIL
        self._layers = []
        for view, colour in zip(views, style.COLOURS, strict=False):
            own = [self.scales[entry.name].showing(entry) for entry in view.entries]
            densities = Densities(own, view.points, view.weights, view.constraints, self._bare)
            self._layers.append((view, own, densities, colour))

    def single(self, axes: Axes, name: str) -> None:
        scale, title = self.scales[name], self.scales[name].label
        layers = [(layer[0].names.index(name), *layer) for layer in self._having(name)]
        found = [densities(i) for i, _, _, densities, _ in layers]
        unit = max(float(density.heights.max()) for density in found)
        axes.set(xlim=scale.span, ylim=(0, 1.1), yticks=[])
        priors = []
        for (i, view, own, _, colour), density in zip(layers, found, strict=True):
            if self._compared:
                draw_outline(axes, density, unit, color=colour, lw=1.4)
            else:
                estimate = draw_shaded(axes, scale, density, view.points[:, i], view.weights)
                title = title if self._bare else f"{title} = {estimate}"
            if (draws := view.prior_draws(i)) is not None:
                look = colour if self._compared else style.GREY
                priors.append((prior_density(own[i], draws), look))
        draw_priors(axes, priors, unit)
        for truth in self._truths(name):
            axes.axvline(truth, **style.TRUTH)
        axes.set_title(title, pad=4 if self._bare else 7, y=1)

    def pair(self, axes: Axes, x: str, y: str) -> None:
        for view, _, densities, colour in self._having(x, y):
            density = densities(view.names.index(x), view.names.index(y))
            ess = effective_size(view.weights)
            draw_regions(axes, density, ess, colour if self._compared else None)
        for name, line in ((x, axes.axvline), (y, axes.axhline)):
            for truth in self._truths(name):
                line(truth, **style.TRUTH | ({"lw": 0.6} if self._bare else {}))
        axes.set(xlim=self.scales[x].span, ylim=self.scales[y].span)

    def _having(self, *names: str) -> list[Any]:
        return [layer for layer in self._layers if set(names) <= set(layer[0].names)]

    def _truths(self, name: str) -> set[float]:
        found = {own[view.names.index(name)].truth for view, own, *_ in self._having(name)}
        return found - {None}


def triangle(views: Sequence[View], caption: str = "", names: Sequence[str] = ()) -> Figure:
    """Each parameter on the diagonal, and the 68% and 95% regions of each pair below it."""
    names = names or all_names(views)
    panels, d = _Panels(views, names), len(names)
    bare = d > MOST_IN_DETAIL
    side = _WIDEST if bare else {1: 3.4, 2: 2.4, 3: 1.9}.get(d, 1.5) * d
    caption = with_doubt(caption, views)
    # Margins are in inches, since a layout engine takes seconds for each hundred panels.
    left = bottom = 1.15 if bare else 1.3
    right, top = 0.3 + 1.2 * (d == 1), 0.5 + 0.22 * len(caption.splitlines())
    width, height = left + side + right, bottom + side * (0.8 if d == 1 else 1) + top
    figure = style.StyledFigure((width, height))
    box = (left / width, bottom / height, 1 - right / width, 1 - top / height)
    grid = figure.add_gridspec(
        d, d, left=box[0], bottom=box[1], right=box[2], top=box[3], wspace=0.05, hspace=0.05
    )
    for row, y in enumerate(names):
        for column, x in enumerate(names[: row + 1]):
            axes = figure.add_subplot(grid[row, column])
            sides: list[tuple[Any, str, bool]] = [(axes.xaxis, x, row == d - 1)]
            if row == column:
                panels.single(axes, x)
            else:
                panels.pair(axes, x, y)
                sides.append((axes.yaxis, y, column == 0))
            for axis, name, outer in sides:
                if bare and not outer:  # ticks take most of the time that a panel takes
                    axis.set_visible(False)
                    continue
                panels.scales[name].mark(axis, crowded=d > 1, most=3 if bare else 6)
                axis.set_tick_params(label1On=outer, **({"labelsize": 8} if bare else {}))
                axis.set_label_text(panels.scales[name].label if outer else "")
            if bare and row == d - 1:
                axes.xaxis.set_tick_params(labelrotation=90)
    figure.align_labels([axes for axes in figure.axes if axes.get_xlabel() or axes.get_ylabel()])
    _shrink_long_labels(figure, 0.92 * side / d)
    outside = d == 1 or (d == 2 and len(views) > 1)
    corner: Any = "upper left" if outside else "upper right"
    size = min(11 + d // 2, 16)
    anchor = (0.55 * box[2] + 0.45 * box[0], box[3]) if outside and d == 2 else box[2:]
    figure.legend(handles=_keys(views), loc=corner, bbox_to_anchor=anchor, fontsize=size)
    figure.text(0.5, 1 - 0.12 / height, caption, ha="center", va="top")
    return figure


def marginals(view: View, caption: str) -> Figure:
    """The diagonal of the triangle alone."""
    panels = _Panels([view], view.names)
    figure, every = style.panels(len(view.names), 5, (2.1, 2.0))
    for axes, (name, scale) in zip(every, panels.scales.items(), strict=True):
        panels.single(axes, name)
        axes.set_xlabel(scale.label)
        scale.mark(axes.xaxis, crowded=True)
    figure.suptitle(with_doubt(caption, [view]), size=11)
    _shrink_long_labels(figure, 1.9)
    return figure


def with_doubt(caption: str, views: Sequence[View]) -> str:
    """`caption`, with a line for each sample that is too small to trust."""
    for view in views:
        if (ess := effective_size(view.weights)) < FEWEST_TO_SMOOTH:
            whose = f" of {view.label}" if len(views) > 1 else ""
            caption += f"\nThe effective sample size{whose} is only {ess:.1f}."
    return caption.strip()


def _keys(views: Sequence[View]) -> list[Any]:
    keys: list[Any] = [Patch(fc=style.MEDIUM, label="68%"), Patch(fc=style.LIGHT, label="95%")]
    if len(views) > 1:
        pairs = zip(views, style.COLOURS, strict=False)
        keys = [Patch(fc=(colour, 0.4), ec=colour, label=view.label) for view, colour in pairs]
    if any(view.has_prior for view in views):
        keys.append(Line2D([], [], label="prior", **style.PRIOR))
    if any(entry.truth is not None for view in views for entry in view.entries):
        keys.append(Line2D([], [], label="true value", **style.TRUTH))
    return keys


def _shrink_long_labels(figure: Figure, inches: float) -> None:
    for axes in figure.axes:
        for text in (axes.xaxis.label, axes.yaxis.label, axes.title):
            if text.get_text():
                length = max(text.get_window_extent().size) / figure.dpi
                text.set_fontsize(float(text.get_fontsize()) * min(inches / length, 1))
