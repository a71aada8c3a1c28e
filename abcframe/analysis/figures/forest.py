"""Many parameters at a glance: a row for each, with its median and central intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from abcframe.analysis.figures import style
from abcframe.analysis.figures.scale import Scale
from abcframe.analysis.figures.triangle import with_doubt
from abcframe.analysis.figures.view import View, all_names, shared_scale
from abcframe.analysis.statistics import quantiles
from abcframe.model.parameters.vectors import stem

_LEVELS = (0.025, 0.975, 0.16, 0.84, 0.5)
_LEAST_SHARE = 0.12
"""Neighbours share an axis while each of them keeps this much of it."""
_TALLEST = 11.0
_WIDTH, _LABELS, _GAP = 4.6, 1.5, 0.42
"""In inches: a column's height, its axes' width, the room beside them and that below each."""
_TRUTH: dict[str, Any] = {"color": style.ACCENT, "marker": "x", "ms": 5, "mew": 1.2, "ls": ""}
_TIGHT: dict[str, Any] = {"fontsize": 10, "handlelength": 1.2, "columnspacing": 1.0}


@dataclass(frozen=True)
class _Block:
    """Parameters on one axis."""

    scale: Scale
    rows: Sequence[Scale]

    @property
    def caption(self) -> str:
        """What the axis shows, if that is not the value itself."""
        entry = self.scale.entry
        if entry.domain != "log" and not self.scale.offset and not self.scale.power:
            return ""
        return self.scale.showing(entry.model_copy(update={"name": "value", "latex": None})).label


def forest(views: Sequence[View], caption: str = "", names: Sequence[str] = ()) -> Figure:
    """A category has a dot at each of its values, whose area is that value's probability."""
    row = 0.12 + 0.11 * len(views)
    scales = [shared_scale(views, name, 0.03) for name in names or all_names(views)]
    blocks = _blocks(scales, int((_TALLEST - 2 * _GAP) / row))
    heights = [row * (len(block.rows) + 0.4) for block in blocks]
    spaces = [h + _GAP + 0.2 * bool(b.caption) for h, b in zip(heights, blocks, strict=True)]
    even = sum(spaces) / ceil(sum(spaces) / _TALLEST)
    columns = [int((end - s / 2) / even) for end, s in zip(np.cumsum(spaces), spaces, strict=True)]
    caption, keys = with_doubt(caption, views), _keys(views)
    above = 0.22 * len(caption.splitlines()) + 0.1
    across = 5 if len(views) == 1 else 2
    top = above + 0.22 * ceil(len(keys) / across) + 0.15
    width = (max(columns) + 1) * (_LABELS + _WIDTH) + 0.3
    height = top + np.bincount(columns, spaces).max()
    figure, used = style.StyledFigure((width, height)), dict.fromkeys(columns, top)
    for block, tall, space, column in zip(blocks, heights, spaces, columns, strict=True):
        left, bottom = _LABELS + column * (_LABELS + _WIDTH), height - used[column] - tall
        axes = figure.add_axes((left / width, bottom / height, _WIDTH / width, tall / height))
        _draw_block(axes, block, views)
        used[column] += space
    anchor = (_LABELS + width) / 2 / width, 1 - above / height
    figure.legend(handles=keys, loc="upper center", bbox_to_anchor=anchor, ncols=across, **_TIGHT)
    figure.text(anchor[0], 1 - 0.08 / height, caption, ha="center", va="top")
    return figure


def _blocks(scales: Sequence[Scale], most: int) -> list[_Block]:
    """A vector's elements on one axis, and other neighbours too if they are alike in size."""
    groups: list[list[Scale]] = []
    for scale in scales:
        if groups and _belongs(scale, groups[-1]):
            groups[-1].append(scale)
        else:
            groups.append([scale])
    blocks = []
    for group in groups:
        shared, size = Scale.covering(group), ceil(len(group) / ceil(len(group) / most))
        blocks += [_Block(shared, group[i : i + size]) for i in range(0, len(group), size)]
    return blocks


def _belongs(scale: Scale, group: Sequence[Scale]) -> bool:
    entry, first = scale.entry, group[0].entry
    if (entry.domain, entry.values) != (first.domain, first.values):
        return False
    if stem(entry.name) != entry.name or stem(first.name) != first.name:
        return stem(entry.name) == stem(first.name)
    if entry.domain == "category":
        return True
    shared = Scale.covering([*group, scale])
    widths = [np.ptp(shared.place(each.values(np.array(each.span)))) for each in (*group, scale)]
    return bool(min(widths) > _LEAST_SHARE * np.ptp(shared.span))


def _draw_block(axes: Axes, block: _Block, views: Sequence[View]) -> None:
    pitch = 0.75 / len(views)
    for k, (view, colour) in enumerate(zip(views, style.COLOURS, strict=False)):
        for place, row in enumerate(block.rows):
            if row.entry.name in view.names:
                y = place + pitch * (k - (len(views) - 1) / 2)
                _draw_row(axes, block.scale, view, view.names.index(row.entry.name), y, colour)
    for place in range(len(block.rows) - 1) if len(views) > 1 else ():
        axes.axhline(place + 0.5, color=style.BAND, lw=0.6, zorder=0)
    labels = [style.label(row.entry.name, row.entry.latex) for row in block.rows]
    axes.set_yticks(range(len(labels)), labels, size=11)
    for text in axes.get_yticklabels():
        length = text.get_window_extent().width / axes.figure.dpi
        text.set_fontsize(11 * min((_LABELS - 0.25) / length, 1))
    axes.tick_params(axis="y", length=0)
    axes.set(xlim=block.scale.span, ylim=(len(labels) - 0.3, -0.7))
    axes.set_xlabel(block.caption, size=11, labelpad=1)
    block.scale.mark(axes.xaxis, crowded=False)
    axes.xaxis.set_tick_params(labelrotation=0)


def _draw_row(axes: Axes, shared: Scale, view: View, column: int, y: float, colour: str) -> None:
    scale, values = shared.showing(view.entries[column]), view.points[:, column]
    draws = view.prior_draws(column)
    if scale.entry.domain == "category":
        shares = np.bincount(values.astype(int), view.weights, len(scale.entry.values))
        axes.scatter(np.arange(len(shares)), np.full(len(shares), y), 160 * shares, colour, lw=0)
    else:
        ends = scale.place(quantiles(values, view.weights, _LEVELS))
        if draws is not None:
            wide = scale.place(np.quantile(draws, _LEVELS[:2]))
            axes.plot(wide, [y, y], color=style.BAND, lw=7, solid_capstyle="butt", zorder=1)
        axes.plot(ends[:2], [y, y], color=colour, lw=1.0, solid_capstyle="butt")
        axes.plot(ends[2:4], [y, y], color=colour, lw=3.2, solid_capstyle="butt")
        axes.plot(ends[4], y, "o", color=colour, mfc="white", ms=4.5)
    if scale.truth is not None:
        axes.plot(scale.truth, y, **_TRUTH)


def _keys(views: Sequence[View]) -> list[Line2D]:
    ink = style.DARK if len(views) == 1 else style.GREY
    keys = [
        Line2D([], [], color=colour, lw=3.2, label=view.label)
        for view, colour in zip(views, style.COLOURS, strict=False)
        if len(views) > 1
    ]
    keys += [
        Line2D([], [], color=ink, marker="o", mfc="white", ms=4.5, ls="", label="median"),
        Line2D([], [], color=ink, lw=3.2, label="68%"),
        Line2D([], [], color=ink, lw=1.0, label="95%"),
    ]
    if any(view.has_prior for view in views):
        keys.append(
            Line2D([], [], color=style.BAND, lw=7, solid_capstyle="butt", label="95% of the prior")
        )
    if any(entry.truth is not None for view in views for entry in view.entries):
        keys.append(Line2D([], [], label="true value", **_TRUTH))
    return keys
