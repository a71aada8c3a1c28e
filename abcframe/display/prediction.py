"""The outcome of a posterior predictive check, for people to read."""

from typing import Any

from abcframe.display.report import Report

_VERDICTS = {
    "fits": ("The model fits: simulations from the posterior look like the data.", "green"),
    "doubtful": ("The fit is doubtful: the {worst} is unusual for this model.", "yellow"),
    "misfit": ("The model does not fit: it cannot reproduce the {worst}.", "red"),
}


def prediction_report(report: dict[str, Any]) -> Report:
    header = ["discrepancy", "observed", "95% of simulations", "p"]
    rows = [
        [e["name"], f"{e['observed']:.5g}", span(*e["interval_95"]), f"{e['p']:.2g}"]
        for e in report["discrepancies"]
    ]
    lines = [
        f"Posterior predictive p = {report['p']:.2g} for the worst of them, from "
        f"{report['compared']:,} simulations compared as {report['kind'].rstrip('s')}s."
    ]
    if report["empty"] or report["left_out"]:
        lines.append(
            f"{report['left_out']:,} simulations failed or could not be compared, and are left "
            f"out. In all, {report['empty']:,} were empty."
        )
    sentence, colour = _VERDICTS[report["verdict"]]
    return Report(header, rows, lines, verdict=(sentence.format(worst=report["worst"]), colour))


def span(low: float, high: float) -> str:
    """With as many digits as tell the ends apart."""
    digits = next((n for n in range(2, 16) if f"{low:.{n}g}" != f"{high:.{n}g}"), 2) + 2
    return f"{low:.{digits}g} to {high:.{digits}g}"
