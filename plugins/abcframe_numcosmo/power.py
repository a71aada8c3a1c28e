"""The linear matter power spectrum today, and its variance in spheres."""

import math
from functools import cache

import numpy as np

from abcframe import Array
from abcframe_numcosmo.cosmology import omega_m
from abcframe_numcosmo.grid import Grid
from abcframe_numcosmo.parameters import Models

T_CMB = 2.725
"""In kelvin."""

LN_K = Grid.spanning(math.log(5e-4), math.log(150), 0.08)
"""Logarithms of wavenumbers in h/Mpc, close enough to follow the baryon wiggles."""

_NODE_OF_8 = 110
LN_R = Grid(math.log(8) - 0.04 * _NODE_OF_8, math.log(8) + 0.04 * 85, _NODE_OF_8 + 86)
"""Logarithms of radii from 0.1 to 240 Mpc/h, close enough for linear interpolation."""


def transfer(models: Models, k_h: Array) -> Array:
    """T(k) with baryon wiggles, shape (models, n), at wavenumbers `k_h` (n,) in h/Mpc.

    Equation numbers are those of Eisenstein & Hu 1998, whose lengths are in Mpc.
    """
    h = models["h0"] / 100
    k = k_h * h
    matter, baryons = omega_m(models) * h**2, models["omega_b"] * h**2
    f_b = models["omega_b"] / omega_m(models)
    f_c = models["omega_c"] / omega_m(models)
    theta = T_CMB / 2.7

    z_eq = 2.5e4 * matter / theta**4  # 2
    k_eq = 7.46e-2 * matter / theta**2  # 3
    b1 = 0.313 * matter**-0.419 * (1 + 0.607 * matter**0.674)
    b2 = 0.238 * matter**0.223
    z_drag = 1291 * matter**0.251 / (1 + 0.659 * matter**0.828) * (1 + b1 * baryons**b2)  # 4
    r_drag, r_eq = (31.5e3 * baryons / theta**4 / z for z in (z_drag, z_eq))  # 5
    ratio = (np.sqrt(1 + r_drag) + np.sqrt(r_drag + r_eq)) / (1 + np.sqrt(r_eq))
    horizon = 2 / (3 * k_eq) * np.sqrt(6 / r_eq) * np.log(ratio)  # 6
    k_silk = 1.6 * baryons**0.52 * matter**0.73 * (1 + (10.4 * matter) ** -0.95)  # 7

    a1 = (46.9 * matter) ** 0.670 * (1 + (32.1 * matter) ** -0.532)
    a2 = (12.0 * matter) ** 0.424 * (1 + (45.0 * matter) ** -0.582)
    alpha_c = a1**-f_b * a2 ** -(f_b**3)  # 11
    b1 = 0.944 / (1 + (458 * matter) ** -0.708)
    b2 = (0.395 * matter) ** -0.0266
    beta_c = 1 / (1 + b1 * (f_c**b2 - 1))  # 12

    y = (1 + z_eq) / (1 + z_drag)
    root = np.sqrt(1 + y)
    g = y * (-6 * root + (2 + 3 * y) * np.log((root + 1) / (root - 1)))  # 15
    alpha_b = 2.07 * k_eq * horizon * (1 + r_drag) ** -0.75 * g  # 14
    beta_node = 8.41 * matter**0.435  # 23
    beta_b = 0.5 + f_b + (3 - 2 * f_b) * np.sqrt((17.2 * matter) ** 2 + 1)  # 24

    q, ks = k / (13.41 * k_eq), k * horizon  # 10
    q2, ks2 = q * q, ks * ks
    ks3, c_of_q = ks2 * ks, 386 / (1 + 69.9 * q**1.08)

    def pressureless(alpha: Array | float, beta: Array | float) -> Array:  # 19, 20
        log = np.log(math.e + 1.8 * beta * q)
        t0: Array = log / (log + (14.2 / alpha + c_of_q) * q2)
        return t0

    blend = 1 / (1 + (ks2 / 5.4**2) ** 2)  # 18
    cold = blend * pressureless(1, beta_c) + (1 - blend) * pressureless(alpha_c, beta_c)  # 17
    phase = ks / np.cbrt(1 + beta_node**3 / ks3)  # 22
    # Capped, because denormal numbers are many times slower to compute with.
    damping = np.exp(-np.minimum((k / k_silk) ** 1.4, 100))
    envelope = pressureless(1, 1) / (1 + ks2 / 5.2**2) + alpha_b / (1 + beta_b**3 / ks3) * damping
    total: Array = f_b * envelope * np.sin(phase) / phase + f_c * cold  # 21, 16
    return total


def ln_sigma(models: Models) -> Array:
    """ln σ(R) today at the nodes of `LN_R`, shape (models, nodes).

    Ishida et al. 2015, equations A.2 to A.4.
    """
    ln_k = LN_K.nodes
    power = np.exp((3 + models["n_s"]) * ln_k) * transfer(models, np.exp(ln_k)) ** 2
    shape = np.log(power @ _top_hat_integral()) / 2
    normalised: Array = shape + (np.log(models["sigma8"]) - shape[:, _NODE_OF_8, None])
    return normalised


@cache
def _top_hat_integral() -> Array:
    """The matrix from k³ P(k) at the nodes of `LN_K` to ∫ k³ P W²(kR) dlnk at those of `LN_R`.

    The window oscillates far faster than the spectrum, so it alone is sampled finely.
    """
    ln_k, weights = (part.ravel() for part in LN_K.quadrature(8))
    x = np.exp(ln_k[:, None] + LN_R.nodes)
    window = np.where(x < 0.01, 1 - x**2 / 10, 3 * (np.sin(x) - x * np.cos(x)) / x**3)
    integral: Array = (LN_K.interpolation(ln_k) * weights) @ window**2
    return integral
