"""From the keywords of cosmoabc's NumCosmo simulator to `numcosmo.sz_clusters`."""

import math
from collections.abc import Sequence
from typing import Any

from abcframe_cosmoabc.inputfile import InputFile

FUNCTION = "numcosmo_sim_cluster"
NAMES = {"Om": "omega_c", "sigma8": "sigma8", "w": "w", "Ob": "omega_b", "H0": "h0", "ns": "n_s"}
LATEX = {
    "Om": r"\Omega_c",
    "sigma8": r"\sigma_8",
    "w": "w",
    "Ob": r"\Omega_b",
    "H0": "H_0",
    "ns": "n_s",
}

_SURVEY = {"area": "area", "zmin": "z_min", "zmax": "z_max", "zsigma": "z_sigma"}
_MASSES = {"MinMass": "mass_min", "MaxMass": "mass_max"}
_CMB_KELVIN = 2.725
_LARGEST_LOG_MASS = 100


def fixed_values(file: InputFile, fitted: Sequence[str]) -> dict[str, float]:
    """The cosmological parameters that are not fitted, by abcframe's names."""
    for name in fitted:
        if name not in NAMES:
            raise file.error(
                "param_to_fit", f"the cluster model cannot fit {name}, only {', '.join(NAMES)}."
            )
    if "Om" in file or "Om" in fitted:
        file.note(
            "Om" if "Om" in file else "param_to_fit",
            "Om is the cold dark matter alone, and becomes omega_c. The matter density is "
            "omega_c + omega_b, and every simulated universe is flat.",
        )
    return {
        new: file.number(old) for old, new in NAMES.items() if old in file and old not in fitted
    }


def simulator_table(file: InputFile) -> dict[str, Any]:
    """The `[simulator]` table."""
    table: dict[str, Any] = {"name": "numcosmo.sz_clusters"}
    table |= {new: file.number(old) for old, new in _SURVEY.items() if old in file}
    observable = file.word("observable") if "observable" in file else "SZ"
    if observable not in ("SZ", "true_mass"):
        raise file.error("observable", f"give SZ or true_mass, not {observable}.")
    table["observable"] = observable.lower()
    if observable == "true_mass":
        table |= {new: _mass(file, old) for old, new in _MASSES.items() if old in file}
    if "Tgamma" in file and file.number("Tgamma") != _CMB_KELVIN:
        file.note("Tgamma", f"the cluster model holds the CMB at {_CMB_KELVIN} K instead.")
    return table


def _mass(file: InputFile, key: str) -> float:
    mass = file.number(key)
    if mass > _LARGEST_LOG_MASS:
        return mass
    file.note(key, "read as the natural logarithm of a mass, as cosmoabc hands it to NumCosmo.")
    return math.exp(mass)
