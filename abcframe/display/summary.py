"""A run's summary for people to read: in a terminal, as text, or in a notebook."""

from collections.abc import Iterator
from math import floor, log10
from typing import Any

from abcframe.display.report import Report


def summary_report(summary: dict[str, Any]) -> Report:
    """`summary` is that of `Run.summary`."""
    header = ["parameter", "mean", "std", "68% interval", "95% interval"]
    rows = [[name, *_cells(m)] for name, m in summary["parameters"].items() if "mean" in m]
    return Report(header, rows, list(_lines(summary)), summary["warnings"])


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
        yield f"Adjusted: {summary['adjustment']}. The generations stay raw."
    if summary["status"] == "finished":
        yield f"Stopped by {summary['stop_reason']}"
    else:
        why = f" ({summary['stop_reason']})" if summary["status"] == "failed" else ""
        basis = "Shown is its last whole generation" if count else "It has no whole generation yet"
        yield f"Status: {summary['status']}{why}. {basis}."


def _cells(marginal: dict[str, Any]) -> list[str]:
    """Rounded to the third digit of the deviation."""
    mean, std = marginal["mean"], marginal["std"]
    place = floor(log10(std or abs(mean) or 1))

    def text(value: float) -> str:
        if -5 <= place <= 5 and abs(value) < 1e7:
            return f"{value:.{max(2 - place, 0)}f}"
        return f"{value:.{min(max(floor(log10(abs(value) or 1)) - place, 0) + 2, 16)}e}"

    intervals = (marginal[key] for key in ("interval_68", "interval_95"))
    return [text(mean), text(std), *(f"{text(low)} to {text(high)}" for low, high in intervals)]
