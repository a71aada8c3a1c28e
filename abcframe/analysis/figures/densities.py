"""Marginal densities of a weighted sample, on grids and as drawn."""

import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from getdist import MCSamples, chains
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from abcframe.analysis.figures.scale import Scale
from abcframe.errors import InputError
from abcframe.model.parameters.constraints import Constraint
from abcframe.protocols import Array
from abcframe.protocols.population import effective_size

FEWEST_TO_SMOOTH = 10
"""An effective sample under this is drawn as a histogram."""
_FINE_BINS = 200
_COARSE_BINS = 31
_STEP_WIDTH = 0.5
"""The scale up to which a curve is evened out, as a share of its plain kernel bandwidth."""

Allowed = Callable[[Array, Array], NDArray[np.bool_]]


@dataclass(frozen=True)
class Density:
    """Values up to a constant, with one array axis for each parameter."""

    grids: tuple[Array, ...]
    values: Array
    binned: bool
    """Whether `grids` hold the edges of cells, and not the points of a smooth function."""
    allowed: Allowed | None = None
    """Whether drawn x and y keep the constraints on this pair alone, if there are any."""

    @property
    def heights(self) -> Array:
        """The probability per drawn length, of one parameter."""
        (grid,) = self.grids
        area = self.values @ np.diff(grid) if self.binned else np.trapezoid(self.values, grid)
        heights: Array = self.values / area
        return heights

    def level(self, share: float) -> float:
        """The greatest value that, with all above it, holds `share` of the probability."""
        ordered = np.sort(self.values, axis=None)[::-1]
        return float(ordered[np.searchsorted(np.cumsum(ordered), share * ordered.sum())])


class Densities:
    """GetDist's estimates where it applies, and weighted histograms where it does not.

    If `quick`, a pair gets a coarser grid, and a bandwidth from those of its two parameters in
    place of an optimised one.
    """

    def __init__(
        self,
        scales: Sequence[Scale],
        points: Array,
        weights: Array,
        constraints: Sequence[Constraint] = (),
        quick: bool = False,
    ) -> None:
        self._quick = quick
        self._smoothing: dict[int, float] = {}
        self._constraints = constraints
        self._scales = scales
        self._drawn = np.column_stack([s.place(x) for s, x in zip(scales, points.T, strict=True)])
        self._weights = weights
        self._ess = effective_size(weights)
        self._widths = np.array([np.ptp(scale.span) for scale in scales])
        self._starts = np.array([scale.span[0] for scale in scales])
        # An integer is spread over its cell, or the estimate would resolve the gaps between values.
        cells = [(s.entry.domain == "integer") / 10.0**s.power for s in scales]
        spread = self._drawn + np.random.default_rng(0).uniform(-0.5, 0.5, points.shape) * cells
        # GetDist has absolute tolerances, so it sees every axis as the unit interval.
        self._unit = (spread - self._starts) / self._widths

    def __call__(self, *columns: int) -> Density:
        """The density of one parameter, or of two."""
        # A far outlier would stretch GetDist's grid until the bulk fell into one cell.
        near = np.all(np.abs(self._unit[:, columns] - 0.5) < 1, axis=1) & (self._weights > 0)
        if all(map(self._bandwidth, columns)):
            # It gives up in many ways on samples such as those on a line or a few points.
            with suppress(Exception), _quiet():
                density = self._estimate(list(columns), near)
                if np.isfinite(density.values).all() and density.values.any():
                    return density
        return self._histogram(columns)

    def _bandwidth(self, column: int) -> float:
        """Silverman's, as a share of the axis; 0 for a parameter that is not to be smoothed."""
        if self._scales[column].cells or self._ess < FEWEST_TO_SMOOTH:
            return 0.0
        values = np.clip(self._unit[:, column], 0, 1)
        spread = float(np.sqrt(self._weights @ (values - self._weights @ values) ** 2))
        return spread * float(self._ess**-0.2) if spread > 1e-4 else 0.0

    def _estimate(self, columns: list[int], rows: Any) -> Density:
        names, starts, widths = "xy"[: len(columns)], self._starts[columns], self._widths[columns]
        bounds = (np.transpose([self._scales[i].bounds for i in columns]) - starts) / widths
        samples = MCSamples(
            samples=self._unit[rows][:, columns],
            weights=self._weights[rows] * len(self._weights),
            names=list(names),
            ranges=dict(zip(names, bounds.T.tolist(), strict=True)),
            sampler="uncorrelated",
            settings={"fine_bins_2D": 128, "ignore_rows": 0},
        )
        allowed = None
        if len(columns) == 1:
            found = samples.get1DDensity("x")
            bandwidth = samples.paramNames.parWithName("x").kde_h * len(found.x)
            self._smoothing[columns[0]] = bandwidth * found.spacing / samples.std("x")
            values = _without_steps(found.P, _STEP_WIDTH * bandwidth)
        else:
            allowed = self._allowed(columns)
            cut = partial(_cut, allowed, starts, widths) if allowed else None
            found = samples.get2DDensity("x", "y", mask_function=cut, **self._settings(columns))
            values = found.P.T
        grids = (starts[k] + widths[k] * getattr(found, name) for k, name in enumerate(names))
        return Density(tuple(grids), values, binned=False, allowed=allowed)

    def _settings(self, pair: Sequence[int]) -> dict[str, float]:
        if not self._quick:
            return {}
        for column in set(pair) - set(self._smoothing):
            self(column)
        # In standard deviations. For a normal sample GetDist's own choice is about twice as wide.
        narrower = min(self._smoothing.get(column, 0.25) for column in pair)
        return {"fine_bins_2D": 64, "smooth_scale_2D": min(max(2 * narrower, 0.2), 0.9)}

    def _allowed(self, columns: Sequence[int]) -> Allowed | None:
        scales = [self._scales[i] for i in columns]

        def allowed(constraints: Sequence[Constraint], *drawn: Array) -> NDArray[np.bool_]:
            values = {s.entry.name: s.values(x) for s, x in zip(scales, drawn, strict=True)}
            holds = np.ones(drawn[0].shape, bool)
            for constraint in constraints:
                holds &= constraint(values)
            return holds

        own = []
        for constraint in self._constraints:
            with suppress(InputError):  # it names a third parameter
                allowed([constraint], *self._drawn[:1, columns].T)
                own.append(constraint)
        return partial(allowed, own) if own else None

    def _histogram(self, columns: Sequence[int]) -> Density:
        grids, widths = [], []
        for column in columns:
            scale, bandwidth = self._scales[column], self._bandwidth(column)
            bins = _FINE_BINS if bandwidth else _COARSE_BINS
            low, high = scale.span
            if scale.cells:
                low, high = np.floor(low + 0.5) - 0.5, np.ceil(high - 0.5) + 0.5
                low = max(low, np.min(self._drawn[:, column]) - 0.5)
                high = min(high, np.max(self._drawn[:, column]) + 0.5)
                bins = round(high - low)
            else:
                low, high = max(low, scale.bounds[0]), min(high, scale.bounds[1])
            grids.append(np.linspace(low, high, bins + 1))
            widths.append(bandwidth * bins)
        counts = np.histogramdd(self._drawn[:, columns], grids, weights=self._weights)[0]
        return Density(tuple(grids), gaussian_filter(counts, widths, mode="reflect"), binned=True)


def _without_steps(curve: Array, width: float) -> Array:
    """`curve` without the step that each particle leaves where GetDist ends its kernel, at 2.5σ.

    Smoothing over `width` points, and adding back the smoothed residual, leaves any cubic as it
    is, so peaks get no wider (Tukey's twicing). Odd reflection keeps value and slope at a bound.
    """
    reach = int(8 * width) + 2
    padded = np.pad(curve, reach, mode="reflect", reflect_type="odd")
    smooth = gaussian_filter(padded, width)
    return np.maximum(smooth + gaussian_filter(padded - smooth, width), 0)[reach:-reach]


def _cut(
    allowed: Allowed,
    starts: Array,
    widths: Array,
    x: float,
    y: float,
    dx: float,
    dy: float,
    mask: Array,
) -> None:
    """Clear GetDist's `mask` (y, x), which lies on the unit square, where it is not `allowed`."""
    across, up = np.meshgrid(x + dx * np.arange(mask.shape[1]), y + dy * np.arange(mask.shape[0]))
    mask *= allowed(starts[0] + widths[0] * across, starts[1] + widths[1] * up)


@contextmanager
def _quiet() -> Iterator[None]:
    """GetDist prints as it loads samples, and logs each fallback of its own on the root logger."""
    root, silence, printing = logging.getLogger(), logging.NullHandler(), chains.print_load_details

    def foreign(record: logging.LogRecord) -> bool:
        return "getdist" not in record.pathname

    root.addFilter(foreign)
    root.addHandler(silence)  # or `logging.warning` would install one that stays
    chains.print_load_details = False
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        chains.print_load_details = printing
        root.removeHandler(silence)
        root.removeFilter(foreign)
