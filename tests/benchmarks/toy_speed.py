"""The toy study beside ELFI and pyABC, in effective samples per second on one core."""

import numpy as np
from measure import isolated
from toy_samplers import bare, with_abcframe, with_elfi, with_pyabc

PARTICLES = 5000
BATCH = 100
ELFI_BATCH = 1000
"""Its best of 100, 1,000 and 10,000."""
AGREEMENT = 4.0
"""How many standard errors apart two posteriors' means and deviations may lie."""


def batched(elfi_python, rounds):
    peers = {
        "with its own generator": (with_elfi, ELFI_BATCH, False),
        "with abcframe's generator": (with_elfi, ELFI_BATCH, True),
    }
    _compare(BATCH, peers if elfi_python else {}, elfi_python, rounds, rounds)


def one_at_a_time(pyabc_python, rounds):
    """pyABC takes minutes, and so runs once."""
    _compare(None, {"": (with_pyabc,)} if pyabc_python else {}, pyabc_python, rounds, 1)


def _compare(batch, peers, python, rounds, peer_rounds):
    """The rounds alternate between the samplers, so that all meet the same load."""
    ours, bares, theirs = [], [], {label: [] for label in peers}
    for seed in range(1, rounds + 1):
        ours.append(isolated(with_abcframe, PARTICLES, seed, batch))
        bares.append(isolated(bare, ours[-1]["simulations"], batch))
        for label, (function, *options) in peers.items() if seed <= peer_rounds else ():
            theirs[label].append(isolated(function, PARTICLES, seed, *options, python=python))

    print(f"{'':40}{'seconds':>8}{'draws':>9}{'ESS':>7}{'ESS/s':>7}{'ratio':>7}  posterior")
    print(_row(ours[0]["name"], ours), f"{'':7}", _posterior(ours[0]))
    for label, runs in theirs.items():
        gap = max(map(_gap, ours, runs))
        verdict = f"{'agrees' if gap < AGREEMENT else 'DIFFERS'}: {gap:.1f} standard errors"
        ratio = f"{_score(ours) / _score(runs):5.1f}× "
        print(_row(f"{runs[0]['name']} {label}", runs), ratio, _posterior(runs[0]), verdict)
    seconds, alone = _median(ours, "seconds"), np.median(bares)
    print(
        f"Bare simulations and distances: {alone:.2f} s. abcframe adds {seconds / alone - 1:.0%}, "
        f"or {1e6 * (seconds - alone) / _median(ours, 'simulations'):.1f} µs a draw."
    )


def _median(runs, key):
    return np.median([run[key] for run in runs])


def _score(runs):
    return np.median([run["ess"] / run["seconds"] for run in runs])


def _row(name, runs):
    seconds, draws, ess = (_median(runs, key) for key in ("seconds", "simulations", "ess"))
    return f"{name:40}{seconds:8.2f}{draws:9,.0f}{ess:7,.0f}{_score(runs):7,.0f}"


def _posterior(run):
    return ", ".join(f"{m:.4f} ± {s:.4f}" for m, s in zip(run["mean"], run["std"], strict=True))


def _gap(one, other):
    """The largest difference of a mean or a deviation, in standard errors."""
    error = np.multiply(one["std"], np.sqrt(1 / one["ess"] + 1 / other["ess"]))
    means, stds = (np.abs(np.subtract(one[key], other[key])) for key in ("mean", "std"))
    return np.max([means / error, np.sqrt(2) * stds / error])
