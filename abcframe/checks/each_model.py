"""A posterior predictive check of each of several models, as one report."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from abcframe.analysis.result import Run
from abcframe.errors import RunError


class _Checked(Protocol):
    @property
    def report(self) -> dict[str, Any]: ...


_Check = TypeVar("_Check", bound=_Checked)


def together(
    run: Run, check: Callable[[Run], _Check]
) -> tuple[dict[str, Any], _Check, dict[str, _Check]]:
    """The report, the check of the likeliest model, and that of each model that has one.

    A model without a posterior, or whose simulations from it all fail, is a misfit.
    """
    _ = run.points  # which says why there are none
    summary, runs = run.summary()["models"], run.models
    names = sorted(summary, key=lambda name: -summary[name]["probability"])
    checks, entries = {}, {}
    for name in names:
        entry: dict[str, Any] = {"verdict": "misfit", "p": 0.0, "worst": "no particles"}
        try:
            if runs[name].sample:
                checks[name] = check(runs[name])
                entry = checks[name].report
        except RunError as error:
            if name == names[0]:
                raise
            entry["worst"] = str(error).splitlines()[0]
        entries[name] = {"probability": summary[name]["probability"]} | entry
    best = next(iter(checks))
    none = all(entry["verdict"] == "misfit" for entry in entries.values())
    more = {
        "model": best,
        "no_model_fits": none,
        "models": {name: entries[name] for name in summary},
    }
    return checks[best].report | more, checks[best], checks
