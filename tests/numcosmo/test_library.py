"""The NumCosmo engine, against the real library."""

import math
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pydantic import ValidationError
from scipy import stats

from abcframe import InputError
from abcframe_numcosmo import SZClusters, library

try:
    library.load()
except InputError as error:
    pytest.skip(str(error), allow_module_level=True)

FALSE_ALARM = 1e-4
EVERYTHING = [-np.inf, np.inf]

RUN_FILE = """
seed = 1

[observed]
simulate = { sigma8 = 0.807 }

[parameters]
sigma8 = { prior = "uniform", low = 0.7, high = 0.9 }

[simulator]
name = "numcosmo.sz_clusters"
engine = "numcosmo"
z_max = 0.8

[distance]
name = "quantile"

[sampler]
particles = 4
initial_draws = 4
quantile = 0.95

[stop]
generations = 2
"""


def cosmology(omega_c, sigma8, w):
    return {"omega_c": omega_c, "sigma8": sigma8, "w": w}


CASES = [
    ({}, cosmology(0.218, 0.807, -1.01)),
    ({}, cosmology(0.12, 0.9, -1.5)),
    ({}, cosmology(0.35, 0.7, -0.7)),
    ({}, cosmology(0.55, 0.95, -2.5)),
    ({}, cosmology(0.3, 0.6, -1.0)),
    ({}, cosmology(0.08, 0.95, -0.4)),
    ({}, cosmology(0.01, 1.0, -3.0)),
    ({}, {"h0": 60.0, "n_s": 0.9, "a_sz": 5.0, "b_sz": 1.6, "c_sz": 0.1, "d_sz": 0.05}),
    ({"z_min": 0, "z_max": 2, "z_sigma": 0, "xi_min": 6}, {}),
    ({"observable": "true_mass"}, {}),
    ({"observable": "true_mass", "z_min": 0, "z_max": 0.5, "z_sigma": 0.1, "mass_max": 5e14}, {}),
]


@pytest.mark.parametrize(("options", "params"), CASES, ids=[str(o | p) for o, p in CASES])
def test_the_engines_agree(options, params):
    # The Poisson error of 12,000 clusters is 0.9%, under a quarter of the tolerance.
    wanted, rng = 12_000, np.random.default_rng(0)
    per_degree = (
        SZClusters(**options, area=1).expected_counts(params, EVERYTHING, EVERYTHING).item()
    )
    repeats = math.ceil(wanted / per_degree / 41_000)
    options = options | {"area": wanted / per_degree / repeats}
    theirs, ours = (
        np.concatenate([simulator.simulate(params, rng) for _ in range(repeats)])
        for simulator in (SZClusters(**options, engine="numcosmo"), SZClusters(**options))
    )
    assert len(theirs) == pytest.approx(wanted, rel=0.04)
    assert (stats.ks_2samp(theirs, ours).pvalue > FALSE_ALARM).all()
    low, high = np.transpose(list(SZClusters(**options).ranges.values()))
    assert ((theirs >= low) & (theirs <= high)).all()


def test_a_draw_depends_on_its_generator_and_not_on_earlier_draws():
    simulator, params = SZClusters(engine="numcosmo"), cosmology(0.3, 0.75, -0.8)

    def draw(params, seed):
        return simulator.simulate(params, np.random.default_rng(seed))

    library.engine.cache_clear()
    first = draw(params, 1)
    draw(cosmology(0.02, 0.9, 0.0), 2)
    draw(cosmology(0.5, 0.6, -2.5) | {"h0": 60.0, "d_sz": 0.4}, 2)
    assert_array_equal(draw(params, 1), first)
    assert not np.array_equal(draw(params, 2), first)
    assert_array_equal(draw(params, 1), first)


@pytest.mark.parametrize(("area", "sigma8"), [(0.001, 0.8), (2500, 0.05)])
def test_a_catalogue_can_be_empty(area, sigma8):
    simulator = SZClusters(engine="numcosmo", area=area)
    assert simulator.simulate({"sigma8": sigma8}, np.random.default_rng(0)).shape == (0, 2)


def test_draws_are_not_batched_and_the_limits_are_the_librarys():
    simulator = SZClusters(engine="numcosmo")
    assert simulator.batch is None
    assert simulator.limits["omega_b"] == (0.03, 0.05)


@pytest.mark.parametrize(
    ("params", "message"),
    [({"c_sz": -1.0}, "c_sz must lie"), ({"b_sz": 0.3}, "NumCosmo draws them from")],
)
def test_values_beyond_the_library_never_reach_it(params, message):
    with pytest.raises(InputError, match=message):
        SZClusters(engine="numcosmo", area=0.1).simulate(params, np.random.default_rng(0))


@pytest.mark.parametrize("options", [{"zeta_min": 1.5}, {"xi_min": 3}, {"z_max": 3}])
def test_options_that_the_library_cannot_honour_are_refused(options):
    with pytest.raises(ValidationError, match=next(iter(options))):
        SZClusters(engine="numcosmo", **options)


def test_a_run_gives_one_posterior_on_one_and_two_workers(tmp_path):
    (tmp_path / "run.toml").write_text(RUN_FILE)
    for workers in "12":
        command = ["abcframe", "run", "run.toml", "--workers", workers, "-o", workers]
        subprocess.run([sys.executable, "-m", *command], cwd=tmp_path, check=True)
    one, two = ((tmp_path / workers / "posterior.csv").read_text() for workers in "12")
    assert one == two
    assert len(one.splitlines()) == 1 + 4
