"""Calibration of a choice between models: its probabilities, and each model's own intervals."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from abcframe.analysis import confusion, ranks
from abcframe.checks.replicates import Replicate
from abcframe.model.choice.alternatives import ModelSpace, labels_of
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array
from abcframe.runner.study import Study
from abcframe.storage.naming import folder_names

FIGURE = "confusion.png"


def report_of(
    study: Study, space: ModelSpace, replicates: Sequence[Replicate], drawn: Array, folder: Path
) -> tuple[dict[str, Any], list[Path]]:
    """The verdicts and the saved figures. The `replicates` were `drawn` at those odds."""
    from abcframe.analysis.figures.calibration import draw_ranks
    from abcframe.analysis.figures.confusion import draw_confusion

    names, files = [model.name for model in space.models], [folder / FIGURE]
    truths = labels_of(np.array([replicate.truth for replicate in replicates]))
    chances = np.array([replicate.chances for replicate in replicates])
    counts = confusion.confusion(truths, chances)
    rate, error = confusion.error_rate(counts, space.odds)
    # Probabilities can come true only at the odds at which the test data were drawn.
    fair = chances * drawn / space.odds
    fair /= fair.sum(axis=1, keepdims=True)
    found = confusion.assess(truths, fair, stream(study.seed, Purpose.ANALYSE))
    verdicts, models = [found["verdict"]], {}
    for model, safe in zip(space.models, folder_names(names).values(), strict=True):
        own = np.array([replicate.rank for replicate in replicates])[truths == model.number][
            :, model.places
        ]
        own = own[np.isfinite(own).all(axis=1)]
        assessed = ranks.assess(own) if own.size and len(own) >= ranks.FEWEST_REPLICATES else []
        if assessed:
            latex = study.models[model.name].parameters.latex
            files.append(folder / f"ranks_{safe}.png")
            draw_ranks(files[-1], [(p.name, latex(p)) for p in model.parameters], own)
        verdicts += [each.verdict for each in assessed]
        parameters = dict(zip(model.space.names, map(asdict, assessed), strict=False))
        models[model.name] = {"mocks": len(own), "parameters": parameters}
    report = {
        "calibrated": set(verdicts) == {"calibrated"},
        "confusion": {
            name: dict(zip(names, row, strict=True))
            for name, row in zip(names, counts.tolist(), strict=True)
        },
        "error_rate": rate,
        "error_rate_error": error,
        "probabilities": found | {"reliability": confusion.reliability(truths, fair)},
        "models": models,
    }
    draw_confusion(files[0], report)
    return report, files
