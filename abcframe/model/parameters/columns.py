"""From the tables of the fitted parameters to their columns and priors."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from abcframe.component import Component
from abcframe.config import Fitted, RunConfig
from abcframe.errors import InputError
from abcframe.model.parameters.conditional import Conditional
from abcframe.model.parameters.expressions import Expression
from abcframe.model.parameters.probe import PROBE_DRAWS
from abcframe.model.parameters.space import Space, decoded
from abcframe.model.parameters.vectors import elements
from abcframe.model.streams import Purpose, stream
from abcframe.model.traits import PriorTraits
from abcframe.protocols import Array, Prior
from abcframe.registry import installed

_LARGEST_SIZE = 1000
_EXAMPLES = 200


class Layout:
    """Builds each prior after those of the parameters that its options use."""

    def __init__(
        self, config: RunConfig, tables: Mapping[str, Fitted], fixed: Mapping[str, Any]
    ) -> None:
        self._folder, self._tables, self._fixed = config.context.folder, tables, fixed
        self.sizes: dict[str, int] = {}
        """Of the parameters that are vectors."""
        self.own: dict[str, Component] = {}
        """The one component of a parameter, where its options are plain values."""
        self.joint: dict[str, Component] = {}
        self._priors: dict[tuple[str, ...], Prior] = {}
        self._conditionals: list[Conditional] = []
        for key, table in config.priors.items():
            place = f"[priors.{key}]"
            self.joint[key] = installed().build(
                "prior", table.name, table.options, self._folder, place
            )
            self._add_joint(key, place)
        for name in self._in_order():
            if tables[name].prior not in self.joint:
                self._add(name, tables[name], f"[parameters] {name}")

    @property
    def space(self) -> Space:
        """Of the parameters that have their prior so far."""
        blocks = [*self._priors, *(prior.names for prior in self._conditionals)]
        done = {column for columns in blocks for column in columns}
        names = tuple(c for name in self._tables for c in self._columns(name) if c in done)
        # In the parameters' order, so that the order of the [priors] tables does not matter.
        ordered = dict(sorted(self._priors.items(), key=lambda item: names.index(item[0][0])))
        vectors = {column: name for name in self.sizes for column in self._columns(name)}
        return Space(names, ordered, (), tuple(self._conditionals), vectors)

    def _columns(self, name: str) -> tuple[str, ...]:
        return elements(name, self.sizes.get(name))

    def _add_joint(self, key: str, place: str) -> None:
        users = [name for name, table in self._tables.items() if table.prior == key]
        if not users:
            raise InputError(f'{place}: no parameter uses it. Give some prior = "{key}".')
        for name in users:
            options = self._tables[name].options
            self._resize(name, options.pop("size", None), f"[parameters] {name}")
            if options:
                raise InputError(f"[parameters] {name}: move {', '.join(options)} to {place}.")
        columns = tuple(column for name in users for column in self._columns(name))
        self._priors[columns] = _over(self.joint[key], columns, place)

    def _in_order(self) -> list[str]:
        uses = {
            name: [used for formula in self._formulas(name).values() for used in formula.names]
            for name in self._tables
        }
        try:
            return list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            raise InputError(
                f"[parameters] {circle[0]}: its prior depends on itself, as "
                f"{' uses '.join(circle)}. Give one of them options that are numbers."
            ) from None

    def _family(self, name: str) -> Any:
        """The class of the parameter's own prior, if its options may be formulas and lists."""
        prior = self._tables[name].prior
        found = [] if prior in self.joint else installed().matching(["prior"], prior)
        return found[0].value if len(found) == 1 and hasattr(found[0].value, "given") else None

    def _formulas(self, name: str, columns: tuple[str, ...] = ()) -> dict[str, Expression]:
        options = self._tables[name].options if self._family(name) else {}
        return {
            key: Expression(
                text, columns or self._tables, self._fixed, f"[parameters] {name}.{key}"
            )
            for key, text in options.items()
            if isinstance(text, str) and key != "size" and not _is_number(text)
        }

    def _resize(self, name: str, size: Any, place: str) -> None:
        if size is None:
            return
        if type(size) is not int or not 1 <= size <= _LARGEST_SIZE:
            raise InputError(f"{place}.size: give a whole number from 1 to {_LARGEST_SIZE:,}.")
        if taken := [column for column in elements(name, size) if column in self._tables]:
            raise InputError(f"{place}: {taken[0]} is a parameter of its own too. Rename it.")
        self.sizes[name] = size

    def _build(self, table: Fitted, options: Mapping[str, Any], place: str) -> Any:
        keys = [*Fitted.model_fields, "size"]
        return installed().build("prior", table.prior, options, self._folder, place, keys)

    def _add(self, name: str, table: Fitted, place: str) -> None:
        options = table.options
        if family := self._family(name):
            self._add_of_family(name, table, family.whole_options, place)
            return
        if "size" in options:
            with suppress(InputError):  # unless it is an option of the prior itself
                self.own[name] = self._build(table, options, place)
        if name not in self.own:
            self._resize(name, options.pop("size", None), place)
            self.own[name] = self._build(table, options, place)
        self._priors |= _blocks(self.own[name], self._columns(name), place)

    def _add_of_family(self, name: str, table: Fitted, whole: tuple[str, ...], place: str) -> None:
        """`whole` are the options that take all elements at once, which makes the prior joint."""
        options, known = table.options, self.space
        size = options.pop("size", None)
        formulas = self._formulas(name, known.names)
        varying = {key: formula for key, formula in formulas.items() if formula.names}
        columns = {}
        if varying:
            with np.errstate(all="ignore"):
                points = known.unconstrained(PROBE_DRAWS, stream(0, Purpose.ANALYSE))
                columns = decoded(known.parameters, points)
        values = {key: formula.numbers(columns) for key, formula in formulas.items()}
        listed = {
            key: np.array(value, dtype=object)
            for key, value in options.items()
            if isinstance(value, list) and (not whole or key in whole)
        }
        lengths = {key: len(value) for key, value in listed.items()}
        lengths |= {key: v.shape[-1] for key, v in values.items() if v.shape[-1] != 1}
        if size is None and lengths and not (whole and set(lengths.values()) == {1}):
            size = next(iter(lengths.values()))
        self._resize(name, size, place)
        for key, length in lengths.items():
            if length != (size or 1):
                raise InputError(f"{place}.{key}: give {size} values or one, not {length}.")
        names, values = self._columns(name), listed | values
        values |= {k: np.array([options[k]]) for k in whole if k in options and k not in values}

        def chosen(row: int, element: int) -> dict[str, Any]:
            rows = {k: v[row] if k in varying else v for k, v in values.items()}
            spread = {k: np.broadcast_to(v, len(names)).tolist() for k, v in rows.items()}
            return options | {k: v if k in whole else v[element] for k, v in spread.items()}

        if varying:
            example = self._example(table, (chosen(row, 0) for row in range(_EXAMPLES)), place)
            constants = {key: v.astype(float) for key, v in values.items() if key not in varying}
            make = _Maker(example, constants)
            self._conditionals.append(_conditional(names, varying, make, columns))
        elif whole or not lengths:
            component = self._build(table, chosen(0, 0), place)
            self.own |= {} if formulas else {name: component}
            self._priors |= _blocks(component, names, place)
        else:
            for i, column in enumerate(names):
                here = f"[parameters] {column}"
                self._priors |= _blocks(self._build(table, chosen(0, i), here), (column,), here)

    def _example(self, table: Fitted, tries: Iterator[dict[str, Any]], place: str) -> Any:
        """The prior at one draw of its options, which vouches for its keys."""
        first = next(tries)
        for options in (first, *tries):
            with suppress(InputError):
                return self._build(table, options, place)
        return self._build(table, first, place)


class _Maker:
    def __init__(self, example: Any, constants: dict[str, Array]) -> None:
        self.example, self._constants = example, constants

    def __call__(self, options: dict[str, Array]) -> Any:
        return self.example.given(self._constants | options)


def _conditional(
    names: tuple[str, ...], options: dict[str, Expression], make: _Maker, columns: Any
) -> Conditional:
    """With those bounds that are the same for all the draws in `columns`."""
    example = make.example
    inner = example if example.whole_options else _over(example, names[:1], "")
    prior = Conditional(names, options, make, PriorTraits.of(inner).domain)
    with np.errstate(all="ignore"):
        ends = prior.given(columns, PROBE_DRAWS).bounds
    bounds, steady = [], True
    for end, widest in zip(ends, (0.0 if prior.domain == "log" else -np.inf, np.inf), strict=True):
        drawn = np.broadcast_to(end, (PROBE_DRAWS, len(names)))
        least, most = np.fmin.reduce(drawn), np.fmax.reduce(drawn)
        bounds.append(np.where(least == most, least, widest))
        steady &= bool(np.all(least == most))
    return replace(prior, bounds=np.transpose(bounds), fills_bounds=steady)


def _blocks(component: Any, names: tuple[str, ...], place: str) -> dict[tuple[str, ...], Prior]:
    """One prior over all `names` if it draws so many numbers, or else the same one for each."""
    if len(names) == 1:
        return {names: _over(component, names, place)}
    try:
        prior = _over(component, names, place)
    except InputError as error:
        if "for one parameter" not in str(error):
            raise
    else:
        if np.shape(prior.sample(2, stream(0, Purpose.ANALYSE)))[1:] not in ((), (1,)):
            return {names: prior}
    return {(name,): _over(component, (name,), place) for name in names}


def _over(prior: Any, names: tuple[str, ...], place: str) -> Prior:
    if not hasattr(prior, "over") and len(names) > 1:
        raise InputError(f"{place}: this prior is for one parameter, not for {', '.join(names)}.")
    try:
        result: Prior = prior.over(names) if hasattr(prior, "over") else prior
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
    return result


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
