"""The abundance of dark-matter halos. Masses are M500c in M☉/h."""

import math
from functools import cache

import numpy as np

from abcframe import Array
from abcframe_numcosmo import cosmology, power
from abcframe_numcosmo.parameters import Models
from abcframe_numcosmo.power import LN_R

OVERDENSITY = 500.0
"""A halo's mean density in units of the critical density at its redshift."""

SMALLEST_SIGMA = 0.25
"""Below this σ the multiplicity is under 10⁻⁸, and the sky holds no halo."""

TINKER_TABLE = np.array(
    [
        [200, 300, 400, 600, 800, 1200, 1600, 2400, 3200],
        [0.186, 0.200, 0.212, 0.218, 0.248, 0.255, 0.260, 0.260, 0.260],
        [1.47, 1.52, 1.56, 1.61, 1.87, 2.13, 2.30, 2.53, 2.66],
        [2.57, 2.25, 2.05, 1.87, 1.59, 1.51, 1.46, 1.44, 1.41],
        [1.19, 1.27, 1.34, 1.45, 1.58, 1.80, 1.97, 2.24, 2.44],
    ]
)
"""Δ in units of the mean density, then A, a, b and c (Tinker et al. 2008, Table 2)."""


class Halos:
    """The halos of a batch of models at the redshifts with logarithms `ln_1pz` (redshifts,)."""

    def __init__(self, models: Models, ln_1pz: Array) -> None:
        self.models, self.ln_1pz = models, ln_1pz
        self._density = cosmology.CRITICAL_DENSITY * cosmology.omega_m(models)
        self._ln_unit_sphere = np.log(4 * math.pi / 3 * self._density)  # the mass within 1 Mpc/h
        self._ln_sigma = power.ln_sigma(models)
        self._slope = np.gradient(self._ln_sigma, -3 * LN_R.step, axis=1)
        self._ln_growth = cosmology.ln_growth(models, ln_1pz)

    def heaviest(self) -> Array:
        """The ln M above which there is no halo at any redshift, shape (models, 1)."""
        nodes = (self._ln_sigma > math.log(SMALLEST_SIGMA)).sum(axis=1, keepdims=True)
        ln_m: Array = self._ln_unit_sphere + 3 * (LN_R.low + LN_R.step * nodes)
        return ln_m

    def fluctuation(self, ln_m: Array) -> tuple[Array, Array]:
        """ln σ(M, z) and -dlnσ/dlnM, for `ln_m` that broadcasts to (models, redshifts, masses)."""
        first_node = self._ln_unit_sphere[..., None] + 3 * LN_R.low
        position = np.clip((ln_m - first_node) * (1 / (3 * LN_R.step)), 0, LN_R.size - 1)
        below = np.floor(position)
        position -= below
        row_start = LN_R.size * np.arange(len(self._ln_sigma))[:, None, None]
        index = below.astype(np.intp) + row_start
        today, slope = (
            table.take(index) + position * np.diff(table, append=table[:, -1:]).take(index)
            for table in (self._ln_sigma, self._slope)
        )
        return today + self._ln_growth[..., None], slope

    def mass_function(self, ln_m: Array) -> Array:
        """The comoving dn/dlnM in (h/Mpc)³, shape (models, redshifts, masses).

        Ishida et al. 2015, equation A.1.
        """
        ln_sigma, slope = self.fluctuation(ln_m)
        delta = OVERDENSITY / cosmology.matter_fraction(self.models, self.ln_1pz)
        f = multiplicity(ln_sigma, delta[..., None], self.ln_1pz[:, None])
        return f * slope * np.exp(np.log(self._density[..., None]) - ln_m)


def multiplicity(ln_sigma: Array, delta: Array, ln_1pz: Array) -> Array:
    """f(σ) for halos of `delta` times the mean density (Tinker et al. 2008, equations 3, 5-8)."""
    ln_deltas, coefficients = _tinker_splines()
    ln_delta = np.log(delta)
    amplitude, a, b, c = (np.interp(ln_delta, ln_deltas, row) for row in coefficients)
    alpha = 10 ** -((0.75 / np.log10(delta / 75)) ** 1.2)
    amplitude = amplitude * np.exp(-0.14 * ln_1pz)
    a = a * np.exp(-0.06 * ln_1pz)
    ln_b = np.log(b) - alpha * ln_1pz
    # Capped, because denormal numbers are many times slower to compute with.
    cutoff = np.exp(np.maximum(-c * np.exp(-2 * ln_sigma), -200))
    f: Array = amplitude * (np.exp(a * (ln_b - ln_sigma)) + 1) * cutoff
    return f


@cache
def _tinker_splines() -> tuple[Array, Array]:
    """Closely spaced ln Δ (n,), and the natural cubic splines of the coefficients there (4, n)."""
    knots = np.log(TINKER_TABLE[0])

    def basis(x: Array) -> Array:
        return np.column_stack([np.abs(x[:, None] - knots) ** 3, np.ones_like(x), x])

    straight_ends = np.pad([np.ones_like(knots), knots], ((0, 0), (0, 2)))
    values = np.pad(TINKER_TABLE[1:].T, ((0, 2), (0, 0)))
    weights = np.linalg.solve(np.vstack([basis(knots), straight_ends]), values)
    ln_deltas = np.linspace(knots[0], knots[-1], 512)
    return ln_deltas, np.ascontiguousarray((basis(ln_deltas) @ weights).T)
