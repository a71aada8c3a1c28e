"""Time and peak memory at ten times the usual particles, parameters and catalogue rows."""

import tracemalloc

from measure import fastest, isolated
from part_speed import KERNELS, catalogues, time_kernel, time_toy

from abcframe.builtin.catalogue import Quantile, Wasserstein
from abcframe.builtin.grbf import Grbf

DISTANCES = {"quantile": Quantile, "grbf": Grbf, "wasserstein": Wasserstein}


def time_distance(name, factor):
    """The seconds of one distance, and the most bytes that it allocates."""
    observed, simulated = catalogues(671 * factor, 650 * factor)
    distance = DISTANCES[name]().bind(observed)
    seconds = fastest(lambda: distance(simulated), 30)
    tracemalloc.start()
    distance(simulated)
    return seconds, tracemalloc.get_traced_memory()[1]


def report():
    print(
        f"{'kernel':12}{'particles':>10}{'parameters':>12}{'fit':>10}{'weights':>10}{'process':>10}"
    )
    for name in KERNELS:
        for particles, dimension in [(5000, 3), (50_000, 3), (5000, 30)]:
            fit, weights, peak = isolated(time_kernel, name, particles, dimension)
            print(
                f"{name:12}{particles:10,}{dimension:12}{fit:8.3f} s{weights:8.3f} s{peak:7.0f} MB"
            )
    print(f"\n{'distance':12}{'rows':>10}{'time':>12}{'allocates':>12}")
    for name in DISTANCES:
        for factor in (1, 10):
            seconds, peak = isolated(time_distance, name, factor)
            print(f"{name:12}{671 * factor:10,}{1e6 * seconds:9,.0f} µs{peak / 1e6:9.2f} MB")
    print()
    for particles in (5000, 50_000):
        seconds, peak = isolated(time_toy, particles)
        print(f"The toy study, {particles:,} particles: {seconds:.1f} s, {peak:.0f} MB")
