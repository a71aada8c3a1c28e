"""How well Dask workers are used, and the draw rate at which the coordinator is the limit.

    python tests/benchmarks/dask_efficiency.py efficiency [WORKERS ...] [--budget]
    python tests/benchmarks/dask_efficiency.py coordinator
    python tests/benchmarks/dask_efficiency.py computing

Each run has three generations. Generation 0 waits until every worker has started; the figures are
for generations 1 and 2, which accept 40% and 30% of their draws, and include the pauses between.
"""

import argparse
import heapq
import os
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from abcframe.config import RunConfig
from abcframe.model.streams import draw_stream
from abcframe.runner.observer import Observer
from abcframe.runner.run import carry_out

SEED = 1
PARTICLES_A_WORKER = 16
UNEVENNESS = 0.75
"""The standard deviation of the logarithm of a draw's duration: 95% take 0.17 to 3.3 means."""


def duration(rng, mean, unevenness):
    return mean * rng.lognormal(-(unevenness**2) / 2, unevenness)


class Sleeper:
    """Sleeps, and returns a uniform number, so that a threshold is also the acceptance."""

    def __init__(self, mean, unevenness, workers, roll):
        self.mean, self.unevenness, self.workers, self.roll = mean, unevenness, workers, Path(roll)
        self.waited = False

    def simulate(self, params, rng):
        if not self.waited:
            (self.roll / str(os.getpid())).touch()
            while len(list(self.roll.iterdir())) < self.workers:
                time.sleep(0.5)
            self.waited = True
        if self.mean:
            time.sleep(duration(rng, self.mean, self.unevenness))
        return rng.random(np.size(params["theta"]))


class Computer(Sleeper):
    """Computes with temporary arrays of 2.4 MB, and logs the CPU time of each draw."""

    def simulate(self, params, rng):
        result, began = super().simulate(params, rng), time.process_time()
        field = rng.random(300_000)
        for _ in range(10):
            field = np.sqrt(field * field + 1) - 0.5 * field
        with Path(os.environ["DRAW_LOG"]).open("a") as log:
            log.write(f"{time.process_time() - began}\n")
        return result


@dataclass
class Mark:
    wall: float
    cpu: float
    draws: int


class Stopwatch(Observer):
    def __init__(self):
        self.marks = []

    def generation(self, population):
        self.marks.append(Mark(time.time(), time.process_time(), population.simulations))


def measure(backend, workers, particles, thresholds=(1, 0.4, 0.3), budget=None, **simulator):
    """The seconds until the last worker was ready, and a mark at the end of each generation."""
    with tempfile.TemporaryDirectory() as name:
        folder, began = Path(name), time.time()
        (roll := folder / "roll").mkdir()
        (folder / "data.txt").write_text("0.0\n")
        simulator = {
            "name": f"{__file__}:Sleeper",
            "workers": workers,
            "roll": str(roll),
        } | simulator
        config = RunConfig(
            seed=SEED,
            output=folder / "results",
            observed={"file": folder / "data.txt"},
            parameters={"theta": {"prior": "uniform", "low": 0, "high": 1}},
            simulator=simulator,
            distance={"name": "euclidean"},
            sampler={"particles": particles, "thresholds": thresholds},
            stop={"simulations": budget, "acceptance": 1e-6},
            execution={"backend": backend, "workers": workers},
        )
        carry_out(config, watch := Stopwatch())
        ready = sorted(file.stat().st_mtime for file in roll.iterdir())[workers - 1]
        return ready - began, watch.marks


def shortest(durations, workers):
    """The wall time of a generation if handing out a draw cost nothing."""
    free = [0.0] * workers
    for seconds in durations:
        heapq.heapreplace(free, free[0] + seconds)
    return max(free)


def efficiency(counts, budgeted):
    """The time slept by the draws that were needed, over workers times wall time."""
    print("workers  particles  draws  wall/s  efficiency  ceiling  start-up/s  load")
    for workers in counts:
        particles = PARTICLES_A_WORKER * workers
        budget = 10 * particles if budgeted else None
        start, marks = measure(
            "dask", workers, particles, budget=budget, mean=1.0, unevenness=UNEVENNESS
        )
        needed = [
            [duration(draw_stream(SEED, g, i), 1.0, UNEVENNESS) for i in range(marks[g].draws)]
            for g in (1, 2)
        ]
        wall, share = marks[2].wall - marks[0].wall, sum(map(sum, needed)) / workers
        ceiling = share / sum(shortest(durations, workers) for durations in needed)
        print(
            f"{workers:7}  {particles:9}  {sum(map(len, needed)):5}  {wall:6.1f}  "
            f"{share / wall:10.1%}  {ceiling:7.1%}  {start:10.1f}  {os.getloadavg()[0]:4.1f}",
            flush=True,
        )


def coordinator():
    """Draws per second of the coordinator's CPU, which includes a local Dask scheduler."""
    print("back end  simulator                    draws/s at one full core  load")
    cheap = {"particles": 1000, "thresholds": (1, 4e-4, 3e-4), "mean": 0, "batch": 10_000}
    cases = {
        "0.11 s, one draw to a task": {"workers": 8, "particles": 150, "mean": 0.11},
        "instant, in batches": {"workers": 2, **cheap},
    }
    for backend in ("dask", "local"):
        for case, options in cases.items():
            _, marks = measure(backend, unevenness=0, **options)
            rate = (marks[1].draws + marks[2].draws) / (marks[2].cpu - marks[0].cpu)
            print(f"{backend:8}  {case:27}  {rate:24,.0f}  {os.getloadavg()[0]:4.1f}", flush=True)


def computing():
    """A sleeping simulator cannot show what a back end does to the speed of the draw itself."""
    print("back end  CPU ms a draw  draws/s  load")
    for backend in ("local", "dask"):
        with tempfile.NamedTemporaryFile() as log:
            os.environ["DRAW_LOG"] = log.name
            _, marks = measure(backend, 1, 50, name=f"{__file__}:Computer", mean=0, unevenness=0)
            cost = 1000 * np.median(np.loadtxt(log.name))
        rate = (marks[1].draws + marks[2].draws) / (marks[2].wall - marks[0].wall)
        print(f"{backend:8}  {cost:13.1f}  {rate:7.0f}  {os.getloadavg()[0]:4.1f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("figure", choices=["efficiency", "coordinator", "computing"])
    parser.add_argument("workers", nargs="*", type=int, default=[1, 2, 4, 8, 16, 32])
    parser.add_argument("--budget", action="store_true", help="set [stop] simulations")
    arguments = parser.parse_args()
    if arguments.figure == "efficiency":
        efficiency(arguments.workers, arguments.budget)
    elif arguments.figure == "computing":
        computing()
    else:
        coordinator()
