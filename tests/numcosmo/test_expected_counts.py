"""Expected counts against a stored table, and against a slow quadrature on fine fixed grids."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from quadrature import slow_counts

from abcframe_numcosmo import SZClusters

TABLE = np.loadtxt(Path(__file__).with_name("expected_counts.csv"), delimiter=",")
Z_EDGES, XI_EDGES = [0.3, 0.5, 0.7, 0.9, 1.32], [5, 6, 8, 12, np.inf]


def assert_accurate(counts, truth):
    assert truth.max() > 1
    assert_allclose(counts.sum(), truth.sum(), rtol=0.01)
    assert_allclose(counts[truth > 1], truth[truth > 1], rtol=0.02)


@pytest.mark.parametrize("row", TABLE, ids=range(len(TABLE)))
def test_counts_match_the_table(row):
    survey = SZClusters()
    params = dict(zip(survey.parameters, row[:10], strict=True))
    assert_accurate(survey.expected_counts(params, Z_EDGES, XI_EDGES), row[10:].reshape(4, 4))


def test_counts_match_the_table_in_one_batch_of_several_blocks():
    survey, rows = SZClusters(), np.tile(TABLE, (6, 1))
    params = dict(zip(survey.parameters, rows[:, :10].T, strict=True))
    for counts, row in zip(survey.expected_counts(params, Z_EDGES, XI_EDGES), rows, strict=True):
        assert_accurate(counts, row[10:].reshape(4, 4))


CASES = [
    ({}, {}),
    ({"z_min": 0, "z_max": 2}, {}),
    ({"z_min": 0, "z_max": 2, "z_sigma": 0}, {}),
    ({"z_min": 0, "z_max": 0.1, "z_sigma": 0}, {}),
    ({"z_min": 0, "z_max": 0.3, "z_sigma": 0.01}, {}),
    ({"z_min": 0.5, "z_max": 0.55}, {}),
    ({"z_min": 1.5, "z_max": 3}, {}),
    ({"z_sigma": 0.2}, {}),
    ({"z_sigma": 0.5}, {}),
    ({"xi_min": 1}, {}),
    ({"xi_min": 3, "zeta_min": 1}, {}),
    ({"xi_min": 20}, {"sigma8": 1.0}),
    ({"zeta_min": 0.2}, {}),
    ({"zeta_min": 0.5}, {"sigma8": 0.5}),
    ({"zeta_min": 10}, {}),
    ({"zeta_min": 20}, {"sigma8": 1.0}),
    ({"z_min": 0, "z_max": 2, "z_sigma": 0.02}, {"sigma8": 1.0}),
    ({"z_min": 0.1, "z_max": 1, "z_sigma": 0}, {"sigma8": 0.6, "w": -3.0}),
    ({"z_min": 0.1, "z_sigma": 0, "xi_min": 3}, {"omega_c": 0.084, "w": -0.66, "d_sz": 0.5}),
    ({"z_sigma": 0}, {"omega_c": 0.05, "sigma8": 1.0, "w": -3.0}),
    ({}, {"d_sz": 0.0}),
    ({}, {"d_sz": 0.06, "sigma8": 0.55}),
    ({}, {"d_sz": 0.1, "b_sz": 0.9, "sigma8": 0.55}),
    ({}, {"d_sz": 0.8}),
    ({}, {"b_sz": 0.6, "a_sz": 3.0}),
    ({}, {"b_sz": 3.0, "c_sz": -1.0}),
    ({}, {"a_sz": 40.0, "c_sz": 3.0}),
    ({}, {"a_sz": 1.0}),
    ({}, {"h0": 50.0, "omega_b": 0.1, "n_s": 1.3}),
    ({}, {"h0": 95.0, "omega_b": 0.01, "n_s": 0.6}),
    ({}, {"omega_c": 0.01, "sigma8": 1.0, "w": -3.0}),
    ({}, {"omega_c": 0.01, "sigma8": 1.0, "w": -0.05}),
    ({}, {"omega_c": 0.6, "sigma8": 0.5, "w": 0.0}),
    ({"area": 2500}, {"omega_c": 1.0, "sigma8": 1.5, "w": -5.0}),
    ({"observable": "true_mass"}, {}),
    ({"observable": "true_mass", "z_max": 2, "z_sigma": 0}, {"omega_c": 0.6, "sigma8": 0.7}),
    ({"observable": "true_mass", "z_min": 0, "z_sigma": 0, "mass_min": 6e14}, {"w": -2.0}),
    ({"observable": "true_mass", "mass_min": 1e11, "mass_max": 1e13, "area": 1}, {}),
]


@pytest.mark.parametrize(("options", "params"), CASES, ids=[str(o | p) for o, p in CASES])
def test_counts_match_a_slow_quadrature(options, params):
    survey = SZClusters(**{"area": 41_000} | options)
    params = survey.parameters | params
    fractions = np.array([0, 0.02, 0.1, 0.25, 0.5, 0.75, 1])
    z_edges = survey.z_min + (survey.z_max - survey.z_min) * fractions
    if survey.observable == "sz":
        edges = survey.xi_min * np.array([1, 1.1, 1.3, 1.7, 2.5, 4, 8, np.inf])
    else:
        edges = np.log(survey.mass_min) + np.log(survey.mass_max / survey.mass_min) * fractions
    counts = survey.expected_counts(params, z_edges, edges)
    assert_accurate(counts, slow_counts(survey, params, z_edges, edges))
