"""`run` and `summary`."""

import errno
import shlex
from pathlib import Path
from typing import Annotated

import typer

from abcframe.cli.options import AsJson, RunFile, RunFolder, Seed, Workers
from abcframe.display.console import say, show_json
from abcframe.display.summary import summary_report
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
                'Fix the model, or set on_error = "reject" under [execution]; then --resume.'
            )
        raise
    summary_report(result.summary()).show()
    say(f"Results are in {result.folder}")


def summary(folder: RunFolder, as_json: AsJson = False) -> None:
    """Print the result of a run, finished or not."""
    from abcframe.analysis.groups import has_groups, read_table, summary_of
    from abcframe.analysis.result import Run

    found = summary_of(*read_table(folder)) if has_groups(folder) else Run(folder).summary()
    if as_json:
        show_json(found)
    else:
        summary_report(found).show()


COMMANDS = (run, summary)
