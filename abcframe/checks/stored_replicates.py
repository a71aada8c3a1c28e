"""A calibration's results on disk, so that an interrupted one goes on where it stopped."""

import csv
import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from abcframe.checks.replicates import Replicate
from abcframe.errors import InputError, differences, indented
from abcframe.runner import settings
from abcframe.runner.study import Study
from abcframe.storage.atomic import write_atomically, writing
from abcframe.storage.formats import csv_bytes, csv_rows, parse_points, points_csv

TABLE = "mocks.csv"
FIGURE = "ranks.png"
REPORT = "calibration.json"
_SETTINGS = "mocks.json"
_STATISTICS = ("rank", "mean", "std")
_DAMAGE = OSError, ValueError, LookupError, TypeError, AttributeError, csv.Error
_AFRESH = "start afresh with --force or in another folder with -o"


class StoredReplicates:
    """The results in `folder`, which must have been made with the settings of `study`."""

    def __init__(self, folder: Path, study: Study, force: bool, held_out: bool = False) -> None:
        self._kind = {"the test data": "held-out rows"} if held_out else {}
        self.folder = folder
        self._table, self._record = folder / TABLE, folder / _SETTINGS
        self.study = study
        """With the stored seed, if the run file has none."""
        self.replicates: dict[int, Replicate] = {}
        if self._table.exists() and not force:
            try:
                self._load()
            except InputError:
                raise
            except _DAMAGE as error:
                raise InputError(
                    f"{self._table} and {_SETTINGS} are not those of a calibration, or are "
                    f"damaged. Restore them, or {_AFRESH}."
                ) from error

    def add(self, *replicates: Replicate) -> None:
        """Save more. The first replace whatever the folder held."""
        if not self.replicates:
            for stale in map(self._table.with_name, (FIGURE, REPORT, TABLE)):
                with writing(stale):
                    stale.unlink(missing_ok=True)
            chosen = _settings(self.study) | self._kind
            write_atomically(self._record, json.dumps(chosen, indent=2).encode())
        self.replicates |= {replicate.number: replicate for replicate in replicates}
        write_atomically(
            self._table, self._encoded(map(self.replicates.__getitem__, sorted(self.replicates)))
        )

    def _encoded(self, replicates: Iterable[Replicate]) -> bytes:
        rows, space = list(replicates), self.study.inference.space
        more = {
            f"{statistic}({name})": [getattr(replicate, statistic)[i] for replicate in rows]
            for statistic in _STATISTICS
            for i, name in enumerate(space.names)
        }
        for k, name in enumerate(self.study.models):
            more[f"P({name})"] = [np.nan if m.chances is None else m.chances[k] for m in rows]
        more["mock"] = [replicate.number for replicate in rows]
        for key in ("seed", "redraws", "simulations", "ess", "error"):
            more[key] = [getattr(replicate, key) for replicate in rows]
        return points_csv(space.parameters, np.array([replicate.truth for replicate in rows]), more)

    def _load(self) -> None:
        stored = json.loads(self._record.read_bytes())
        rows = csv_rows(self._table.read_bytes())
        if all(row[-1] for row in rows[1:]):
            return  # only failures, so nothing to lose
        if self.study.config.seed is None:
            self.study = replace(self.study, seed=int(stored["seed"]))
        if changed := differences(stored, _settings(self.study) | self._kind):
            raise InputError(
                f"{self._table} was made with other settings.{indented(changed)}\n"
                f"Put them back, or {_AFRESH}."
            )
        parameters = self.study.inference.space.parameters
        truths, numbers = parse_points(csv_bytes(row[:-1] for row in rows), parameters)
        for truth, values, row in zip(truths, numbers, rows[1:], strict=True):
            number, seed, redraws, simulations = map(int, row[-6:-2])
            statistics, chances = np.split(values[:-5], [-len(self.study.models) or len(values)])
            rank, mean, std = statistics.reshape(len(_STATISTICS), len(parameters))
            replicate = Replicate(
                number, seed, redraws, simulations, float(row[-2]), row[-1], truth, rank, mean, std
            )
            self.replicates[number] = replace(replicate, chances=chances if len(chances) else None)


def _settings(study: Study) -> dict[str, str]:
    """All that decides a test data set's result, by its place in the run file."""
    inference = study.inference
    identity = settings.identity(study, np.empty(0))
    identity.pop("[simulations] from", None)  # held-out rows are analysed anew each time
    chosen = {place: text for place, text in identity.items() if not place.startswith("[observed]")}
    chosen["seed"] = str(study.seed)
    chosen["[sampler] thresholds"] = str(study.thresholds)
    chosen |= {f"[stop] {key}": str(value) for key, value in inference.stop if value is not None}
    chosen["[execution] on_error"] = inference.execution.on_error
    chosen |= {f"[adjust] {key}": str(value) for key, value in study.config.adjust or ()}
    return chosen | {name: f"SHA-256 {sha[:16]}…" for name, sha in settings.sources(study).items()}
