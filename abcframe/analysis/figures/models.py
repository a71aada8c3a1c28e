"""The figures of a run that compares models: their probabilities, and each one's own."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from abcframe.analysis.figures import style
from abcframe.analysis.figures.run import Plots
from abcframe.analysis.figures.view import chosen
from abcframe.analysis.result import Run
from abcframe.analysis.selection import selected
from abcframe.errors import InputError
from abcframe.storage.naming import folder_names


def plots_of(
    runs: Sequence[Run], parameters: str | Sequence[str] | None, **options: Any
) -> "Plots | ModelPlots":
    """The arguments are those of `Plots`."""
    whole = [run for run in runs if run.record.models]
    if whole and len(runs) > 1:
        name = next(iter(whole[0].record.models))
        raise InputError(
            f"{whole[0].folder} holds several models. Choose the one to compare, as with --model "
            f"{name}, or in Python run.models[{name!r}]."
        )
    for run in runs:
        if run.model and not run.names:
            raise InputError(f"The model {run.model} has no parameters to plot.")
    return ModelPlots(runs[0], parameters, options) if whole else Plots(runs, parameters, **options)


class ModelPlots:
    """As `Plots`, for one run of several models."""

    def __init__(
        self, run: Run, parameters: str | Sequence[str] | None, options: dict[str, Any]
    ) -> None:
        self._generation = options.get("generation")
        self._run = shown = selected(run, self._generation)
        _ = shown.points  # which says why there are none
        names = shown.names[1:]
        if parameters is not None:
            names = (*chosen(names, [parameters] if isinstance(parameters, str) else parameters),)
        self._plots, self._lacking = {}, []
        for name, own in shown.models.items():
            if not own.sample or len(own.weights) < 10:
                self._lacking.append(name)
            elif wanted := [each for each in names if each in own.names]:
                own = own if self._generation is not None else run.models[name]
                self._plots[name] = Plots([own], wanted, prior=options.get("prior", True))

    def posterior(self) -> Figure:
        with style.styled():
            return probabilities(self._run.summary()["models"])

    def triangle(self) -> Figure:
        name = next(iter(self._run.record.models))
        raise InputError(
            f"That plot is of one model. Choose it, as in run.models[{name!r}].plot()."
        )

    forest = history = triangle

    def notes(self) -> Iterator[str]:
        for name in self._lacking:
            yield f"The model {name} has too few particles to plot."
        for plots in self._plots.values():
            yield from plots.notes()

    def write(self, folder: Path, suffix: str) -> Iterator[Path]:
        """`models`, and a folder for each model."""
        number = "" if self._generation is None else f"_{self._generation:03d}"
        with style.styled():
            style.save(self.posterior(), path := folder / f"models{number}.{suffix}")
        yield path
        for name, safe in folder_names(self._plots).items():
            if not number:
                yield from self._plots[name].write(folder / safe, suffix)
                continue
            with style.styled():
                path = folder / safe / f"posterior{number}.{suffix}"
                style.save(self._plots[name].posterior(), path)
            yield path


def probabilities(models: dict[str, Any]) -> Figure:
    """A bar for each entry of a summary's `models`."""
    figure = style.StyledFigure((6.0, 1.2 + 0.42 * len(models)), layout="constrained")
    axes, rows = figure.add_subplot(), range(len(models))
    p, errors, prior = (
        [entry[key] for entry in models.values()]
        for key in ("probability", "error", "prior_probability")
    )
    axes.barh(rows, p, 0.6, color=style.MEDIUM, label="posterior")
    axes.errorbar(p, rows, xerr=errors, fmt="none", color=style.DARK, capsize=3, label="error")
    axes.vlines(
        prior, [y - 0.4 for y in rows], [y + 0.4 for y in rows], **style.PRIOR, label="prior"
    )
    for row, entry in enumerate(models.values()):
        text = f"< {p[row]:.1g}" if entry["upper_bound"] else f"{p[row]:.2g}"
        axes.text(1.02, row, "> 0.99" if p[row] > 0.99 else text, va="center")
    axes.set_yticks(rows, [style.plain(name) for name in models])
    axes.set(xlim=(0, 1), ylim=(len(models) - 0.5, -0.5), xlabel="probability")
    axes.tick_params(axis="y", length=0)
    style.legend_above(figure)
    return figure
