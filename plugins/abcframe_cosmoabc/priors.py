"""From a parameter's prior keywords to its table in a run file."""

import math
from collections.abc import Mapping
from typing import Any

from abcframe_cosmoabc.inputfile import InputFile

BUILT_IN = {
    "flat_prior": ("pmin", "pmax"),
    "gaussian_prior": ("pmean", "pstd"),
    "beta_prior": ("alpha", "beta"),
}
"""cosmoabc's priors, and what each takes."""


def prior_arguments(file: InputFile, name: str) -> dict[str, float]:
    """What cosmoabc hands to the prior of `name`: its limits as min and max, then its own."""
    par: dict[str, float] = {}
    limits, names, values = (f"{name}_{end}" for end in ("lim", "prior_par_name", "prior_par_val"))
    if limits in file:
        pair = file.numbers(limits)
        if len(pair) != 2 or pair[0] >= pair[1]:
            raise file.error(limits, "give two numbers, the lower limit and then the upper.")
        par["min"], par["max"] = pair
    if any(file.all_words().get(key) for key in (names, values)):
        keys = file.words(names, values if values in file else None)
        numbers = file.numbers(values, names)
        if len(keys) != len(numbers):
            raise file.error(values, f"give one number for each of {', '.join(keys)}.")
        own = dict(zip(keys, numbers, strict=True))
        if replaced := [key for key in par if own.get(key, par[key]) != par[key]]:
            file.note(limits, f"{values} sets {' and '.join(replaced)} too, and that is used.")
        par |= own
        if par.get("min", -math.inf) >= par.get("max", math.inf):
            raise file.error(values, "min must be below max.")
    return par


def own_prior(par: Mapping[str, float]) -> dict[str, Any]:
    """The options of `cosmoabc.prior` that hand `par` to a function."""
    rest = {key: value for key, value in par.items() if key not in ("min", "max")}
    return _limits(par) | ({"par": rest} if rest else {})


def built_in_prior(
    file: InputFile, name: str, function: str, par: Mapping[str, float]
) -> dict[str, Any]:
    """The equal of one of cosmoabc's priors, cut at the parameter's limits."""
    names, values = f"{name}_prior_par_name", f"{name}_prior_par_val"
    limits = _limits(par)
    low, high = limits.get("low", -math.inf), limits.get("high", math.inf)
    if function == "flat_prior" and par.keys() == {"min", "max"}:
        par = {"pmin": low, "pmax": high}
        values = values if values in file else f"{name}_lim"
    keys = BUILT_IN[function]
    if not set(keys) <= par.keys():
        raise file.error(
            names if names in file else "prior_func",
            f"{function} needs {names} = {' '.join(keys)}, and their numbers in {values}.",
        )
    first, second = (par[key] for key in keys)
    if not (math.isfinite(first) and math.isfinite(second)):
        raise file.error(values, f"{function} needs finite numbers.")
    if idle := [key for key in par if key not in (*keys, "min", "max")]:
        file.note(names, f"{function} makes no use of {', '.join(idle)}.")

    if function == "gaussian_prior":
        if second <= 0:
            raise file.error(values, "pstd must be above 0.")
        return {"prior": "normal", "mean": first, "std": second} | limits
    if function == "flat_prior" and first >= second:
        raise file.error(values, "pmin must be below pmax.")
    if function == "beta_prior" and min(first, second) <= 0:
        raise file.error(values, "alpha and beta must be above 0.")
    start, end = (first, second) if function == "flat_prior" else (0.0, 1.0)
    cut = {"low": max(low, start), "high": min(high, end)}
    if cut["low"] >= cut["high"]:
        raise file.error(
            values, f"the prior spans {start:g} to {end:g}, outside the limits of {name}."
        )
    if function == "flat_prior":
        return {"prior": "uniform"} | cut
    if (cut["low"], cut["high"]) == (start, end):
        return {"prior": "beta", "a": first, "b": second}
    # The bounds of "beta" stretch the distribution, and those of "scipy.beta" cut it.
    return {"prior": "scipy.beta", "a": first, "b": second} | cut


def _limits(par: Mapping[str, float]) -> dict[str, Any]:
    return {bound: par[key] for bound, key in (("low", "min"), ("high", "max")) if key in par}
