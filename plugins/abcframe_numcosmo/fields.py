"""A survey made of fields, each observed to its own depth."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from abcframe import Array, InputError
from abcframe_numcosmo.grid import Grid

WHOLE_SKY = 41253.0
"""In square degrees."""

DEPTHS = 0.01, 100.0


@dataclass(frozen=True)
class Fields:
    """Each field's area in square degrees, and the factor by which its depth multiplies ζ."""

    areas: tuple[float, ...]
    depths: tuple[float, ...]

    @classmethod
    def read(cls, path: Path) -> Self:
        """From a table with the columns `area` and `depth`. Other columns are ignored."""
        from abcframe import read_observed  # late, since workers have no use for it

        try:
            areas, depths = read_observed(path, columns=["area", "depth"]).data.T
        except InputError as error:
            raise InputError(
                f"fields must name a table with the columns area and depth. {error}"
            ) from error
        low, high = DEPTHS
        for name, values, valid, rule in (
            ("area", areas, areas > 0, "above 0"),
            ("depth", depths, (depths >= low) & (depths <= high), f"from {low:g} to {high:g}"),
        ):
            if not valid.all():
                row = int(valid.argmin())
                raise InputError(
                    f"{path}: field {row + 1} has {name} {values[row]:g}. It must be {rule}."
                )
        if areas.sum() > WHOLE_SKY:
            raise InputError(
                f"{path}: the areas add up to {areas.sum():,.0f}, and the whole sky has "
                f"{WHOLE_SKY:,.0f} square degrees. Give them in square degrees."
            )
        return cls(tuple(areas.tolist()), tuple(depths.tolist()))

    @property
    def area(self) -> float:
        return math.fsum(self.areas)

    def average(self, ln_zeta: Grid) -> Array:
        """The matrix (size, size) from dN/dlnζ in the deepest field to its mean over the area.

        A depth only shifts ln ζ, so the halos are computed once for any number of fields.
        """
        points = ln_zeta.nodes[:, None] + np.log(max(self.depths) / np.array(self.depths))
        on_grid = points < ln_zeta.high + 1e-9  # it ends where the halos do
        shares = on_grid * np.array(self.areas) / self.area
        return ln_zeta.sums(np.minimum(points, ln_zeta.high), shares)
