"""Single parts of a run, each timed alone: the GRBF distance, the weights and the command line."""

import subprocess
import sys

import numpy as np
from measure import fastest, isolated, peak_megabytes
from toy_samplers import with_abcframe

from abcframe.builtin.grbf import Grbf
from abcframe.builtin.kernels import Gaussian, Neighbours, Olcm
from abcframe_numcosmo import SZClusters

KERNELS = {"gaussian": Gaussian, "olcm": Olcm, "neighbours": Neighbours}


def catalogues(*sizes):
    """Cluster catalogues of so many rows, at the fiducial cosmology."""
    rng = np.random.default_rng(1)
    return [SZClusters(area=40_000).simulate({}, rng)[:rows].copy() for rows in sizes]


def time_grbf(rows, tolerance):
    """Seconds for abcframe's GRBF and for the cdist form, and the difference of their values."""
    from scipy.spatial.distance import cdist

    observed, simulated = catalogues(rows, rows * 650 // 671)
    distance = Grbf(tolerance=tolerance)
    whitening = np.linalg.cholesky(np.linalg.inv(distance.s**2 * np.cov(observed.T)))
    white = observed @ whitening

    def log_likelihood(rows):
        # In blocks of 671 × 650 pairs: one array of them all would be slower.
        blocks, others = np.array_split(white, (len(white) // 671) ** 2), rows @ whitening
        sums = [np.exp(-0.5 * cdist(block, others, "sqeuclidean")).sum(axis=1) for block in blocks]
        return np.log(np.concatenate(sums)).sum() - len(rows)

    own, bound = log_likelihood(observed), distance.bind(observed)
    forms = [lambda: bound(simulated), lambda: 2 * (own - log_likelihood(simulated))]
    repeats = 300 if rows < 1000 else 10
    return [*(fastest(form, repeats) for form in forms), abs(forms[0]() - forms[1]())]


def grbf():
    cases = [(671, None, "cold")]
    cases += [(rows, tolerance, "warm") for rows in (671, 6710) for tolerance in (None, 0.1)]
    for rows, tolerance, memory in cases:
        ours, theirs, gap = isolated(time_grbf, rows, tolerance, cold=memory == "cold")
        print(
            f"{rows:,} rows, tolerance {tolerance}, {memory} memory: {1e3 * ours:.2f} ms, cdist "
            f"and exp {1e3 * theirs:.2f} ms: {theirs / ours:.1f}×. They differ by {gap:.0e}."
        )


def time_kernel(name, particles, dimension):
    """Seconds to fit a kernel and to weight as many of its proposals, and the peak memory."""
    rng = np.random.default_rng(1)
    points = rng.standard_normal((particles, dimension)) @ rng.normal(size=(dimension, dimension))
    population = points, rng.dirichlet(np.full(particles, 10)), rng.random(particles) < 0.75
    kernel, repeats = KERNELS[name](), 3 if particles * dimension < 50_000 else 1
    fitting = fastest(lambda: kernel.fit(*population), repeats)
    mixture = kernel.fit(*population)
    proposals = np.concatenate([mixture.sample(1000, rng) for _ in range(particles // 1000)])
    return fitting, fastest(lambda: mixture.logpdf(proposals), repeats), peak_megabytes()


def time_toy(particles):
    """The seconds of the whole toy study, and the peak memory of the process that runs it."""
    return with_abcframe(particles, 1, 100)["seconds"], peak_megabytes()


def weights():
    for name in KERNELS:
        seconds = isolated(time_kernel, name, 20_000, 2)[1]
        print(
            f"20,000 particles, {name}: {seconds:.2f} s, {1e9 * seconds / 20_000**2:.2f} ns a pair"
        )


def commands():
    for words in (["--help"], ["plugins", "list"]):
        command = ["-m", "abcframe", *words]
        log = _python("-X", "importtime", *command).stderr
        imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in log.splitlines()}
        heavy = ", ".join(sorted(imported & {"scipy", "matplotlib"})) or "no SciPy or matplotlib"
        seconds = fastest(lambda command=command: _python(*command), 5)
        print(f"abcframe {' '.join(words)}: {seconds:.2f} s, imports {heavy}")


def _python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)
