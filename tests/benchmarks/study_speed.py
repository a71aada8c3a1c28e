"""The paper's cluster study at full size, on two cores and on one."""

import tempfile
from pathlib import Path

from measure import Stopwatch, isolated


def time_study(catalogue, output):
    from cluster_study import RECIPES

    import abcframe

    study = RECIPES["paper"] | ({"observed": {"file": catalogue}} if catalogue else {})
    with Stopwatch() as watch:
        run = abcframe.run(study, output=output)
    return watch.seconds, run.simulations


def report(catalogue):
    seconds, posteriors = {}, set()
    for cores in (2, 1):
        with tempfile.TemporaryDirectory() as folder:
            seconds[cores], simulations = isolated(time_study, catalogue, folder, cores=cores)
            posteriors.add(Path(folder, "posterior.csv").read_bytes())
        print(f"{cores} of the cores: {simulations:,} simulations in {seconds[cores]:.0f} s")
    verdict = "the same" if len(posteriors) == 1 else "A DIFFERENT"
    print(f"Two cores are {seconds[1] / seconds[2]:.2f}× as fast, with {verdict} posterior.csv.")
