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


def confusion_report(report: Mapping[str, Any]) -> Report:
    """`report` is that of `calibrate` for several models."""
    counts, found = report["confusion"], report["probabilities"]
    rows = [[name, *(f"{count:,}" for count in row.values())] for name, row in counts.items()]
    kind = "held-out rows" if report.get("held_out") else "simulated data sets"
    lines = [
        f"Of {report['mocks']:,} {kind}. At the prior odds, the likeliest model is the wrong one "
        f"for {report['error_rate']:.1%} ± {report['error_rate_error']:.1%}."
    ]
    matrix = Report(["true \\ chosen", *counts], rows, lines)
    rows = [
        [
            "{:g} to {:g}".format(*e["range"]),
            f"{e['count']:,}",
            f"{e['stated']:.3f}",
            f"{e['true']:.3f}",
        ]
        for e in found["reliability"]
    ]
    lines = [f"The probabilities are {found['verdict']} (p = {found['p']:.2g})."]
    table = Report(["probability", "count", "stated", "came true"], rows, lines)
    rows = [
        [f"{model}: {name}", f"{e['coverage_68']:.0%}", f"{e['coverage_95']:.0%}", e["verdict"]]
        for model, own in report["models"].items()
        for name, e in own["parameters"].items()
    ]
    failed = report["failed"]
    warnings = [
        f"Left out {len(failed):,} that failed. The first: {f['error']}" for f in failed[:1]
    ]
    verdict = ("The probabilities and every model's intervals are calibrated.", "green")
    if not report["calibrated"]:
        what = "Some intervals" if found["verdict"] == "calibrated" else "The probabilities"
        advice = "Use more simulations; with ABC, the distance learned and [adjust]."
        verdict = (f"{what} are not calibrated. {advice}", "red")
    header = ["parameter", "in 68%", "in 95%", "verdict"]
    return Report(header, rows, [], warnings, verdict, before=[matrix, table])
