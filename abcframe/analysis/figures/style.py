"""The look that all figures share, safe text, and saving."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from math import ceil
from pathlib import Path
from typing import Any, BinaryIO

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullFormatter, StrMethodFormatter

from abcframe.protocols import Array
from abcframe.storage.atomic import replacing

DARK = "#1b4f80"
MEDIUM = "#4f8fc4"
LIGHT = "#b9d5ec"
ACCENT = "#d1492e"
GREY = "#6b6b6b"
BAND = "#e4e4e4"
FILLS = (LIGHT, MEDIUM)
"""Of the 95% region, and of the 68% region."""
TRUTH: dict[str, Any] = {"color": ACCENT, "lw": 1.0, "ls": (0, (4, 2))}
PRIOR: dict[str, Any] = {"color": GREY, "lw": 1.2, "ls": (0, (1, 1.2)), "zorder": 3}
COLOURS = (DARK, "#e08a1e", "#2a9d6f", "#8461a8", "#56b4e9", "#8c564b", "#d667a9", "#222222")
"""Of runs or parameters that are drawn together. None is that of the truth or the prior."""

_FONT = "STIXGeneral"
_DOTS_PER_INCH = 200
_MOST_DOTS = 6000
_MOST_PANELS_CROPPED = 60
_STYLE: dict[str, Any] = {
    "font.family": _FONT,
    "mathtext.fontset": "stix",
    "font.size": 11,
    "axes.labelsize": 13,
    "axes.titlesize": 11,
    "axes.linewidth": 0.7,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 5),
    "xtick.labelsize": 10,
    "ytick.labelsize": 10,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "legend.frameon": False,
    "legend.columnspacing": 1.4,
    "legend.handletextpad": 0.5,
    "figure.constrained_layout.w_pad": 0.07,
    "figure.constrained_layout.h_pad": 0.06,
    "lines.linewidth": 1.4,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


@contextmanager
def styled() -> Iterator[None]:
    """Make and save figures inside this. The user's own settings, such as usetex, do not apply."""
    with matplotlib.style.context(["default", _STYLE]):
        yield


class StyledFigure(Figure):
    """A figure that keeps its look wherever it is drawn, and that a notebook shows without pyplot.

    Matplotlib makes ticks only as it draws, from the settings of that moment.
    """

    def draw(self, renderer: Any) -> None:
        with styled():
            super().draw(renderer)

    def get_tightbbox(self, *arguments: Any, **options: Any) -> Any:
        with styled():
            return super().get_tightbbox(*arguments, **options)

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=100, bbox_inches="tight")
        return content.getvalue()


def plain(text: object, longest: int = 40) -> str:
    """`text` so that matplotlib draws it as it stands, shortened if it would crowd a figure."""
    shown = "".join(c if ord(c) in _glyphs() else ascii(c)[1:-1] for c in str(text))
    if len(shown) > longest:
        shown = f"{shown[: longest - 1]}…"
    return shown.replace("$", r"\$")


def label(name: str, latex: str | None) -> str:
    """`latex` if mathtext can draw it, and otherwise the plain `name`."""
    if not latex or not latex.strip("$ "):
        return plain(name)
    text = latex if "$" in latex.replace(r"\$", "") else f"${latex}$"
    return text if drawable(text) else plain(name)


def drawable(text: str) -> bool:
    """Whether mathtext can draw `text`, which has its mathematics between dollars."""
    if not _glyphs().issuperset(map(ord, text)):
        return False
    try:
        with styled():
            MathTextParser("path").parse(text)
    except (ValueError, RecursionError):
        return False
    return True


@cache
def _glyphs() -> frozenset[int]:
    """The characters that the font has. Any other would be drawn as the same empty box."""
    regular = FontProperties(family=[_FONT], style="normal", weight="normal")
    return frozenset(get_font(findfont(regular)).get_charmap())


def spans_decades(values: Array) -> bool:
    """Whether the finite `values` are all positive, and better seen on a logarithmic axis."""
    finite = values[np.isfinite(values)]
    return bool(len(finite) and 0 < 20 * finite.min() < finite.max())


def mark_logarithmic(axis: Axis) -> None:
    """Number a logarithmic `axis` whose limits are settled.

    Over a short range matplotlib numbers the minor ticks, which collide and read like 2×10⁰.
    """
    low, high = axis.get_view_interval()
    axis.set_minor_formatter(NullFormatter())
    decimal = low > 1e-3 and high < 1e4
    if decimal:
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    if high < 300 * low:
        roomy = (decimal and low > 1e-2) or high < 10 * low
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if roomy else (1, 3)))
        if not decimal:
            axis.set_major_formatter(LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf)))


def panels(count: int, across: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    """`count` panels of `size` inches, in even rows of at most `across`, with room for a legend."""
    rows = ceil(count / across)
    columns = ceil(count / rows)
    inches = max(size[0] * columns, 5.0), size[1] * rows + 0.4
    figure = StyledFigure(inches, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def legend_above(figure: Figure, title: str | None = None) -> None:
    """One legend for all that is labelled in any panel."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, texts = axes.get_legend_handles_labels()
        entries |= dict(zip(texts, handles, strict=True))
    across = max(int(figure.get_figwidth() / 1.6), 2)
    if entries:
        figure.legend(
            entries.values(), entries, loc="outside upper center", ncols=across, title=title
        )


def save(figure: Figure, path: Path) -> None:
    """Write `figure` in the format that the suffix of `path` names."""
    with replacing(path) as partial:
        render(figure, partial, path.suffix[1:])


def render(figure: Figure, file: Path | BinaryIO, kind: str) -> None:
    dots = min(_DOTS_PER_INCH, _MOST_DOTS / max(figure.get_size_inches()))
    # Cropping draws the figure a second time.
    crop = "tight" if len(figure.axes) <= _MOST_PANELS_CROPPED else None
    figure.savefig(file, format=kind, dpi=dots, bbox_inches=crop)
