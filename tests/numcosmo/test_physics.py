"""Expansion, growth and the mass function against closed forms and NumCosmo's values."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import hyp2f1

from abcframe_numcosmo import cosmology
from abcframe_numcosmo.halos import Halos
from abcframe_numcosmo.parameters import COSMOLOGY, LIMITS, as_models

Z = np.array([0.0, 0.1, 0.6, 1.3, 3.0])
NUMCOSMO = np.loadtxt(Path(__file__).with_name("mass_function.csv"), delimiter=",")


def models(**values):
    return as_models(COSMOLOGY | values, LIMITS)


@pytest.mark.parametrize("omega_m", [0.054, 0.262, 0.644, 1.1])
@pytest.mark.parametrize("w", [-3.0, -1.0, -0.3])
def test_growth_is_the_hypergeometric_solution(omega_m, w):
    a = 1 / (1 + Z)
    dark = (1 - omega_m) / omega_m * a ** (-3 * w)
    exact = a * hyp2f1(-1 / (3 * w), (w - 1) / (2 * w), 1 - 5 / (6 * w), -dark)
    ln_growth = cosmology.ln_growth(models(omega_c=omega_m - 0.044, w=w), np.log1p(Z))
    assert_allclose(np.exp(ln_growth[0]), exact / exact[0], rtol=2e-4)


@pytest.mark.parametrize("w", [0.0, -1e-7])
def test_growth_is_a_power_law_when_dark_energy_dilutes_like_matter(w):
    power = (np.sqrt(1 + 24 * 0.262) - 1) / 4
    assert_allclose(
        cosmology.ln_growth(models(w=w), np.log1p(Z))[0], -power * np.log1p(Z), atol=1e-6
    )


def test_volume_is_that_of_einstein_de_sitter_when_w_is_zero():
    distance = 2 * 2997.92458 * (1 - (1 + Z) ** -0.5)
    volume = cosmology.volume_element(models(w=0.0), np.log1p(Z))[0]
    assert_allclose(volume, distance**2 * 2997.92458 / (1 + Z) ** 1.5, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("rows", NUMCOSMO.reshape(6, 4, -1), ids=lambda rows: str(rows[0, :3]))
def test_sigma_and_mass_function_match_numcosmo(rows):
    omega_c, sigma8, w = rows[0, :3]
    halos = Halos(models(omega_c=omega_c, sigma8=sigma8, w=w), np.log1p(rows[:, 3]))
    ln_m = np.log([1e14, 2e14, 4e14, 8e14])
    assert_allclose(np.exp(halos.fluctuation(ln_m)[0][0]), rows[:, 4:8], rtol=1e-3)
    assert_allclose(halos.mass_function(ln_m)[0], rows[:, 8:], rtol=0.02)
