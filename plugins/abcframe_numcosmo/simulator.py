"""The simulator as a run file sees it: options, parameters and columns."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from abcframe import Array, Component, InputError, RunPath
from abcframe_numcosmo import library
from abcframe_numcosmo.fields import WHOLE_SKY, Fields
from abcframe_numcosmo.parameters import (
    COSMOLOGY,
    LIMITS,
    SCALING,
    Limits,
    Models,
    as_models,
    in_blocks,
)
from abcframe_numcosmo.survey import Redshifts, Significance, Survey, TrueMass

BLOCK = 48
"""Models computed together. It bounds the working memory, whatever the batch."""


class SZClusters(Component):
    """Galaxy clusters in a Sunyaev-Zeldovich survey (Ishida et al. 2015, Appendix A)."""

    area: Annotated[float, Field(gt=0, le=WHOLE_SKY)] = 2500.0
    """The survey's area in square degrees."""

    fields: RunPath | None = None
    """For "sz", in place of `area`: a table of each field's `area`, and `depth`, a factor on ζ."""

    z_min: Annotated[float, Field(ge=0)] = 0.3
    """The least photometric redshift."""

    z_max: Annotated[float, Field(le=10)] = 1.32
    """The greatest photometric redshift."""

    z_sigma: Annotated[float, Field(ge=0, le=0.5)] = 0.05
    """The redshift error in units of 1 + z; 0 gives true redshifts."""

    observable: Literal["sz", "true_mass"] = "sz"
    """The second column: `xi`, the detection significance, or `ln_m`, the log of M500c in M☉/h."""

    xi_min: Annotated[float, Field(ge=1, le=1000)] = 5.0
    """For "sz": the least detection significance ξ."""

    zeta_min: Annotated[float, Field(ge=0.01, le=1000)] = 2.0
    """For "sz": the least unbiased significance ζ. Without this cut the counts diverge."""

    mass_min: Annotated[float, Field(ge=1e10)] = 2e14
    """For "true_mass": the least M500c in M☉/h."""

    mass_max: Annotated[float, Field(le=1e17)] = 1e16
    """For "true_mass": the greatest M500c in M☉/h."""

    engine: Literal["builtin", "numcosmo"] = "builtin"
    """What draws the catalogues: NumPy, or the NumCosmo library."""

    batch: Annotated[int, Field(ge=1)] | None = None
    """Catalogues drawn in one call; left out, 48. The "numcosmo" engine draws one at a time."""

    _fields: Fields | None = PrivateAttr(None)
    """The table itself, which travels to workers that cannot see its file."""

    @field_validator("batch")
    @classmethod
    def _fill_batch(cls, batch: int | None, info: ValidationInfo) -> int | None:
        if info.data.get("engine") != "numcosmo":
            return batch or BLOCK
        if batch is not None:
            raise ValueError('engine = "numcosmo" draws one catalogue at a time: remove batch')
        return None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for low, high in ("z_min", "z_max"), ("mass_min", "mass_max"):
            if getattr(self, low) >= getattr(self, high):
                raise ValueError(
                    f"{low} ({getattr(self, low):g}) must be below {high} ({getattr(self, high):g})"
                )
        sz = self.observable == "sz"
        for name in ("mass_min", "mass_max") if sz else ("xi_min", "zeta_min", "fields"):
            if getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(
                    f'{name} has no effect with observable = "{self.observable}": remove it'
                )
        return self

    @model_validator(mode="after")
    def _read_fields(self) -> Self:
        if self.fields is None:
            return self
        if self.engine == "numcosmo":
            raise ValueError(
                'engine = "numcosmo" draws a survey of one depth: remove fields, '
                'or use engine = "builtin"'
            )
        if self.area != type(self).model_fields["area"].default:
            raise ValueError("area has no effect with fields, which have their own: remove it")
        self._fields = Fields.read(self.fields)
        return self

    @model_validator(mode="after")
    def _check_engine(self) -> Self:
        if self.engine == "numcosmo":
            library.check_options(dict(self))
        return self

    @property
    def parameters(self) -> dict[str, float]:
        return COSMOLOGY | (SCALING if self.observable == "sz" else {})

    @property
    def limits(self) -> Limits:
        limits = library.limits() if self.engine == "numcosmo" else LIMITS
        return {name: limits[name] for name in self.parameters}

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.ranges)

    @property
    def ranges(self) -> Limits:
        redshifts = {"z": (self.z_min, self.z_max)}
        if self.observable == "sz":
            return redshifts | {"xi": (self.xi_min, math.inf)}
        return redshifts | {"ln_m": (math.log(self.mass_min), math.log(self.mass_max))}

    def simulate(self, params: Mapping[str, Any], rng: Generator) -> Array | list[Array]:
        """A catalogue (clusters, 2), or a list of them if any value in `params` is an array.

        A parameter that is left out takes its default.
        """
        survey = _survey(self)
        if self.engine == "numcosmo":
            catalogues = [library.draw(survey, model, rng) for model in self._blocks(params, 1)]
        else:
            catalogues = [
                c for block in self._blocks(params, BLOCK) for c in survey.draw(block, rng)
            ]
        return catalogues if _batched(params) else catalogues[0]

    def expected_counts(
        self, params: Mapping[str, Any], z_edges: ArrayLike, edges: ArrayLike
    ) -> Array:
        """The built-in engine's mean counts between `z_edges` and `edges` of the second column.

        The shape is (z bins, bins), after one axis for the models if `params` holds an array.
        Edges may be infinite.
        """
        z_edges, edges = (np.asarray(each, dtype=np.float64) for each in (z_edges, edges))
        if not all(e.ndim == 1 and e.size > 1 and (e[1:] > e[:-1]).all() for e in (z_edges, edges)):
            raise InputError("Give each column's bin edges as two or more increasing numbers.")
        blocks = self._blocks(params, BLOCK)
        binned = np.concatenate([_survey(self).expected(block, z_edges, edges) for block in blocks])
        return binned if _batched(params) else binned.squeeze(0)

    def _blocks(self, params: Mapping[str, Any], size: int) -> Iterator[Models]:
        return in_blocks(as_models({**self.parameters, **params}, self.limits), size)


@lru_cache(maxsize=16)
def _survey(options: SZClusters) -> Survey:
    """Kept here and not on the component, so that its matrices outlive it and are never pickled."""
    fields = options._fields
    observable = (
        Significance(options.xi_min, options.zeta_min, fields)
        if options.observable == "sz"
        else TrueMass(options.mass_min, options.mass_max)
    )
    redshifts = Redshifts(options.z_min, options.z_max, options.z_sigma)
    return Survey(fields.area if fields else options.area, redshifts, observable)


def _batched(params: Mapping[str, Any]) -> bool:
    return any(np.ndim(value) for value in params.values())
