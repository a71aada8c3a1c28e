"""A flat universe of matter and dark energy with a constant w: expansion, volume and growth.

Functions of redshift take ln(1 + z), shape (n,), and return shape (models, n).
"""

import math
from functools import cache, lru_cache

import numpy as np

from abcframe import Array
from abcframe_numcosmo.grid import Grid
from abcframe_numcosmo.parameters import Models

HUBBLE_DISTANCE = 2997.92458
"""c / H0 in Mpc/h."""

CRITICAL_DENSITY = 2.77536627e11
"""3 H0² / 8πG in (M☉/h) / (Mpc/h)³."""

LN_A = Grid(-6.0, 0.0, 96)
"""The logarithms of the scale factor over which the history is integrated."""


def omega_m(models: Models) -> Array:
    """The matter density today in units of the critical one, shape (models, 1)."""
    return models["omega_c"] + models["omega_b"]


def matter_fraction(models: Models, ln_1pz: Array) -> Array:
    """Ωm(z), the matter density in units of the critical density at z."""
    today = omega_m(models)
    fraction: Array = today / (today + (1 - today) * np.exp(3 * models["w"] * ln_1pz))
    return fraction


def expansion_rate(models: Models, ln_1pz: Array) -> Array:
    """E(z) = H(z) / H0 (Ishida et al. 2015, equation A.7)."""
    return np.sqrt(omega_m(models) * np.exp(3 * ln_1pz) / matter_fraction(models, ln_1pz))


def volume_element(models: Models, ln_1pz: Array) -> Array:
    """The comoving dV/dz per steradian, in (Mpc/h)³ (Ishida et al. 2015, equation A.6)."""
    ln_a = LN_A.nodes
    per_ln_a = np.exp(-ln_a) / expansion_rate(models, -ln_a)
    distance = per_ln_a @ _integral_until_today(tuple(ln_1pz))
    return HUBBLE_DISTANCE**3 * distance**2 / expansion_rate(models, ln_1pz)


def ln_growth(models: Models, ln_1pz: Array) -> Array:
    """ln D(z), the linear growth factor with D(0) = 1."""
    return -_growth_rate(models) @ _integral_until_today(tuple(ln_1pz))


def _growth_rate(models: Models) -> Array:
    """f = dlnD/dlna at the nodes of `LN_A`, from f' + f² + friction f = 3/2 Ωm(a).

    The hypergeometric solution overflows as w → 0. Newton's method does not, and each of its steps
    is a linear equation that an integrating factor solves.
    """
    matter = matter_fraction(models, -LN_A.nodes)
    friction = 0.5 - 1.5 * models["w"] * (1 - matter)
    # The growing mode if Ωm stood still, as it does at early times and for w = 0.
    rate: Array = np.sqrt(friction**2 / 4 + 1.5 * matter) - friction / 2
    earliest, integral = rate[:, :1], _integral_from_start()
    for _ in range(2):
        factor = np.exp((2 * rate + friction) @ integral)
        rate = (earliest + (factor * (1.5 * matter + rate**2)) @ integral) / factor
    return rate


@cache
def _integral_from_start() -> Array:
    return LN_A.antiderivative()


@lru_cache(maxsize=16)
def _integral_until_today(ln_1pz: tuple[float, ...]) -> Array:
    """The matrix from a function at the nodes of `LN_A` to its integrals from each redshift."""
    from_start = _integral_from_start()
    return (from_start[:, -1:] - from_start) @ LN_A.interpolation(-np.array(ln_1pz))


def steradians(square_degrees: float) -> float:
    return square_degrees * math.radians(1) ** 2
