"""Reads `[simulations] from` into one table, and refuses simulations that are of another model."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from abcframe.errors import InputError
from abcframe.model.choice.alternatives import ModelSpace
from abcframe.model.parameters.space import snap
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array
from abcframe.runner import settings
from abcframe.runner.stored import models as stored_models
from abcframe.runner.stored import provenance
from abcframe.runner.stored.representative import departures, thinning
from abcframe.runner.stored.simulations import Stored, as_stored
from abcframe.runner.stored.sources import Piece, Source, TableSource, opened, translated
from abcframe.runner.stored.summaries import columns, summary_data
from abcframe.runner.study import Study
from abcframe.storage.tables import Observed

_ROWS_COMPARED = 32
_ENOUGH_FROM_THE_PRIOR = 900


def reusing(study: Study, observed: Observed, own: Path | None = None) -> Study:
    """`study` with the simulations that its run file names.

    The run folder `own` among them is the study's, so an edit to the code has had its warning.
    """
    paths = study.config.simulations.sources
    if not paths or study.inference.stored:
        return study
    if study.config.output in paths:
        raise InputError(
            f"[simulations] from: {study.config.output} is this run's own output folder. Choose "
            "another `output`, or continue that run with --resume."
        )
    sources = [source for path in paths for source in opened(path, path == own)]
    if study.models:
        sources = [replace(s, models=True) if isinstance(s, TableSource) else s for s in sources]
    study = study.matching(observed)
    origins = [(source.origin, source.path) for source in sources if source.origin]
    # The simulations have shown whether data sets differ in length.
    varying = any(origin.record.varying_length for origin, _ in origins)
    study = replace(study, inference=replace(study.inference, varying_length=varying))
    reader = _Reader(study, observed, sources)
    for origin, path in origins:
        provenance.check_same_model(study, reader.record, origin, path)
        stored_models.check_same(study, reader.record, origin, path)
        if not study.inference.simulates:
            provenance.check_same_origin(origins[0][0], origin, (origins[0][1], path))
    return study.holding(reader.read())


class _Reader:
    def __init__(self, study: Study, observed: Observed, sources: Sequence[Source]) -> None:
        self.study, self.observed, self.sources = study, observed, sources
        self.record = settings.record(study, observed)
        self.space = study.inference.space
        self.rng = stream(0, Purpose.ANALYSE)  # the same draws are picked, whatever the seed
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.sequences: dict[bytes, int] = {}
        """How many draws have been read of each sequence, which its first draws identify."""

    def read(self) -> Stored:
        data = summary_data(self.study.inference, self.observed, self.sources)
        inference = replace(self.study.inference, summary_data=data)
        wanted = inference.target(self.observed.data).names
        layout = self.observed.layout
        positions = [columns(s, inference, layout, wanted, self.notes) for s in self.sources]
        # Memory that is never written to is never used, so nothing has to be joined or copied.
        rows = sum(source.most_rows() for source in self.sources)
        points, summaries = np.empty((rows, len(self.space.names))), np.empty((rows, len(wanted)))
        from_prior, end = np.empty(rows, bool), 0
        for source, places in zip(self.sources, positions, strict=True):
            start, pick = end, self._picker(source)
            total, repeated, key, seen = 0, 0, b"", 0
            for piece in source.pieces(self.space.parameters, places):
                if piece.first:
                    key, seen = _fingerprint(piece), 0
                size, total = len(piece.points), total + len(piece.points)
                new = np.arange(seen, seen + size) >= self.sequences.get(key, 0)
                seen, repeated = seen + size, repeated + size - int(new.sum())
                self.sequences[key] = max(seen, self.sequences.get(key, 0))
                if isinstance(self.space, ModelSpace):
                    stored_models.tidy(self.space, piece.points, source.path)
                kept = new & (self.space.logpdf(piece.points) > -np.inf)
                rest = slice(end, end := end + int(kept.sum()))
                points[rest], summaries[rest] = piece.points[kept], piece.summaries[kept]
                from_prior[rest] = piece.from_prior[kept] & pick(points[rest])
            self._account(
                source, total, repeated, points[start:end][from_prior[start:end]], end - start
            )
        table = as_stored(points[:end], summaries[:end], from_prior[:end])
        self._check_enough(table.from_prior)
        if failed := int(np.isnan(summaries[:end].max(axis=1, initial=0)).sum()):
            self.warnings.append(
                f"Of {end:,} stored simulations, {failed:,} failed or lack a summary. Leaving them "
                "out conditions the posterior on the simulation succeeding."
            )
        return Stored(table, data, tuple(self.notes), tuple(self.warnings))

    def _picker(self, source: Source) -> Callable[[Array], NDArray[np.bool_]]:
        """Which draws from the source's prior are draws from the study's."""
        origin, study = source.origin, self.study
        if origin and study.models:
            return stored_models.picker(study, self.record, origin, source.path, self.notes)
        if origin is None or provenance.same_prior(study, self.record, origin):
            return lambda points: np.ones(len(points), bool)
        folder = source.path if source.path.is_dir() else source.path.parent
        if old := provenance.earlier_prior(study, self.record, origin, folder):
            own = self.space.parameters
            discrete = {p.name for p in own if p.discrete}
            if discrete == {p.name for p in old.parameters if p.discrete}:
                pick = thinning(
                    self.space, lambda x: old.logpdf(translated(x, own, old.parameters)), self.rng
                )
                if pick:
                    return pick
        self.notes.append(
            f"{source.path.name}: its prior is another, and is not known to cover this one"
        )
        return lambda points: np.zeros(len(points), bool)

    def _account(self, source: Source, total: int, repeated: int, drawn: Array, kept: int) -> None:
        """`drawn` are the points that count as drawn from the prior."""
        parts = [f"{kept:,} stored simulations"]
        parts += [f"{len(drawn):,} of them as drawn from the prior"] * (len(drawn) < kept)
        if outside := total - repeated - kept:
            parts.append(f"leaving out {outside:,} outside the prior")
        parts += [f"leaving out {repeated:,} that were listed before"] * bool(repeated)
        self.notes.append(f"{source.path.name}: {', '.join(parts)}")
        examine = departures
        if isinstance(self.space, ModelSpace):
            self.notes[-1] += stored_models.counted(self.space, drawn)
            examine = stored_models.departures_of_each
        if not isinstance(source, TableSource):
            return
        if found := list(examine(self.space, snap(self.space, drawn), self.rng)):
            self.warnings.append(
                f"{source.path.name} does not look drawn from the prior: {'; '.join(found[:4])}. "
                "Write the priors that the table was made with under [parameters]: rejection "
                "gives the posterior under the table's prior, and other methods have no "
                "simulations where it has none."
            )

    def _check_enough(self, from_prior: NDArray[np.bool_]) -> None:
        if self.study.inference.simulates:
            return
        if not len(from_prior):
            raise InputError(
                "[simulations] from: none of the stored simulations lies within the prior. Check "
                "the priors' ranges and the table's columns."
            )
        if (drawn := int(from_prior.sum())) < min(_ENOUGH_FROM_THE_PRIOR, len(from_prior) / 2):
            self.warnings.append(
                f"Only {drawn:,} of the {len(from_prior):,} stored simulations count as drawn from "
                "this prior, so few may lie at the parameters that fit these data. Add a "
                "[simulator], or more simulations from the prior."
            )


def _fingerprint(piece: Piece) -> bytes:
    first = np.hstack([piece.points[:_ROWS_COMPARED], piece.summaries[:_ROWS_COMPARED]])
    return hashlib.sha256(np.nan_to_num(first + 0.0).tobytes()).digest()
