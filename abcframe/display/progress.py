"""Shows a run as it goes: a live bar on a terminal, and plain lines anywhere else."""

from time import monotonic

from rich import progress as bars

from abcframe.display.console import messages, say
from abcframe.display.ticker import PLAIN_SECONDS, Terminal
from abcframe.execution.dispatch import Progress
from abcframe.protocols.population import Population
from abcframe.runner.observer import Observer
from abcframe.runner.study import Study

_WIDTHS = {
    "generation": 10,
    "acceptance": 10,
    "ESS": 7,
    "simulations": 11,
    "time": 7,
    "threshold": 0,
}


class RunReport(Observer):
    """What there is to say of a run. A subclass puts it before the user."""

    def __init__(self) -> None:
        self._first: tuple[tuple[int, str], float, float] | None = None

    def bar(self, title: str, fraction: float, detail: str) -> None:
        """Show how far the current generation is."""

    def row(self, cells: dict[str, str], first: bool) -> None:
        """Show a whole generation."""

    def started(self, study: Study) -> None:
        names, budget = ", ".join(study.inference.space.names), study.inference.stop.simulations
        how = f"by the method {study.config.method_name}"
        how += f" in up to {budget:,} simulations" if budget else ""
        if study.sampler:
            how = f"with {study.sampler.particles:,} particles"
        self.note(f"Fitting {names} {how}, seed {study.seed}")

    def progress(self, progress: Progress) -> None:
        now = monotonic()
        stage = progress.generation, progress.phase
        if self._first is None or self._first[0] != stage:
            self._first = (stage, now, progress.fraction)
        _, since, begun_at = self._first
        simulating = progress.phase == "simulating"
        parts = [f"{progress.simulations:,} simulated" if simulating else progress.phase]
        if progress.failures:
            parts.append(f"{progress.failures:,} failed")
        if not progress.workers:
            parts.append("waiting for workers")
        elif progress.fraction > begun_at:
            left = (now - since) * (1 - progress.fraction) / (progress.fraction - begun_at)
            parts.append(f"{duration(left)} left")
        if progress.spent is not None:
            parts.append(f"{progress.spent:.0%} of budget")
        concluding = progress.generation and not (simulating or progress.simulations)
        title = "result" if concluding else f"generation {progress.generation}"
        self.bar(title, progress.fraction, ", ".join(parts))

    def generation(self, population: Population) -> None:
        cells = {
            "generation": str(population.generation),
            "acceptance": f"{population.acceptance:.2%}",
            "ESS": f"{population.ess:,.0f}",
            "simulations": f"{population.simulations:,}",
            "time": duration(population.seconds),
            "threshold": " ".join(f"{value:.4g}" for value in population.threshold),
        }
        if not len(population.threshold):
            del cells["acceptance"], cells["threshold"]
        self.row(cells, not population.generation)


class RunDisplay(RunReport, Terminal):
    def __init__(self) -> None:
        super().__init__()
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
        self._reported = monotonic()

    def __exit__(self, *error: object) -> None:
        if self._live and self._bar.live.is_started:
            self._bar.stop()

    def started(self, study: Study) -> None:
        super().started(study)
        if self._live:
            self._bar.start()

    def bar(self, title: str, fraction: float, detail: str) -> None:
        now = monotonic()
        if self._live:
            self._bar.start()  # trial draws come before the run has started
            self._bar.update(self._task, description=title, completed=fraction, detail=detail)
        elif now - self._reported > PLAIN_SECONDS:
            say(f"  {title}: {fraction:.0%}, {detail}")
            self._reported = now

    def row(self, cells: dict[str, str], first: bool) -> None:
        self._reported = monotonic()
        if first:
            say("  ".join(key.rjust(_WIDTHS[key]) for key in cells), "bold")
        say("  ".join(cell.rjust(_WIDTHS[key]) for key, cell in cells.items()))


def duration(seconds: float) -> str:
    """In the unit that suits it."""
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3)):
        if seconds >= 2 * size or (unit == "s" and seconds >= 0.1):
            return f"{seconds / size:.{seconds < 10 * size:d}f} {unit}"
    return f"{seconds * 1e6:.0f} µs"
