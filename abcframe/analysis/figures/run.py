"""The figures of one run or several: as Matplotlib figures, or as files."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from abcframe.analysis.figures import style
from abcframe.analysis.figures.forest import forest
from abcframe.analysis.figures.history import history
from abcframe.analysis.figures.triangle import MOST_IN_DETAIL, marginals, triangle
from abcframe.analysis.figures.view import View, all_names, chosen, comparable
from abcframe.analysis.result import Run
from abcframe.analysis.selection import selected
from abcframe.errors import InputError
from abcframe.protocols.population import Population
from abcframe.storage.atomic import replacing

_LARGEST_TRIANGLE = 24
_LARGEST_TRIANGLE_A_PAGE = 6
_THRESHOLDS_SHOWN = 4


class Plots:
    """The figures of `runs`. None of them is known to pyplot, and only `write` touches a file.

    `parameters` names those to show, or whole vectors. `labels` stand for the runs in a legend.
    With `generation`, that generation of each run stands for its result.
    """

    def __init__(
        self,
        runs: Sequence[Run],
        parameters: str | Sequence[str] | None = None,
        *,
        prior: bool = True,
        generation: int | None = None,
        labels: Sequence[str] | None = None,
    ) -> None:
        if not 0 < len(runs) <= len(style.COLOURS):
            raise InputError(f"Plot 1 to {len(style.COLOURS)} runs together, not {len(runs)}.")
        labels = labels or [_tail(str(run.folder)) for run in runs]
        if len(labels) != len(runs):
            raise InputError(f"Give a label for each of the {len(runs)} runs, not {len(labels)}.")
        self._runs, self._generation, self._prior = runs, generation, prior
        views = [
            _view(selected(run, generation), style.plain(label, 60))
            for run, label in zip(runs, labels, strict=True)
        ]
        self._names = all_names(views)
        if parameters is not None:
            asked = [parameters] if isinstance(parameters, str) else parameters
            self._names = chosen(self._names, asked)
        views = [view.only(self._names) for view in views]
        self._views = comparable(views) if len(views) > 1 else views

    def posterior(self) -> Figure:
        """The triangle, or the forest plot where the parameters are too many for one."""
        return self.triangle() if len(self._names) <= MOST_IN_DETAIL else self.forest()

    def triangle(self) -> Figure:
        with style.styled():
            return triangle(list(map(self._shown, self._views)), self._caption(), self._names)

    def forest(self) -> Figure:
        with style.styled():
            return forest(list(map(self._shown, self._views)), self._caption(), self._names)

    def history(self) -> Figure:
        """That of the first run."""
        run = self._runs[0]
        views = [self._of_generation(number) for number in range(len(run.generations))]
        result = _view(run).only(self._followed)
        differs = not np.array_equal(result.points, views[-1].points)
        with style.styled():
            return history(run.generations, views, result if differs else None)

    def notes(self) -> Iterator[str]:
        """What `write` leaves out, and why."""
        if len(self._names) > _LARGEST_TRIANGLE:
            yield (
                f"A triangle of {len(self._names)} parameters could not be read, so there is none. "
                f"Choose up to {_LARGEST_TRIANGLE} of them to get one."
            )
        for run, view in zip(self._runs, self._views, strict=True):
            own = {entry.name for entry in run.record.parameters}
            fitted = [(i, name) for i, name in enumerate(view.names) if name in own]
            if self._prior and (lost := [n for i, n in fitted if view.prior_draws(i) is None]):
                yield f"{run.folder} holds no draws from the prior of {', '.join(lost)} to show."

    def write(self, folder: Path, suffix: str) -> Iterator[Path]:
        """Write each figure that applies, and yield its path."""
        alone, generation = len(self._runs) == 1, self._generation
        figures: dict[str, Callable[[], Figure]] = {}
        if len(self._names) <= _LARGEST_TRIANGLE:
            figures["triangle" if alone else "comparison"] = self.triangle
        if len(self._names) > MOST_IN_DETAIL:
            figures["forest" if alone else "comparison_forest"] = self.forest
        if generation is not None:
            figures = {f"{name}_{generation:03d}": draw for name, draw in figures.items()}
        elif alone and self._runs[0].generations:
            figures["history"] = self.history
        for name, draw in figures.items():
            with style.styled():
                style.save(draw(), path := folder / f"{name}.{suffix}")
            yield path
        if alone and generation is None and self._runs[0].generations:
            path = folder / "generations.pdf"
            with style.styled(), replacing(path) as temporary, PdfPages(temporary) as pages:
                for past in self._runs[0].generations:
                    pages.savefig(self._page(past), dpi=200)
            yield path

    def _page(self, past: Population) -> Figure:
        view, caption = self._shown(self._of_generation(past.generation)), _caption(past)
        if len(view.names) <= _LARGEST_TRIANGLE_A_PAGE:
            return triangle([view], caption)
        if len(view.names) <= MOST_IN_DETAIL:
            return marginals(view, caption)
        return forest([view], caption)

    def _of_generation(self, number: int) -> View:
        return _view(selected(self._runs[0], number)).only(self._followed)

    @property
    def _followed(self) -> list[str]:
        """The parameters that are followed through the generations: only fitted ones."""
        fitted = [entry.name for entry in self._runs[0].record.parameters]
        return [name for name in self._names if name in fitted] or fitted

    def _shown(self, view: View) -> View:
        return view if self._prior else replace(view, prior=None)

    def _caption(self) -> str:
        first, alone = self._runs[0], len(self._runs) == 1
        if (generation := self._generation) is not None:
            return _caption(first.generations[generation]) if alone else f"Generation {generation}"
        return "\n".join(
            f"{'Not' if alone else f'{view.label} is not'} finished ({run.status}): "
            f"generation {len(run.generations) - 1}"
            for run, view in zip(self._runs, self._views, strict=True)
            if run.status != "finished"
        )


def _view(run: Run, label: str = "") -> View:
    return View(run.entries, run.points, run.weights, run.constraints, run.prior_draws(), label)


def _tail(path: str, longest: int = 32) -> str:
    """Paths that are compared tend to differ at their ends."""
    return path if len(path) <= longest else f"…{path[1 - longest :]}"


def _caption(population: Population) -> str:
    ess = f"ESS {population.ess:,.0f}"
    if not len(population.threshold):
        return f"Generation {population.generation}: {population.simulations:,} simulations, {ess}"
    limits = [f"{limit:.3g}" for limit in population.threshold[:_THRESHOLDS_SHOWN]]
    limits += ["…"] * (len(population.threshold) > _THRESHOLDS_SHOWN)
    return (
        f"Generation {population.generation}: threshold {', '.join(limits)}\n"
        f"acceptance {100 * population.acceptance:.3g}%, {ess}"
    )
