"""What a figure shows of a run: some of its parameters, their sample, and their prior."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from abcframe.analysis.figures.scale import Scale
from abcframe.errors import InputError, suggest
from abcframe.model.parameters.constraints import Constraint
from abcframe.model.parameters.vectors import stem
from abcframe.protocols import Array
from abcframe.storage.record import ParameterRecord


@dataclass(frozen=True, eq=False)
class View:
    """`points` (n, d) of the parameters in `entries`, with `weights` (n,) that sum to 1."""

    entries: Sequence[ParameterRecord]
    points: Array
    weights: Array
    constraints: Sequence[Constraint] = ()
    prior: Array | None = None
    """Draws (m, d). The column of a parameter whose prior is not known is NaN."""
    label: str = ""

    @property
    def names(self) -> list[str]:
        return [entry.name for entry in self.entries]

    def only(self, names: Iterable[str]) -> Self:
        """With those of `names` that it has, in their order."""
        own = self.names
        kept = [own.index(name) for name in names if name in own]
        prior = None if self.prior is None else self.prior[:, kept]
        entries = [self.entries[i] for i in kept]
        return replace(self, entries=entries, points=self.points[:, kept], prior=prior)

    @property
    def has_prior(self) -> bool:
        return any(self.prior_draws(column) is not None for column in range(len(self.entries)))

    def prior_draws(self, column: int) -> Array | None:
        if self.prior is None or np.isnan(self.prior[:, column]).any():
            return None
        return self.prior[:, column]


def all_names(views: Sequence[View]) -> list[str]:
    return list(dict.fromkeys(name for view in views for name in view.names))


def chosen(names: Sequence[str], asked: Iterable[str]) -> list[str]:
    """The `names` that are `asked` for: singly, as a whole vector, or in a list with commas."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(stem(name), []).append(name)
    groups |= {name: [name] for name in names}
    found: list[str] = []
    for text in asked:
        for word in [text] if text in groups else text.split(","):
            if (word := word.strip()) not in groups:
                raise InputError(f"There is no parameter {word!r} to plot. {suggest(word, groups)}")
            found += groups[word]
    if not found:
        raise InputError("Name at least one parameter to plot.")
    return list(dict.fromkeys(found))


def comparable(views: Sequence[View]) -> list[View]:
    """`views`, in which a name has one domain, and a category one list of values."""
    for view in views:
        if not set(view.names) & set(all_names([other for other in views if other is not view])):
            raise InputError(
                f"{view.label} shares none of the parameters to plot with another run. "
                "Choose other parameters, or plot it on its own."
            )
    return [_among(view, views) for view in views]


def _among(view: View, views: Sequence[View]) -> View:
    entries, points = [], view.points.copy()
    prior = None if view.prior is None else view.prior.copy()
    for i, entry in enumerate(view.entries):
        namesakes = [e for other in views for e in other.entries if e.name == entry.name]
        domains = {e.domain for e in namesakes}
        if domains == {"category"}:
            values = tuple(dict.fromkeys(value for e in namesakes for value in e.values))
            places = np.array([values.index(value) for value in entry.values])
            points[:, i] = places[points[:, i].astype(int)]
            if prior is not None and view.prior_draws(i) is not None:
                prior[:, i] = places[prior[:, i].astype(int)]
            entry = entry.model_copy(update={"values": values, "bounds": (0, len(values) - 1)})
        elif "category" in domains:
            raise InputError(
                f"{entry.name} is a category in one run and a number in another. "
                "Choose other parameters to compare."
            )
        elif len(domains) > 1:
            entry = entry.model_copy(update={"domain": "real"})
        entries.append(entry)
    return replace(view, entries=entries, points=points, prior=prior)


def shared_scale(views: Sequence[View], name: str, margin: float) -> Scale:
    """An axis for that parameter in all the `views` that have it."""
    scales = [
        Scale.of(view.entries[i], view.points[:, i], view.weights, margin)
        for view in views
        for i in range(len(view.entries))
        if view.entries[i].name == name
    ]
    return Scale.covering(scales)
