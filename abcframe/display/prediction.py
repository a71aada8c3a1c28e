"""The outcome of a posterior predictive check, for people to read."""

from typing import Any

from abcframe.display.report import Report

_VERDICTS = {
    "fits": ("The model fits: simulations from the posterior look like the data.", "green"),
    "doubtful": ("The fit is doubtful: the {worst} is unusual for this model.", "yellow"),
    "misfit": ("The model does not fit: it cannot reproduce the {worst}.", "red"),
}
_NONE_FITS = "No model fits, so the probabilities say only which is the least wrong."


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
    sentence = sentence.format(worst=report["worst"])
    if not (models := report.get("models")):
        return Report(header, rows, lines, verdict=(sentence, colour))
    each = [
        [name, f"{e['probability']:.2g}", f"{e['p']:.2g}", e["verdict"], e["worst"]]
        for name, e in models.items()
    ]
    heading = f"The discrepancies of the likeliest model, {report['model']}:"
    table = Report(["model", "probability", "p", "verdict", "worst"], each, [heading])
    sentence = _NONE_FITS if report["no_model_fits"] else f"{report['model']}: {sentence}"
    return Report(header, rows, lines, verdict=(sentence, colour), before=[table])


def span(low: float, high: float) -> str:
    """With as many digits as tell the ends apart."""
    digits = next((n for n in range(2, 16) if f"{low:.{n}g}" != f"{high:.{n}g}"), 2) + 2
    return f"{low:.{digits}g} to {high:.{digits}g}"
