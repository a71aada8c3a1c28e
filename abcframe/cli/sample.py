"""`run` and `summary`."""

import errno
import shlex
from math import floor, log10
from pathlib import Path
from typing import Annotated, Any

import typer

from abcframe.cli.options import AsJson, RunFile, RunFolder, Seed, Workers
from abcframe.display.console import say, show, show_json, show_table
from abcframe.display.wording import Reader, addressing

_FULL_DISK = tuple(f"OSError: [Errno {number}]" for number in (errno.ENOSPC, errno.EDQUOT))


def run(
    run_file: RunFile,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the stored run, or start if there is none.")
    ] = False,
    last: Annotated[
        int | None, typer.Option("--from", metavar="T", help="Resume after generation T.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the stored run.")] = False,
    workers: Workers = None,
    seed: Seed = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="The output folder.")
    ] = None,
) -> None:
    """Sample the posterior."""
    from abcframe.execution.interrupt import interruptible
    from abcframe.model.draws import DrawError

    try:
        with interruptible(), addressing(Reader.COMMAND):
            from abcframe import api

            result = api.run(
                run_file,
                resume=resume,
                from_generation=last,
                force=force,
                workers=workers,
                seed=seed,
                output=output,
                progress=True,
            )
    except KeyboardInterrupt:
        say("Interrupted. The finished simulations are saved: continue with --resume.")
        raise typer.Exit(130) from None
    except DrawError as error:
        values = error.failure.params.items()
        words = ["abcframe", "simulate", str(run_file), "--seed", str(error.seed)]
        words += ["--draw", f"{error.generation}:{error.failure.index}"]
        words += [word for name, value in values for word in ("--set", f"{name}={value}")]
        if values:
            error.add_note(f"To replay this draw: {shlex.join(words)}")
        if error.failure.fatal and not error.failure.message.startswith(_FULL_DISK):
            error.add_note(
                'Mend the model, or set on_error = "reject" under [execution]; then --resume.'
            )
        raise
    _show_summary(result.summary())
    say(f"Results are in {result.folder}")


def summary(folder: RunFolder, as_json: AsJson = False) -> None:
    """Print the result of a run, finished or not."""
    from abcframe.analysis.result import Run

    found = Run(folder).summary()
    if as_json:
        show_json(found)
    else:
        _show_summary(found)


def _show_summary(summary: dict[str, Any]) -> None:
    marginals = summary["parameters"]
    if numeric := [[name, *_cells(m)] for name, m in marginals.items() if "mean" in m]:
        show_table(["parameter", "mean", "std", "68% interval", "95% interval"], numeric, True)
    for name, marginal in marginals.items():
        if shares := marginal.get("probabilities"):
            show(f"{name}: {', '.join(f'{value} {share:.1%}' for value, share in shares.items())}")
    count = len(summary["generations"])
    show(
        f"{count} generation{'s' * (count != 1)}, {summary['simulations']:,} simulations, "
        f"{summary['particles']:,} particles, ESS {summary['ess']:,.0f}"
    )
    if summary["adjustment"]:
        show(f"Adjusted: {summary['adjustment']}. The generations stay raw.")
    if summary["status"] == "finished":
        show(f"Stopped by {summary['stop_reason']}")
    else:
        why = f" ({summary['stop_reason']})" if summary["status"] == "failed" else ""
        basis = "Shown is its last whole generation" if count else "It has no whole generation yet"
        show(f"Status: {summary['status']}{why}. {basis}.")
    for warning in summary["warnings"]:
        show(f"Warning: {warning}", "yellow")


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


COMMANDS = (run, summary)
