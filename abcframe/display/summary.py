"""A run's summary for people to read: in a terminal, as text, or in a notebook."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from math import floor, log10
from typing import Any

from abcframe.display.models import models_report
from abcframe.display.report import Report

_COLUMNS = 4


def summary_report(summary: dict[str, Any]) -> Report:
    """`summary` is that of `Run.summary`."""
    if "data_sets" in summary:
        return _groups_report(summary)
    header = ["parameter", "mean", "std", "68% interval", "95% interval"]
    rows = [[name, *_cells(m)] for name, m in summary["parameters"].items() if "mean" in m]
    if not (models := summary.get("models")):
        return Report(header, rows, list(_lines(summary)), summary["warnings"])
    own = {
        f"{model}: {name}": marginal
        for model, entry in models.items()
        for name, marginal in entry["parameters"].items()
    }
    own |= {f"all models: {name}": marginal for name, marginal in summary["parameters"].items()}
    report = summary_report(summary | {"models": None, "parameters": own})
    return replace(report, before=[models_report(models)])


def _groups_report(summary: dict[str, Any]) -> Report:
    """For `[observed] by`: the first few means or probabilities of each data set."""
    entries = summary["data_sets"]
    keys = dict.fromkeys(key for entry in entries for key in entry["numbers"])
    shown = [key for key in keys if key.endswith("_mean") or key.startswith("P(")][:_COLUMNS]

    def cell(numbers: dict[str, float], key: str) -> str:
        if key not in numbers or not key.endswith("_mean"):
            return f"{numbers[key]:.1%}" if key in numbers else ""
        spread = {"mean": numbers[key], "std": numbers[f"{key.removesuffix('_mean')}_std"]}
        return " ± ".join(_cells(spread))

    header = [summary["by"], *(key.removesuffix("_mean") for key in shown), "status"]
    rows = [[e["value"], *(cell(e["numbers"], key) for key in shown), e["status"]] for e in entries]
    counts = ", ".join(f"{n:,} {s}" for s, n in Counter(e["status"] for e in entries).items())
    line = f"{len(entries):,} data sets: {counts}. summary.csv has all their numbers."
    return Report(header, rows, [line], summary["warnings"])


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    for name, marginal in summary["parameters"].items():
        if shares := marginal.get("probabilities"):
            yield f"{name}: {', '.join(f'{value} {share:.1%}' for value, share in shares.items())}"
    count = len(summary["generations"])
    stored = f" and {held:,} stored ones" if (held := summary["stored_simulations"]) else ""
    yield (
        f"{count} generation{'s' * (count != 1)}, {summary['simulations']:,} simulations{stored}, "
        f"{summary['particles']:,} particles, ESS {summary['ess']:,.0f}"
    )
    if summary["adjustment"]:
        yield f"Adjusted: {summary['adjustment']}. The files in generations/ are unadjusted."
    if summary["status"] == "finished":
        yield f"Stopped by {summary['stop_reason']}"
    else:
        why = f" ({summary['stop_reason']})" if summary["status"] == "failed" else ""
        basis = "Shown is its last whole generation" if count else "It has no whole generation yet"
        yield f"Status: {summary['status']}{why}. {basis}."


def _cells(marginal: dict[str, Any]) -> list[str]:
    """Rounded to the third digit of the standard deviation."""
    mean, std = marginal["mean"], marginal["std"]
    place = floor(log10(std or abs(mean) or 1))

    def text(value: float) -> str:
        if -5 <= place <= 5 and abs(value) < 1e7:
            return f"{value:.{max(2 - place, 0)}f}"
        return f"{value:.{min(max(floor(log10(abs(value) or 1)) - place, 0) + 2, 16)}e}"

    intervals = (marginal[key] for key in ("interval_68", "interval_95") if key in marginal)
    return [text(mean), text(std), *(f"{text(low)} to {text(high)}" for low, high in intervals)]
