"""`calibrate`."""

from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated, Any

import typer

from abcframe.cli.options import AsJson, RunFile, Seed, Workers
from abcframe.display.console import say, show, show_json, show_table, warn

if TYPE_CHECKING:
    from abcframe.checks.replicates import Replicate

_FAILURES_SHOWN = 5
_MORE_ROWS = "Give it more simulations; for rejection, also a smaller share or [adjust]."
_ADVICE = {
    "overconfident": "Its intervals are too narrow. Use more particles or a wider kernel, and "
    "check any kernel or prior of your own.",
    "underconfident": "Its intervals are too wide. Run to lower thresholds, or add [adjust].",
    "biased": "Its posteriors lie too {side}. Run to lower thresholds, and check the distance.",
}


def calibrate(
    run_file: RunFile,
    mocks: Annotated[
        int | None,
        typer.Option(metavar="N", help="Test data sets: 100 whole runs, or 1,000 held-out rows."),
    ] = None,
    whole_runs: Annotated[
        bool, typer.Option("--whole-runs", help="One run for each data set, with any method.")
    ] = False,
    workers: Workers = None,
    seed: Seed = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="By default, OUTPUT/calibration."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the stored results.")] = False,
    as_json: AsJson = False,
) -> None:
    """Test on simulated data whether the intervals are right."""
    from abcframe.checks import calibrate as check
    from abcframe.config import overridden
    from abcframe.display.models import confusion_report
    from abcframe.display.progress import duration
    from abcframe.display.ticker import Ticker
    from abcframe.storage.runfile import read_config

    config = overridden(read_config(run_file), workers=workers, seed=seed)
    folder = output or config.output / "calibration"
    times = [monotonic()]

    def receive(replicate: "Replicate") -> None:
        times.append(monotonic())
        left = (times[-1] - times[0]) / (len(times) - 1) * ((mocks or 100) - replicate.number - 1)
        if replicate.error:
            warn(f"data set {replicate.number} failed: {replicate.error}")
        else:
            cost = f"{replicate.simulations:,} simulations, ESS {replicate.ess:,.0f}"
            say(f"data set {replicate.number}: {cost}{f', {duration(left)} left' * bool(left)}")

    try:
        with Ticker() as ticker:
            report = check.calibrate(
                config,
                mocks,
                folder,
                force=force,
                whole_runs=whole_runs,
                observer=ticker,
                receive=receive,
            )
    except KeyboardInterrupt:
        again = "without --force" if force else "again"
        say(f"Interrupted. The results so far are saved: give the command {again} to go on.")
        raise typer.Exit(130) from None
    if as_json:
        show_json(report)
    elif "confusion" in report:
        confusion_report(report).show()
        for path in report["files"]:
            show(path)
    else:
        _show_report(report)


def _show_report(report: dict[str, Any]) -> None:
    found = report["parameters"]
    rows = [
        [
            name,
            f"{entry['coverage_68']:.0%}",
            f"{entry['coverage_95']:.0%}",
            f"{entry['bias']:+.2f}",
            f"{entry['spread']:.2f}",
            f"{min(entry['p_bias'], entry['p_spread']):.2g}",
            f"{entry['width_over_prior']:.2f}",
            entry["verdict"],
        ]
        for name, entry in found.items()
    ]
    header = ["parameter", "in 68%", "in 95%", "bias", "spread", "p", "width/prior", "verdict"]
    show_table(header, rows, numeric=True)
    narrow, wide = (f"{low:.0%} to {high:.0%}" for low, high in report["by_chance"].values())
    kind = "held-out rows" if report.get("held_out") else "test data sets"
    show(f"{report['mocks']:,} {kind}, {report['simulations']:,} simulations.")
    show(f"By chance, 68% intervals cover {narrow}, and 95% intervals {wide}, 19 times in 20.")
    show(
        "Test: t for the bias and chi-squared for the spread of the ranks' normal scores; "
        f"p is the smaller, times {2 * len(found)} tests, and fails under {report['false_alarm']}."
    )
    if joint := report.get("joint"):
        show(
            f"Joint test: {joint['verdict']}, p = {joint['p']:.2g} over {joint['tests']:,} tests. "
            f"The 68% ellipsoids cover {joint['coverage_68']:.0%}, and the 95% ones "
            f"{joint['coverage_95']:.0%}."
        )
        if joint["verdict"] != "calibrated":
            show(f"The joint posterior is wrong in {joint['worst']}. {_MORE_ROWS}", "red")
    if report["redraws"]:
        show(f"{report['redraws']:,} data sets were empty or unusable, and were drawn again.")
    if failed := report["failed"]:
        show(f"Left out, which may bias the verdicts: {len(failed):,} failed data sets.", "yellow")
        for failure in failed[:_FAILURES_SHOWN]:
            show(f"  data set {failure['mock']}: {failure['error']}", "yellow")
    for name, entry in found.items():
        if advice := _ADVICE.get(entry["verdict"]):
            if report.get("held_out") or report["method"] != "pmc":
                advice = f"{advice.partition('. ')[0]}. {_MORE_ROWS}"
            side = "high" if entry["bias"] > 0 else "low"
            show(f"{name} is {entry['verdict']}. {advice.format(side=side)}", "red")
    if report["calibrated"]:
        bias, spread = report["detectable"].values()
        show(
            f"Every parameter is calibrated, as far as this test can tell: it can miss a bias "
            f"under {bias:.2f} standard deviations, "
            f"or intervals up to {1 - 1 / spread:.0%} too narrow.",
            "green",
        )
    for path in report["files"]:
        show(path)
