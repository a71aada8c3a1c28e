"""Shows a run as it goes: a live bar on a terminal, and plain lines anywhere else."""

from time import monotonic

from rich import progress as bars

from abcframe.display.console import messages, say, warn
from abcframe.execution.dispatch import Progress
from abcframe.protocols.population import Population
from abcframe.runner.run import Observer
from abcframe.runner.study import Study

_ROW = "{:>10}  {:>10}  {:>7}  {:>11}  {:>7}  {}"
_PLAIN_SECONDS = 30


class RunDisplay(Observer):
    def __init__(self) -> None:
        self._bar = bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(bar_width=20),
            bars.TaskProgressColumn(),
            bars.TextColumn("{task.fields[detail]}", markup=False),
            console=messages,
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task("starting", total=1, detail="")
        self._live = messages.is_interactive
        self._first: tuple[int, float, float] | None = None
        self._reported = monotonic()

    def __exit__(self, *error: object) -> None:
        if self._live and self._bar.live.is_started:
            self._bar.stop()

    def started(self, study: Study) -> None:
        names, particles = ", ".join(study.problem.space.names), study.problem.sampler.particles
        say(f"Fitting {names} with {particles:,} particles, seed {study.seed}")
        say(
            _ROW.format("generation", "acceptance", "ESS", "simulations", "time", "threshold"),
            "bold",
        )
        if self._live:
            self._bar.start()

    def note(self, text: str) -> None:
        say(text)

    def warn(self, text: str) -> None:
        warn(text)

    def progress(self, progress: Progress) -> None:
        now = monotonic()
        if self._first is None or self._first[0] != progress.generation:
            self._first = (progress.generation, now, progress.fraction)
        _, since, begun_at = self._first
        parts = [f"{progress.simulations:,} simulated"]
        if progress.failures:
            parts.append(f"{progress.failures:,} failed")
        if not progress.workers:
            parts.append("waiting for workers")
        elif progress.fraction > begun_at:
            left = (now - since) * (1 - progress.fraction) / (progress.fraction - begun_at)
            parts.append(f"{duration(left)} left")
        title, detail = f"generation {progress.generation}", ", ".join(parts)
        if self._live:
            self._bar.update(
                self._task, description=title, completed=progress.fraction, detail=detail
            )
        elif now - self._reported > _PLAIN_SECONDS:
            say(f"  {title}: {progress.fraction:.0%}, {detail}")
            self._reported = now

    def generation(self, population: Population) -> None:
        self._reported = monotonic()
        say(
            _ROW.format(
                population.generation,
                f"{population.acceptance:.2%}",
                f"{population.ess:,.0f}",
                f"{population.simulations:,}",
                duration(population.seconds),
                " ".join(f"{value:.4g}" for value in population.threshold),
            )
        )


def duration(seconds: float) -> str:
    """In the unit that suits it."""
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3)):
        if seconds >= 2 * size or (unit == "s" and seconds >= 0.1):
            return f"{seconds / size:.{seconds < 10 * size:d}f} {unit}"
    return f"{seconds * 1e6:.0f} µs"
