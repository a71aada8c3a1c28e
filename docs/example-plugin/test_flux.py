import numpy as np
from abcframe_flux import Laplace, Nearest, Sufficient, Survey

from abcframe import testing


def test_survey():
    testing.check_simulator(Survey(), {"density": 50.0}, {"density": 200.0, "slope": 2.5})


def test_distance():
    rng = np.random.default_rng(1)
    observed, *simulated = (
        Survey().simulate({"density": 100.0, "slope": slope}, rng) for slope in (1.5, 1.5, 3.0)
    )
    testing.check_distance(Sufficient(), observed, simulated)


def test_kernel():
    testing.check_kernel(Laplace())


def test_method():
    testing.check_method(Nearest(distance=None))
