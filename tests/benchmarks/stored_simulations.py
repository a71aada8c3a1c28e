"""The cost of stored simulations, on a linear model whose posterior is known exactly.

python tests/benchmarks/stored_simulations.py table METHOD [ROWS [DISTANCE]]
python tests/benchmarks/stored_simulations.py by METHOD [ROWS]   # 100 data sets against one
python tests/benchmarks/stored_simulations.py calibrate METHOD   # 1,000 held-out rows
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tomli_w

import abcframe

PARAMETERS = 4
MODEL = """
import numpy as np
DESIGN = np.array({design})
def simulate(params, rng):
    return rng.normal(DESIGN @ [params[f"t{{i}}"] for i in range(DESIGN.shape[1])], 1.0)
"""


def measured(*arguments, cwd):
    """The CPU seconds of a command with its workers, its peak memory in MB, and what it printed."""
    with tempfile.TemporaryFile() as out:
        words = [sys.executable, "-m", "abcframe", *map(str, arguments)]
        process = subprocess.Popen(words, cwd=cwd, stdout=out, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        assert not status, words
        out.seek(0)
        return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, out.read().decode()


class Study:
    """x ~ N(design @ t, 1) with standard normal priors."""

    def __init__(self, folder, method, summaries):
        self.folder, self.method, self.rng = folder, method, np.random.default_rng(1)
        self.design = self.rng.normal(size=(summaries, PARAMETERS)) * np.sqrt(10 / summaries)
        self.names = [f"s{i}" for i in range(summaries)]
        self.covariance = np.linalg.inv(np.eye(PARAMETERS) + self.design.T @ self.design)
        (folder / "model.py").write_text(MODEL.format(design=self.design.tolist()))

    def draws(self, n):
        points = self.rng.normal(size=(n, PARAMETERS))
        return points, self.rng.normal(points @ self.design.T, 1.0)

    def write(self, data, by=False, **tables):
        header = ",".join(["id"] * by + self.names)
        rows = np.c_[np.arange(len(data)), data] if by else data
        np.savetxt(self.folder / "data.csv", rows, "%.10g", ",", header=header, comments="")
        normal = {"prior": "normal", "mean": 0, "std": 1}
        document = {
            "seed": 1,
            "observed": {"file": "data.csv"} | ({"by": "id"} if by else {}),
            "parameters": {f"t{i}": normal for i in range(PARAMETERS)},
            "method": {"name": self.method},
            "execution": {"backend": "inline"},
        }
        if self.method == "rejection":
            document["adjust"] = {"method": "linear"}
        (self.folder / "run.toml").write_text(tomli_w.dumps(document | tables))

    def tabulate(self, rows):
        header = ",".join([*(f"t{i}" for i in range(PARAMETERS)), *self.names])
        with (self.folder / "table.csv").open("wb") as file:
            file.write(f"{header}\n".encode())
            for _ in range(rows // 10_000):
                file.write(text(np.hstack(self.draws(10_000))))
        return {"simulations": {"from": ["table.csv"]}}

    def errors(self, run, data):
        """The error of each mean, and each width, in exact standard deviations."""
        exact, mean = np.sqrt(self.covariance.diagonal()), run.weights @ run.points
        std = np.sqrt(run.weights @ (run.points - mean) ** 2)
        return (mean - self.covariance @ self.design.T @ data) / exact, std / exact


def text(values):
    """Rows of numbers such as -01.2345, much faster than formatting each."""
    whole = np.rint(np.abs(values) * 1e4).astype(np.int32)
    cells = np.full((*values.shape, 9), ord(","), np.uint8)
    cells[..., 0], cells[..., 3], cells[:, -1, 8] = np.where(values < 0, 45, 43), 46, 10
    for place in (7, 6, 5, 4, 2, 1):
        whole, digit = np.divmod(whole, 10)
        cells[..., place] = 48 + digit
    return cells.tobytes()


def table(folder, method, rows=1_000_000, distance=None):
    study = Study(folder, method, 100)
    data = study.draws(1)[1]
    chosen = {"distance": {"name": distance}} if distance else {}
    study.write(data, **study.tabulate(int(rows)), **chosen)
    seconds, memory, _ = measured("run", "run.toml", cwd=folder)
    run = abcframe.load(folder / "results")
    bias, width = study.errors(run, data[0])
    print(f"{method}, {int(rows):,} rows: {seconds:.1f} CPU s, {memory:,.0f} MB")
    print(f"errors {bias.round(2)}, widths {width.round(2)}, {run.summary()['warnings']}")
    print(run.summary()["adjustment"])


def by(folder, method, rows=None):
    study, source = Study(folder, method, 8), {"simulator": {"name": "model.py:simulate"}}
    data = study.draws(100)[1]
    if rows:
        source = study.tabulate(int(rows))
    seconds = {}
    for label, count, grouped in (("one", 1, False), ("one with by", 1, True), ("100", 100, True)):
        study.write(data[:count], grouped, **source)
        seconds[label] = measured("run", "run.toml", "-o", label, cwd=folder)[0]
    runs = abcframe.load(folder / "100")
    bias, width = np.array([study.errors(runs[i], row) for i, row in enumerate(data)]).swapaxes(
        0, 1
    )
    print(method, {label: f"{value:.1f} CPU s" for label, value in seconds.items()})
    print(
        f"rms error {np.sqrt(np.mean(bias**2)):.3f}, widths {width.mean():.3f} ± {width.std():.3f}"
    )
    print(runs.summary()["warnings"])


def calibrate(folder, method):
    study = Study(folder, method, 8)
    study.write(study.draws(1)[1], simulator={"name": "model.py:simulate"})
    seconds, _, printed = measured("calibrate", "run.toml", "--json", cwd=folder)
    report = json.loads(printed)
    print(f"{method}, {report['mocks']:,} held-out rows: {seconds:.1f} CPU s")
    print([entry["verdict"] for entry in report["parameters"].values()], report["joint"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        task = {"table": table, "by": by, "calibrate": calibrate}[sys.argv[1]]
        task(Path(temporary), *sys.argv[2:])
