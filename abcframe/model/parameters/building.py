"""From `[parameters]`, `[priors]` and `constraints` to a space and the fixed values."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from abcframe.component import Component, Reference, lost_object, referent, validated
from abcframe.config import Fitted, RunConfig
from abcframe.errors import InputError, suggest
from abcframe.model.parameters.columns import Layout
from abcframe.model.parameters.constraints import Constraint
from abcframe.model.parameters.derived import Derived
from abcframe.model.parameters.expressions import Expression
from abcframe.model.parameters.probe import probe
from abcframe.model.parameters.space import Space
from abcframe.model.streams import Purpose, stream
from abcframe.model.traits import PriorTraits, SimulatorTraits
from abcframe.protocols import Parameter, Simulator
from abcframe.registry import installed

_EXAMPLES = 5


@dataclass(frozen=True)
class Parameters:
    """The fitted, the fixed and the derived parameters of a study."""

    space: Space
    fixed: dict[str, Any]
    """With the simulator's defaults."""
    tables: dict[str, Fitted]
    own_priors: dict[str, Component]
    """By the name of the parameter, unless its options are formulas or differ by element."""
    joint_priors: dict[str, Component]
    """By the name of the table under `[priors]`."""
    derived: Derived

    @property
    def stores_draws(self) -> bool:
        """Whether smoothed draws need more than a run folder records."""
        return not self.space.fills_bounds or len(self.derived.formulas) < len(self.derived.rules)

    def latex(self, parameter: Parameter) -> str | None:
        """The label of a column. That of an element has its index as a subscript."""
        table = self.tables.get(parameter.vector or parameter.name)
        if not (latex := table.latex if table else None) or not parameter.vector:
            return latex
        index = parameter.name.removeprefix(parameter.vector)
        return f"{latex} {index}" if "$" in latex else f"{{{latex}}}_{{{index[1:-1]}}}"

    def cautions(self) -> list[str]:
        """What is valid, but probably not meant."""
        priors = map(PriorTraits.of, self.space.priors.values())
        cautions = [caution for prior in priors for caution in prior.cautions]
        return cautions + _misplaced_formulas(self.fixed, self.tables)


def lay_out(config: RunConfig, simulator: Simulator) -> Parameters:
    """Build the priors, and check all parameters against what the simulator takes."""
    if "constraints" in config.parameters:
        raise InputError("[parameters] constraints: move this line above the first [table].")
    tables = {
        name: validated(Fitted, value, config.context.folder, f"[parameters] {name}")
        for name, value in config.parameters.items()
        if isinstance(value, Mapping)
    }
    fixed = {name: value for name, value in config.parameters.items() if name not in tables}
    try:
        check_names(config.parameters, simulator, "[parameters]")
        check_values(fixed, simulator, "[parameters]")
    except InputError as error:
        raise InputError("\n".join([str(error), *_misplaced_formulas(fixed, tables)])) from None
    fixed = with_defaults(fixed, tables, simulator)
    if tables or not config.context.model:  # one of several models may have nothing to fit
        _check_fitted_names(tables)

    layout = Layout(config, tables, fixed)
    space = layout.space
    constraints = tuple(Constraint(text, space.names, fixed) for text in config.constraints)
    space = replace(space, constraints=constraints)
    probe(space, simulator)
    return Parameters(
        space, fixed, tables, layout.own, layout.joint, _derived(config, space, fixed)
    )


def _derived(config: RunConfig, space: Space, fixed: Mapping[str, Any]) -> Derived:
    if not config.derived:
        return Derived(space.parameters, fixed)
    # A function of the parameters is loaded and called as a simulator is.
    rules = {
        name: installed().build("simulator", text, {}, config.context.folder, f"[derived] {name}")
        if ".py:" in text or isinstance(text, Reference) or lost_object(text)
        else text
        for name, text in config.derived.items()
    }
    _check_visible(rules, "[derived]")
    examples = space.sample(_EXAMPLES, stream(0, Purpose.ANALYSE))
    return Derived.of(rules, space.parameters, fixed, examples)


def _misplaced_formulas(fixed: Mapping[str, Any], fitted: Mapping[str, Fitted]) -> list[str]:
    hints = []
    for name, text in fixed.items():
        with suppress(InputError):
            formula = Expression(text, fitted, fixed, "") if isinstance(text, str) else None
            if formula and formula.names and not text.strip().isidentifier():
                hints.append(
                    f"[parameters] {name} reaches the simulator as the text {text!r}. To have it "
                    "computed for the posterior, move it to a table [derived]; if the simulator "
                    "needs its value, compute it there."
                )
    return hints


def _check_fitted_names(names: Iterable[str]) -> None:
    if not names:
        raise InputError(
            '[parameters]: nothing is fitted. Give one a table: { prior = "uniform", low = 0, '
            "high = 1 }."
        )
    for name in names:
        if name == "weight":
            raise InputError("[parameters] weight: posterior.csv has such a column. Rename it.")
    _check_visible(names, "[parameters]")


def _check_visible(names: Iterable[str], place: str) -> None:
    for name in names:
        if not name.strip() or re.search(r"[\x00-\x1f\x7f]", name):
            raise InputError(f"{place} {name!r}: a name needs visible characters only.")


def check_names(names: Iterable[str], simulator: Simulator, place: str) -> None:
    """Refuse names that a simulator which lists its parameters does not take."""
    taken = SimulatorTraits.of(simulator).parameters
    for name in names if taken is not None else ():
        if name not in (taken or ()):
            hint = suggest(name, taken or ())
            raise InputError(f"{place} {name}: the simulator takes no such parameter. {hint}")


def with_defaults(
    fixed: Mapping[str, Any], fitted: Iterable[str], simulator: Simulator
) -> dict[str, Any]:
    """`fixed`, and the simulator's default for each parameter that is neither fitted nor fixed."""
    taken = SimulatorTraits.of(simulator).parameters or {}
    defaults = {name: value for name, value in taken.items() if name not in {*fixed, *fitted}}
    if lacking := [name for name, value in defaults.items() if value is None]:
        raise InputError(
            f"[parameters]: the simulator needs {', '.join(lacking)}. Add a prior or a value."
        )
    return {name: _fixed(name, value) for name, value in fixed.items()} | defaults


def _fixed(name: str, value: Any) -> Any:
    try:
        return referent(value)
    except InputError as error:
        raise InputError(f"[parameters] {name}: {error}") from None


def check_values(values: Mapping[str, Any], simulator: Simulator, place: str) -> None:
    """Refuse values outside the simulator's limits."""
    for name, (low, high) in SimulatorTraits.of(simulator).limits.items():
        given = values.get(name, low)
        for value in given if isinstance(given, list | np.ndarray) else [given]:
            if (
                isinstance(value, bool)
                or not isinstance(value, Real)
                or not low <= float(value) <= high
            ):
                raise InputError(
                    f"{place} {name}: the simulator takes a number from {low:g} to {high:g}, "
                    f"not {value!r}."
                )
