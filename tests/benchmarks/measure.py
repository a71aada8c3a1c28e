"""Calls a benchmark's function in a fresh process, under any interpreter, on a set of cores."""

import importlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
CLOCK_VARIABLE = "BENCHMARK_CLOCK"
COLD_MEMORY = dict.fromkeys(["MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"], str(1 << 20))
"""Has glibc fault in every array over 1 MB anew, as it may in a process that nobody has tuned."""


class Stopwatch:
    """Wall time; or, if `CLOCK_VARIABLE` is "cpu", that of this process and its ended children."""

    def __enter__(self):
        self._began = self._now()
        return self

    def __exit__(self, *error):
        self.seconds = self._now() - self._began

    @staticmethod
    def _now():
        if os.environ.get(CLOCK_VARIABLE) != "cpu":
            return time.perf_counter()
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime


def fastest(function, repeats):
    """The least seconds of so many calls."""
    seconds = []
    for _ in range(repeats):
        with Stopwatch() as watch:
            function()
        seconds.append(watch.seconds)
    return min(seconds)


def peak_megabytes():
    """The most memory that this process has held. `getrusage` would count its parent's too."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6


def isolated(function, *arguments, python=sys.executable, cores=1, cold=False):
    """`function(*arguments)`, on so many cores and one BLAS thread. Values travel as JSON."""
    chosen = sorted(os.sched_getaffinity(0))[-cores:]
    module = Path(function.__code__.co_filename).stem
    with tempfile.NamedTemporaryFile("r") as reply:
        subprocess.run(
            [python, __file__, module, function.__name__, json.dumps(arguments), reply.name],
            env=os.environ | dict.fromkeys(THREAD_VARIABLES, "1") | (COLD_MEMORY if cold else {}),
            preexec_fn=lambda: os.sched_setaffinity(0, chosen),
            check=True,
        )
        return json.load(reply)


if __name__ == "__main__":
    module, name, arguments, reply = sys.argv[1:]
    bytes(30 << 20)  # glibc now reuses freed arrays, for a peer as it does in abcframe's workers
    function = getattr(importlib.import_module(module), name)
    Path(reply).write_text(json.dumps(function(*json.loads(arguments))))
