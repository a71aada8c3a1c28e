"""How one parameter is laid along an axis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import floor, log10
from typing import Self

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from abcframe.analysis.figures import style
from abcframe.analysis.statistics import quantiles
from abcframe.protocols import Array
from abcframe.storage.record import ParameterRecord

_MOST_CELLS = 40
"""An integer that spreads over more values than this is drawn as a real number."""
_MOST_NAMES = 15
_LONGEST_NAME = 14


@dataclass(frozen=True)
class Scale:
    """Drawn values are (value - offset) / 10**power; of the logarithm, for a log parameter."""

    entry: ParameterRecord
    offset: float
    power: int
    span: tuple[float, float]
    """The drawn values that the axis covers."""
    cells: bool
    """Whether each value has a unit cell of its own."""

    @classmethod
    def of(cls, entry: ParameterRecord, values: Array, weights: Array, margin: float) -> Self:
        """Covers the sample but for its far tails, the truth, and `margin` of that to each side."""
        unscaled = cls(entry, 0.0, 0, (0.0, 0.0), False)
        if entry.domain == "category":
            return cls(entry, 0.0, 0, (-0.5, len(entry.values) - 0.5), True)
        drawn = unscaled.place(values)
        low, first, third, high = quantiles(drawn, weights, [0.002, 0.25, 0.75, 0.998]).tolist()
        if third > first and not entry.parameter.discrete:  # tails as heavy as Cauchy's
            reach = 15 * (third - first)
            low, high = max(low, first - reach), min(high, third + reach)
        cells = entry.domain == "integer" and high - low < _MOST_CELLS
        bottom, top = unscaled.bounds
        truth = unscaled.truth
        if truth is not None:
            low, high = min(low, truth), max(high, truth)
            bottom, top = (-np.inf if truth < bottom else bottom), (np.inf if truth > top else top)
        size = max(abs(low), abs(high))
        if cells:
            room = 1.5
        elif high - low > 1e-12 * size:
            room = margin * (high - low)
        else:
            room = min(0.1 * size or 1.0, (top - bottom) / 10)
        low, high = max(low - room, bottom), min(high + room, top)
        offset = 0.0
        if high - low < 1e-3 * size:  # ticks would differ only in their last digits
            rounded = (round((low + high) / 2, n - floor(log10(size))) for n in range(17))
            offset = next((number for number in rounded if low <= number <= high), low)
        power = floor(log10(max(abs(low - offset), abs(high - offset))))
        power = 0 if cells or -2 <= power <= 3 else power
        span = (low - offset) / 10.0**power, (high - offset) / 10.0**power
        return cls(entry, offset, power, span, cells)

    @classmethod
    def covering(cls, scales: Sequence[Self]) -> Self:
        """One axis that spans all `scales`, which have one domain. It has the first one's name."""
        if len(scales) == 1 or scales[0].entry.domain == "category":
            return scales[0]
        ends = np.concatenate([scale.values(np.array(scale.span)) for scale in scales])
        lows, highs = zip(*(scale.entry.bounds for scale in scales), strict=True)
        update = {"bounds": (min(lows), max(highs)), "truth": None}
        entry = scales[0].entry.model_copy(update=update)
        return cls.of(entry, np.array([ends.min(), ends.max()]), np.ones(2), 0.0)

    def showing(self, entry: ParameterRecord) -> Self:
        """The same axis, with the bounds and the truth of `entry`."""
        return replace(self, entry=entry)

    def place(self, values: Array) -> Array:
        """Where `values` are drawn."""
        if self.entry.domain == "log":
            with np.errstate(divide="ignore"):
                values = np.log10(np.maximum(values, 0))
        placed: Array = (values - self.offset) / 10.0**self.power
        return placed

    def values(self, drawn: Array) -> Array:
        """The inverse of `place`."""
        values: Array = drawn * 10.0**self.power + self.offset
        return 10.0**values if self.entry.domain == "log" else values

    @property
    def bounds(self) -> tuple[float, float]:
        """The prior's, as drawn."""
        half = 0.5 * self.entry.parameter.discrete
        low, high = self.place(np.add(self.entry.bounds, (-half, half))).tolist()
        return low, high

    @property
    def truth(self) -> float | None:
        """Where the true value is drawn, if it is known."""
        entry = self.entry
        if entry.truth is None:
            return None
        value = entry.values.index(entry.truth) if entry.domain == "category" else entry.truth
        drawn = float(self.place(np.array(value, dtype=float)))
        return drawn if np.isfinite(drawn) else None

    @property
    def label(self) -> str:
        text = style.label(self.entry.name, self.entry.latex)
        if self.entry.domain == "log":
            text = rf"$\log_{{10}}\,${text}"
        if self.offset:
            text = f"{text} {'−' if self.offset > 0 else '+'} {_number(abs(self.offset))}"
            text = f"({text})" if self.power else text
        return f"{text} / $10^{{{self.power}}}$" if self.power else text

    def name(self, place: int) -> str:
        """That of a category, as drawn."""
        return style.plain(self.entry.values[place], _LONGEST_NAME)

    def mark(self, axis: Axis, crowded: bool, most: int = 6) -> None:
        """Put ticks on `axis`. If it is `crowded` by its neighbours, none lie at its very ends."""
        ticks = min(5 if crowded else 6, most)
        low, high = self.span
        if self.entry.domain == "category":
            places = range(0, len(self.entry.values), len(self.entry.values) // _MOST_NAMES + 1)
            names = [self.name(place) for place in places]
            axis.set_ticks(list(places), names)
            if len(names) * (max(map(len, names)) + 0.5) > 4.5 * ticks and axis is axis.axes.xaxis:
                axis.set_tick_params(labelrotation=90)
            return
        inset = (0.04 if crowded else -1e-9) * (high - low)
        locator = MaxNLocator(ticks, steps=[1, 2, 4, 5, 10], integer=self.cells, min_n_ticks=2)
        found = locator.tick_values(low + inset, high - inset)
        axis.set_ticks([tick for tick in found if low + inset <= tick <= high - inset])
        axis.set_major_formatter(ScalarFormatter(useOffset=False))


def _number(value: float) -> str:
    digits, _, power = np.format_float_scientific(value, trim="-").partition("e")
    if -3 <= int(power) <= max(4, len(digits)):
        return f"{value:.15g}"
    return "$" + rf"{digits}\times" * (digits != "1") + f"10^{{{int(power)}}}$"
