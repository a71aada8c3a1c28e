"""What a survey sees of the halos: a photometric redshift, and a measure of mass.

The integrals of Ishida et al. 2015, equation A.10, are linear in the halo counts. Each is a
response matrix from the nodes of a true quantity to the tents of an observed one.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from abcframe import Array
from abcframe_numcosmo import cosmology
from abcframe_numcosmo.counts import Counts, into_tents
from abcframe_numcosmo.fields import Fields
from abcframe_numcosmo.grid import STENCIL, Grid, gauss_legendre
from abcframe_numcosmo.halos import Halos
from abcframe_numcosmo.parameters import Models

PIVOT_MASS = 3e14
"""In M☉/h."""

PIVOT_REDSHIFT = 0.6

NOISE_REACH = 7.0
"""Standard deviations of noise to follow: faint halos outnumber clusters by millions."""


@dataclass(frozen=True)
class Redshifts:
    """Photometric redshifts from `low` to `high`, with Gaussian errors of `sigma` (1 + z)."""

    low: float
    high: float
    sigma: float

    @cached_property
    def true(self) -> Grid:
        """Nodes in ln(1 + z) over the true redshifts that can scatter in."""
        low, high = self._sources(np.array([self.low, self.high]), 4.5 * self.sigma)
        # Small errors also show the kink where Δ leaves Tinker's table.
        step = 0.015 + min(self._detail, self.sigma)
        return Grid.spanning(math.log1p(low[0]), math.log1p(high[1]), step)

    @cached_property
    def observed(self) -> Grid:
        """Nodes in the photometric redshift."""
        return Grid.spanning(self.low, self.high, self._detail)

    @property
    def _detail(self) -> float:
        """Counts rise as z² from z = 0, which takes close nodes unless the errors blur it."""
        return min(max(0.005, self.sigma / 2, self.low / 6), 0.05)

    @cached_property
    def response(self) -> Array:
        """From dN/dz at the true nodes to the observed tents (equation A.8)."""
        sigma = max(self.sigma, 1e-9)

        def density(z_phot: Array) -> Array:
            low, high = self._sources(z_phot, 6 * sigma)
            ends = np.clip(np.log1p([low, high]), self.true.low, self.true.high)
            ln_1pz, weights = gauss_legendre(ends[0], ends[1], 64)
            error = (1 + z_phot[:, None]) * np.exp(-ln_1pz) - 1
            return self.true.sums(ln_1pz, weights * _normal(error / sigma) / sigma)

        return into_tents(self.observed, density)

    def _sources(self, z_phot: Array, error: float) -> tuple[Array, Array]:
        """The least and greatest true redshifts within `error` (1 + z) of `z_phot`."""
        # Errors grow with z and can reach from any redshift, but the early universe has no halos.
        return np.maximum((1 + z_phot) / (1 + error) - 1, 0), (1 + z_phot) / max(1 - error, 0.2) - 1


@dataclass(frozen=True)
class Significance:
    """The detection significance ξ ≥ `xi_min` of the halos with ζ ≥ `zeta_min`."""

    xi_min: float
    zeta_min: float
    fields: Fields | None = None
    """Both cuts apply to ζ times the field's depth."""

    def to_axis(self, xi: Array) -> Array:
        """ξ on the axis of the counts, where even nodes crowd at the threshold, as clusters do."""
        axis: Array = np.log1p(np.log(np.maximum(xi / self.xi_min, 1)))
        return axis

    def from_axis(self, axis: Array) -> Array:
        xi: Array = self.xi_min * np.exp(np.exp(axis) - 1)
        return xi

    def observe(self, halos: Halos) -> tuple[Grid, Array, Array]:
        """The axis, the halos per volume at nodes in ln ζ, and the response from those to it."""
        models = halos.models
        slope, scatter = models["b_sz"], models["d_sz"]
        at_pivot = ln_zeta_at_pivot_mass(models, halos.ln_1pz)
        if self.fields:
            at_pivot = at_pivot + math.log(max(self.fields.depths))
        brightest = at_pivot + slope * (halos.heaviest() - math.log(PIVOT_MASS))
        # Halos scatter up from where they are more numerous, which shifts the Gaussian's peak.
        reach = 4.5 * scatter + 2 * scatter**2 / slope
        ln_zeta = self._nodes(slope.min(), reach.max(), (brightest + scatter).max())

        # Each redshift has its own masses: those that the scaling relation puts on the nodes.
        per_ln_zeta = 1 / slope[..., None]
        ln_m = (math.log(PIVOT_MASS) - at_pivot / slope)[..., None] + per_ln_zeta * ln_zeta.nodes
        axis, noise = _noise_response(self, ln_zeta)
        response = _scattered(noise, ln_zeta, scatter) * per_ln_zeta
        return axis, halos.mass_function(ln_m), response

    def _nodes(self, slope: float, reach: float, brightest: float) -> Grid:
        """Nodes in ln ζ. They are rounded, so that few grids occur and their responses are kept."""
        step = 0.16 / 2 ** max(0, math.ceil(-math.log2(slope / 0.9)))
        faintest = math.log(self.zeta_min)
        brightest = max(brightest, math.log(max(self.xi_min, self.zeta_min) + NOISE_REACH))
        below = STENCIL // 2 + 2 * math.ceil(reach / step / 2)
        above = 4 * math.ceil((brightest - faintest) / step / 4)
        return Grid(faintest - below * step, faintest + above * step, below + above + 1)


@dataclass(frozen=True)
class TrueMass:
    """The mass itself, from `low` to `high` in M☉/h."""

    low: float
    high: float

    def to_axis(self, ln_m: Array) -> Array:
        return ln_m

    def from_axis(self, axis: Array) -> Array:
        return axis

    def observe(self, halos: Halos) -> tuple[Grid, Array, Array]:
        """The axis, the halos per volume at nodes in ln M, and the response from those to it."""
        true, observed, response = self._response
        return observed, halos.mass_function(true.nodes), response

    @cached_property
    def _response(self) -> tuple[Grid, Grid, Array]:
        ends = math.log(self.low), math.log(self.high)
        true, observed = Grid.spanning(*ends, 0.1), Grid.spanning(*ends, 0.04)
        return true, observed, into_tents(observed, true.interpolation)


@dataclass(frozen=True)
class Survey:
    """`area` square degrees of sky, and how clusters are measured and selected there."""

    area: float
    redshifts: Redshifts
    observable: Significance | TrueMass

    def counts(self, models: Models) -> Counts:
        """The expected clusters over z and the observable's axis (equations A.5, A.10)."""
        ln_1pz = self.redshifts.true.nodes
        columns, per_volume, response = self.observable.observe(Halos(models, ln_1pz))
        volume = cosmology.steradians(self.area) * cosmology.volume_element(models, ln_1pz)
        tents = (self.redshifts.response.T * volume[:, None, :]) @ per_volume @ response
        # Interpolation can undershoot zero, far out where nothing is expected.
        return Counts(self.redshifts.observed, columns, np.maximum(tents, 0, out=tents))

    def draw(self, models: Models, rng: Generator) -> list[Array]:
        """A catalogue (clusters, 2) of z and the observable for each model."""
        clusters, sizes = self.counts(models).draw(rng)
        clusters[1] = self.observable.from_axis(clusters[1])
        return [clusters.T[start:end] for start, end in pairwise([0, *sizes.cumsum()])]

    def expected(self, models: Models, z_edges: Array, edges: Array) -> Array:
        """The mean counts between the edges, shape (models, z bins, observable bins)."""
        return self.counts(models).binned(z_edges, self.observable.to_axis(edges))


def ln_zeta_at_pivot_mass(models: Models, ln_1pz: Array) -> Array:
    """The mean ln ζ of a halo of `PIVOT_MASS`, shape (models, redshifts) (equation A.9)."""
    rate = cosmology.expansion_rate(models, np.append(ln_1pz, math.log1p(PIVOT_REDSHIFT)))
    ln_zeta: Array = np.log(models["a_sz"]) + models["c_sz"] * np.log(rate[:, :-1] / rate[:, -1:])
    return ln_zeta


def _scattered(response: Array, ln_zeta: Grid, scatter: Array) -> Array:
    """For each model, the `response` (size, tents) to ln ζ before its scatter (equation A.11)."""
    variance = (scatter / ln_zeta.step) ** 2
    nodes = np.arange(ln_zeta.size)
    gaussian = _normal(nodes / np.sqrt(np.maximum(variance, 1 / 3)))
    gaussian /= 2 * gaussian.sum(axis=1, keepdims=True) - gaussian[:, :1]
    # A narrow Gaussian falls between the nodes. Three weights with its variance stand for it.
    narrow = (nodes == 0) * (1 - variance) + (nodes == 1) * variance / 2
    by_offset = np.where(variance < 1 / 3, narrow, gaussian)
    offsets = np.abs(nodes[:, None] - nodes)
    return np.array([weights.take(offsets) @ response for weights in by_offset])


@lru_cache(maxsize=64)
def _noise_response(cuts: Significance, ln_zeta: Grid) -> tuple[Grid, Array]:
    """The axis of ξ, and the matrix from dN/dlnζ to its tents (equation A.12)."""

    def density(axis: Array) -> Array:
        xi = cuts.from_axis(axis)
        mean_xi = np.maximum([xi - NOISE_REACH, xi + NOISE_REACH], 0)
        ends = np.log(np.maximum(mean_xi**2 - 3, cuts.zeta_min**2)) / 2
        low, high = np.minimum(ends, ln_zeta.high)
        points, weights = gauss_legendre(low, high, 48)
        noise = xi[:, None] - np.sqrt(np.exp(2 * points) + 3)
        xi_per_axis = xi * np.exp(axis)
        return ln_zeta.sums(points, weights * _normal(noise) * xi_per_axis[:, None])

    # Faint halos add a steep Gaussian tail above the threshold, which takes closer nodes.
    step = 0.05 if cuts.zeta_min >= 2 else 0.025
    # So does the edge that a high cut on ζ leaves in ξ, which is only as wide as the noise.
    edge = 1 / (cuts.zeta_min * (1 + math.log(max(cuts.zeta_min / cuts.xi_min, 1))))
    step = min(step, max(edge / 3, 0.002))
    axis = Grid.spanning(0.0, float(cuts.to_axis(np.exp(ln_zeta.nodes))[-1]), step)
    response = into_tents(axis, density)
    return axis, cuts.fields.average(ln_zeta) @ response if cuts.fields else response


def _normal(x: Array) -> Array:
    """The standard normal density, kept above the slow denormal numbers."""
    density: Array = np.exp(-np.minimum(x * x / 2, 100)) / math.sqrt(2 * math.pi)
    return density
