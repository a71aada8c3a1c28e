"""The toy study in each sampler. Each runs under the interpreter that has it, so imports are late.

The clock covers setting up the model and sampling, and leaves out importing the sampler.
"""

import tempfile
from importlib.metadata import version
from pathlib import Path

import numpy as np
import toy_model
from measure import Stopwatch
from toy_model import PRIORS, THRESHOLDS, distance, observe, simulate, simulate_batch


def _result(package, watch, simulations, points, weights):
    weights = weights / weights.sum()
    mean = weights @ points
    return {
        "name": f"{package} {version(package)}",
        "seconds": watch.seconds,
        "simulations": int(simulations),
        "ess": 1 / np.sum(weights**2),
        "mean": mean.tolist(),
        "std": np.sqrt(weights @ (points - mean) ** 2).tolist(),
    }


def with_abcframe(particles, seed, batch):
    """The default back end, so the time includes starting a worker and writing the run folder."""
    from abcframe import run
    from abcframe.registry import installed

    installed()  # imports the components
    model = toy_model.__file__
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(data := Path(folder, "data.txt"), observe())
        study = {
            "seed": seed,
            "output": Path(folder, "results"),
            "observed": {"file": data},
            "parameters": {
                name: {"prior": "uniform", "low": low, "high": high}
                for name, (low, high) in PRIORS.items()
            },
            "simulator": {"name": f"{model}:simulate{'_batch' * bool(batch)}", "batch": batch},
            "distance": {"name": f"{model}:distance", "batch": bool(batch)},
            "sampler": {"particles": particles, "thresholds": THRESHOLDS},
        }
        with Stopwatch() as watch:
            result = run(study)
        return _result("abcframe", watch, result.simulations, result.points, result.weights)


def bare(simulations, batch):
    """The seconds that so many simulations and their distances take with no sampler."""
    rng, observed = _generator(0), observe()
    function = simulate_batch if batch else simulate
    params = {"mean": np.full(batch, 2.0), "std": np.ones(batch)} if batch else None
    params = params or {"mean": 2.0, "std": 1.0}
    calls = round(simulations / (batch or 1))
    with Stopwatch() as watch:
        for _ in range(calls):
            simulated = function(params, rng)
            distance(simulated, observed)
    return watch.seconds * simulations / (calls * (batch or 1))


def with_elfi(particles, seed, batch, same_generator):
    """ELFI hands its simulator a legacy generator, which `same_generator` swaps for abcframe's."""
    import elfi

    def simulator(mean, std, batch_size, random_state):
        rng = _generator(random_state.randint(2**31)) if same_generator else random_state
        return simulate_batch({"mean": mean, "std": std}, rng)

    def discrepancy(simulated, observed):
        return distance(simulated, observed[0])

    with Stopwatch() as watch:
        priors = [elfi.Prior("uniform", a, b - a, name=name) for name, (a, b) in PRIORS.items()]
        data = elfi.Simulator(simulator, *priors, observed=observe()[None], name="data")
        node = elfi.Discrepancy(discrepancy, data, name="distance")
        smc = elfi.SMC(node, batch_size=batch, seed=seed)
        result = smc.sample(particles, thresholds=THRESHOLDS, bar=False)
    points = np.column_stack([result.samples[name] for name in PRIORS])
    return _result("elfi", watch, result.n_sim, points, result.weights)


def with_pyabc(particles, seed):
    """Its single-core sampler, with a database in memory that leaves out the simulated data."""
    import logging

    import pyabc

    logging.getLogger("ABC").setLevel(logging.WARNING)
    np.random.seed(seed)  # noqa: NPY002
    rng = _generator(seed)
    with Stopwatch() as watch:
        priors = {name: pyabc.RV("uniform", a, b - a) for name, (a, b) in PRIORS.items()}
        smc = pyabc.ABCSMC(
            lambda params: {"data": simulate(params, rng)},
            pyabc.Distribution(**priors),
            lambda simulated, observed: distance(simulated["data"], observed["data"]),
            population_size=particles,
            eps=pyabc.ListEpsilon(THRESHOLDS),
            sampler=pyabc.SingleCoreSampler(),
        )
        smc.new("sqlite://", {"data": observe()}).stores_sum_stats = False
        history = smc.run(max_nr_populations=len(THRESHOLDS))
    table, weights = history.get_distribution()
    points = table[list(PRIORS)].to_numpy()
    return _result("pyabc", watch, history.total_nr_simulations, points, weights)


def _generator(seed):
    return np.random.Generator(np.random.SFC64(seed))
