"""Whole runs whose tasks come back in any order, with no processes."""

from concurrent.futures import Future
from dataclasses import replace

import numpy as np
import pytest
from support import Recorded, write_study

from abcframe.execution import dispatch
from abcframe.model.forward import Forward
from abcframe.runner.generations import populations
from abcframe.runner.run import working
from abcframe.storage.runfile import read_config


class Shuffling:
    """A pool that does each job at once, and delivers one of its results whenever told to."""

    def __init__(self, workers, rng):
        self.workers, self.rng, self.held = workers, rng, []

    def capacity(self):
        return self.workers

    def submit(self, job):
        self.held.append((future := Future(), job.here()))
        return future

    def deliver(self, progress):
        self.held = [pair for pair in self.held if not pair[0].cancelled()]
        future, result = self.held.pop(self.rng.integers(len(self.held)))
        future.set_result(result)


@pytest.mark.parametrize("budget", [99, 150, 300])
def test_no_order_of_arrival_takes_a_run_over_its_budget(tmp_path, monkeypatch, budget):
    # Tasks of one draw, as a slow simulator has.
    monkeypatch.setattr(dispatch, "_TASK_SECONDS", 0.0)
    path = write_study(
        tmp_path,
        sampler={"particles": 8, "initial_draws": 16},
        stop={"simulations": budget, "acceptance": 1e-4},
        execution={"backend": "inline"},
    )
    with working(read_config(path)) as (study, _):
        for seed in range(20):
            simulator = Recorded(lambda params, rng: rng.normal(params["theta"], 1.0, 1))
            forward = Forward(simulator, study.inference.space.parameters, {})
            inference = replace(study.inference, forward=forward)
            pool = Shuffling(4, np.random.default_rng(seed))
            problem = inference.start(inference.target(np.ones(1)), seed, pool)
            problem.on_progress = pool.deliver
            list(populations(inference.method, problem))
            assert budget - budget // 100 <= len(simulator.calls) <= budget, seed
