"""Model choice against exact probabilities, and against a random forest.

python tests/benchmarks/model_choice.py exact rounds|once|pmc [DATA_SETS]
python tests/benchmarks/model_choice.py forest
"""

import os
import re
import sys
import tempfile
import warnings
from pathlib import Path
from time import process_time

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent))

from choices import FAMILIES, NoFit, exact, from_prior
from support import ROOT

import abcframe
from abcframe.model.choice.alternatives import labels_of
from abcframe.runner.amortised import estimator
from abcframe.runner.observer import Observer
from abcframe.runner.run import working
from abcframe.runner.stored.reuse import reusing
from abcframe.runner.study import Study
from abcframe.storage.runfile import read_config

INLINE = {"backend": "inline"}
WAYS = {
    "rounds": {"method": NoFit},  # as neural, whose networks give only each model's posterior
    "pmc": {"distance": "learned", "stop": {"simulations": 100_000}},
}


def data_sets(family, count):
    """From the priors of the family's models in turn."""
    rng, size = np.random.default_rng(2026), len(FAMILIES[family][0])
    return [from_prior(family, i % size, 1, rng)[1][0] for i in range(count)]


def summaries(family, way, sets):
    tables = {"models": FAMILIES[family][0], "execution": INLINE}
    if way == "once":
        rows = [f"{i},{value!r}" for i, data in enumerate(sets) for value in data.tolist()]
        Path("sets.csv").write_text("\n".join(["set,x", *rows]))
        tables |= {"observed": {"file": "sets.csv", "by": "set"}, "method": "rejection", "seed": 1}
        abcframe.run(tables, force=True, progress=False)
        yield from (abcframe.load(f"results/{i}").summary() for i in range(len(sets)))
        return
    for seed, data in enumerate(sets):
        own = tables | WAYS[way] | {"observed": data, "seed": seed}
        yield abcframe.run(own, output="results", force=True, progress=False).summary()


def against_exact(way, count="20"):
    for family in FAMILIES:
        began, sets, misses, scores = process_time(), data_sets(family, int(count)), [], []
        alarms = 0
        for data, summary in zip(sets, summaries(family, way, sets), strict=True):
            found = np.array([[m["probability"], m["error"]] for m in summary["models"].values()])
            truth = exact(family, data)
            misses.append(np.abs(found[:, 0] - truth).max())
            scores += [*((found[:, 0] - truth) / found[:, 1])[(truth > 0.02) & (truth < 0.98)]]
            alarms += any("No model fits" in text for text in summary["warnings"])
        print(
            f"{family}, {way}: mean miss {np.mean(misses):.3f}, largest {max(misses):.3f}, "
            f"{sum(miss > 0.03 for miss in misses)} of {len(sets)} over 0.03; misses are "
            f"{np.sqrt(np.mean(np.square(scores))):.1f} stated errors; {alarms} said not to fit; "
            f"{(process_time() - began) / len(sets):.1f} CPU-s a data set",
            flush=True,
        )


def against_forest():
    """Both learn from the table of the manual's page, and classify one from another seed."""
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.ensemble import RandomForestClassifier

    page = (ROOT / "docs/model-choice.md").read_text(encoding="utf-8")
    files = dict(re.findall(r"^`([\w.]+)`:\n\n```\w+\n(.*?)^```", page, re.S | re.M))
    exec(files["make_table.py"].replace("rng(1)", "rng(2)").replace("table.csv", "test.csv"), {})
    exec(files["make_table.py"], {})
    Path("run.toml").write_text(files["run.toml"])
    Path("test.toml").write_text(files["run.toml"].replace("table.csv", "test.csv"))
    with working(read_config(Path("run.toml"))) as (study, pool):
        observed = study.observe()
        rows = reusing(
            Study.of(read_config(Path("test.toml"))), observed
        ).inference.stored.simulations
        study = reusing(study, observed)
        known = study.inference.stored.simulations
        labels, truths = labels_of(known.points), labels_of(rows.points)
        began = process_time()
        evidence = estimator(study, observed, pool, Observer())()._evidence
        odds = np.bincount(labels)  # those that the forest learns
        ours = evidence._classifier(rows.summaries).mean(axis=0).argmax(axis=0)
        times = [process_time() - began]
        assert all(
            evidence(x).probabilities(odds).argmax() == k
            for x, k in zip(rows.summaries[::100], ours[::100], strict=True)
        )

        # abcrf's defaults: 500 full trees, √p summaries a split, and the discriminant axes added.
        began = process_time()
        axes = LinearDiscriminantAnalysis().fit(known.summaries, labels)
        train, test = (np.hstack([x.summaries, axes.transform(x.summaries)]) for x in (known, rows))
        forest = RandomForestClassifier(500, max_features="sqrt", random_state=0)
        theirs = forest.fit(train, labels).predict(test)
        times.append(process_time() - began)
    wrong = np.array([ours, theirs]) != truths
    for name, errors, seconds in zip(("abcframe", "forest"), wrong, times, strict=True):
        print(f"{name}: error rate {errors.mean():.2%}, {seconds:.1f} CPU-s")
    gaps = wrong[0] * 1.0 - wrong[1]
    print(
        f"difference {gaps.mean():+.2%} ± {gaps.std() / len(gaps) ** 0.5:.2%}, {len(labels):,} rows"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        {"exact": against_exact, "forest": against_forest}[sys.argv[1]](*sys.argv[2:])
