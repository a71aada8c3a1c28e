"""The models' probabilities and Bayes factors, for people to read."""

from collections.abc import Mapping
from typing import Any

from abcframe.display.report import Report


def models_report(models: Mapping[str, Any]) -> Report:
    """`models` is that entry of `Run.summary`."""
    best = max(models, key=lambda name: models[name]["probability"])
    rows = []
    for name, entry in models.items():
        p, factor = entry["probability"], entry["bayes_factors"].get(best, 1)
        if entry["upper_bound"]:
            cells = [f"< {p:.2g}", "", f"< {factor:.2g}"]
        else:
            cells = [_decimal(p), _decimal(entry["error"], 1), f"{factor:.3g}"]
        rows.append([name, f"{entry['prior_probability']:.3g}", *cells])
    header = ["model", "prior", "probability", "error", "Bayes factor"]
    line = f"Bayes factors are against {best}. The error is the Monte Carlo standard deviation."
    return Report(header, rows, [line])


def _decimal(value: float, digits: int = 2) -> str:
    """Three places, or more where those would show a certainty that is not there."""
    if 0 < value < 0.001:
        return f"{value:.{digits}g}"
    return "> 0.999" if value > 0.999 else f"{value:.3f}"
