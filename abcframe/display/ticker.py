"""Shows that the simulations of a check are under way."""

from time import monotonic

from abcframe.display.console import messages, say, warn
from abcframe.display.wording import worded
from abcframe.execution.dispatch import Progress
from abcframe.runner.observer import Observer

PLAIN_SECONDS = 30


class Terminal(Observer):
    """Prints notes and warnings on standard error."""

    def note(self, text: str) -> None:
        say(worded(text))

    def warn(self, text: str) -> None:
        warn(worded(text))


class Ticker(Terminal):
    """One changing line on a terminal, and a plain line after each long silence anywhere else."""

    def __init__(self) -> None:
        self._status = messages.status("simulating", refresh_per_second=4)
        self._spoke = monotonic()

    def __exit__(self, *error: object) -> None:
        if messages.is_interactive:
            self._status.stop()

    def progress(self, progress: Progress) -> None:
        where = f"generation {progress.generation}: " * bool(progress.generation)
        text = f"{where}{progress.fraction:.0%}, {progress.simulations:,} simulated"
        if progress.phase != "simulating":
            text = f"{progress.phase}: {progress.fraction:.0%}"
        text += ", waiting for workers" * (not progress.workers)
        if messages.is_interactive:
            self._status.update(text)
            self._status.start()
        elif not progress.simulations and progress.workers:
            self._spoke = monotonic()
        elif monotonic() - self._spoke > PLAIN_SECONDS:
            say(f"  {text}")
            self._spoke = monotonic()
