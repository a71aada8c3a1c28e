"""Time a cluster catalogue at a new cosmology, beside CCL's mass function alone.

    python tests/benchmarks/cluster_speed.py --ccl-python PATH

PATH is an interpreter that has pyccl. Both run on one thread, in alternating rounds so that they
meet the same load, and each figure is the median of the rounds' CPU times.
"""

import argparse
import json
import os
import subprocess
import sys
import time

import numpy as np

ROUNDS = 7


def near_fiducial(n, rng):
    return {
        "omega_c": rng.normal(0.218, 0.005, n),
        "sigma8": rng.normal(0.807, 0.005, n),
        "w": rng.normal(-1.01, 0.05, n),
    }


def whole_prior(n, rng):
    return {
        "omega_c": rng.uniform(0.01, 0.6, n),
        "sigma8": rng.uniform(0.5, 1.0, n),
        "w": rng.uniform(-3.0, 0.0, n),
    }


def ten_parameters(n, rng):
    others = {"omega_b": 0.044, "h0": 71.15, "n_s": 0.97}
    others |= {"a_sz": 6.24, "b_sz": 1.33, "c_sz": 0.83, "d_sz": 0.24}
    return near_fiducial(n, rng) | {k: rng.normal(v, 0.01 * v, n) for k, v in others.items()}


def time_ccl():
    """Print CCL's version, and its seconds for Tinker's mass function on 37 × 36 points."""
    import pyccl

    masses, redshifts = np.geomspace(5e13, 5e15, 36), np.linspace(0.05, 1.9, 37)
    mass_function = pyccl.halos.MassFuncTinker08(mass_def="500c")
    seconds = []
    for omega_c, sigma8, w in zip(*near_fiducial(4, np.random.default_rng()).values(), strict=True):
        start = time.process_time()
        cosmology = pyccl.Cosmology(
            Omega_c=omega_c,
            Omega_b=0.044,
            h=0.7115,
            n_s=0.97,
            sigma8=sigma8,
            w0=w,
            transfer_function="eisenstein_hu",
            matter_power_spectrum="linear",
        )
        for z in redshifts:
            mass_function(cosmology, masses, 1 / (1 + z))
        seconds.append(time.process_time() - start)
    print(json.dumps([pyccl.__version__, np.mean(seconds[1:])]))


def time_draws(simulator, distance, propose, batch, rng):
    """Seconds for a catalogue, seconds for it with its distance, and its mean size."""
    simulating, clusters, calls = 0.0, 0, 60
    start = time.process_time()
    for _ in range(calls):
        before = time.process_time()
        catalogues = simulator.simulate(propose(batch, rng), rng)
        simulating += time.process_time() - before
        for catalogue in catalogues:
            if len(catalogue):
                distance(catalogue)
            clusters += len(catalogue)
    return np.array([simulating, time.process_time() - start, clusters]) / (calls * batch)


def compare(ccl_python):
    # Imported here because CCL's interpreter runs this file too, and has none of them.
    from threadpoolctl import threadpool_limits

    from abcframe.builtin.catalogue import Quantile
    from abcframe_numcosmo import SZClusters

    threadpool_limits(1)
    simulator, rng = SZClusters(), np.random.default_rng(0)
    distance = Quantile().bind(simulator.simulate({}, rng))
    jobs = {
        "near the fiducial model": (near_fiducial, simulator.batch),
        "all ten parameters fitted": (ten_parameters, simulator.batch),
        "the paper's whole prior": (whole_prior, simulator.batch),
        "one at a time": (near_fiducial, 1),
    }
    ours, theirs = {name: [] for name in jobs}, []
    for _ in range(ROUNDS):
        for name, job in jobs.items():
            ours[name].append(time_draws(simulator, distance, *job, rng))
        if ccl_python:
            one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
            reply = subprocess.check_output([ccl_python, __file__, "--as-ccl"], env=one_thread)
            version, seconds = json.loads(reply)
            theirs.append(seconds)

    if theirs:
        print(f"CCL {version}, mass function on 37 × 36 points: {1e3 * np.median(theirs):.0f} ms")
    print(f"{'':28}{'clusters':>9}{'catalogue':>12}{'with distance':>15}{'against CCL':>13}")
    for name, rounds in ours.items():
        alone, whole, clusters = np.median(rounds, axis=0)
        ratio = f"{np.median(theirs) / whole:,.0f}×" if theirs else "-"
        print(f"{name:28}{clusters:9.0f}{1e6 * alone:9.0f} µs{1e6 * whole:12.0f} µs{ratio:>13}")


if __name__ == "__main__":
    if sys.argv[1:] == ["--as-ccl"]:
        time_ccl()
    else:
        parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
        parser.add_argument("--ccl-python", metavar="PATH", help="an interpreter that has pyccl")
        compare(parser.parse_args().ccl_python)
