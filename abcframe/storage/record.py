"""run.json: what a run folder holds. Writing it is what commits a change to the folder."""

import hashlib
import json
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from abcframe.errors import InputError
from abcframe.model.choice.evidence import Evidence
from abcframe.model.data.layout import Index, Rows
from abcframe.protocols import Array, Domain, Parameter
from abcframe.protocols.population import Population
from abcframe.storage.tables import Observed

FORMAT = 2
Noise = Literal["seeded", "none", "unrepeatable"]
Status = Literal["running", "finished", "interrupted", "failed"]


class DamagedError(InputError):
    """A file of a run folder is missing or is not what was written."""

    def __init__(self, path: Path, flaw: str, fix: str = "") -> None:
        super().__init__(f"{path} is damaged: {flaw}. Restore it from a copy{fix}.")


class _Json(BaseModel):
    # JSON has no infinity, so it is written as the string "Infinity".
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings", defer_build=True)


class GenerationRecord(_Json):
    threshold: float | list[float]
    simulations: int
    failures: int
    nans: int
    acceptance: float | None
    """None, like an empty `threshold`, for a method that rejects no draws."""
    ess: float
    seconds: float

    @classmethod
    def of(cls, population: Population) -> "GenerationRecord":
        values = {name: getattr(population, name) for name in cls.model_fields}
        threshold = population.threshold.tolist()
        values["acceptance"] = population.acceptance if threshold else None
        return cls(**values | {"threshold": threshold[0] if len(threshold) == 1 else threshold})


class ParameterRecord(_Json):
    name: str
    domain: Domain
    bounds: tuple[float, float]
    values: tuple[Any, ...]
    latex: str | None
    truth: Any
    vector: str | None = None

    @property
    def parameter(self) -> Parameter:
        return Parameter(self.name, self.domain, self.bounds, self.values, self.vector)


class IndexRecord(_Json):
    name: str
    values: list[float] | list[str]
    """Dates are in ISO 8601."""
    kept: list[bool] | None = None

    @classmethod
    def of(cls, index: Index) -> "IndexRecord":
        values = index.texts() if index.dated else index.values.tolist()
        kept = None if index.kept is None else index.kept.tolist()
        return cls(name=index.name, values=values, kept=kept)

    @property
    def index(self) -> Index:
        dated = isinstance(self.values[0], str)
        values = np.array(self.values, "datetime64" if dated else float)
        return Index(self.name, values, None if self.kept is None else np.array(self.kept))


class ModelRecord(_Json):
    """One of `[models]`. But for `weight`, these are as in the record of a run of it alone."""

    weight: float
    parameters: list[ParameterRecord]
    derived: list[ParameterRecord]
    formulas: dict[str, str]
    stores_draws: bool
    fixed: dict[str, bool | int | float | str | list[float]]
    constraints: list[str]
    settings: dict[str, str]

    @classmethod
    def of(cls, alone: "Record", weight: float) -> "ModelRecord":
        own = {key: value for key, value in alone if key in cls.model_fields}
        tables = ("[simulator]", "[summary]", "[parameters]", "[priors]", "constraints")
        own["settings"] = {k: v for k, v in alone.settings.items() if k.startswith(tables)}
        return cls(weight=weight, **own)


class EvidenceRecord(_Json):
    logs: list[float]
    covariance: list[list[float]]
    bounded: list[bool]

    @classmethod
    def of(cls, evidence: Evidence) -> "EvidenceRecord":
        return cls(**{key: array.tolist() for key, array in vars(evidence).items()})

    @property
    def evidence(self) -> Evidence:
        return Evidence(*map(np.array, (self.logs, self.covariance, self.bounded)))


class Record(_Json):
    format: int = FORMAT
    versions: dict[str, str]
    status: Status = "running"
    stop_reason: str | None = None
    method: str = "pmc"
    seed: int
    initial_draws: int | None
    thresholds: list[float | list[float]] | None
    keeps_summaries: bool
    varying_length: bool = False
    rows: Rows | None = None
    """As stated, or as found from the simulations."""
    trial_warnings: list[str] = []
    noise: Noise | None = None
    """What the trial draws showed of the simulator, if anything."""
    simulations: int = 0
    """Those of the whole generations and of the one that a stop rule cut short."""
    stored_simulations: int = 0
    """Those that came from `[simulations] from`."""
    simulations_deleted: bool = False
    """Whether the run has deleted its own at its end, as `keep = false` asks."""
    failures: int = 0
    nans: int = 0
    ahead_of_need: int = 0
    """Further draws, handed to parallel workers before it was known that they were not needed."""
    seconds: float = 0.0
    """The run's clock when it last stopped in good order."""
    short_batch: int | None = None
    """The budget that shortened the batch in which the last generation ended, if one did."""
    adjustment: str | None = None
    warnings: list[str] = []
    """The doubts about the result of a finished run."""
    generations: list[GenerationRecord] = []
    parameters: list[ParameterRecord]
    derived: list[ParameterRecord] = []
    formulas: dict[str, str] = {}
    """Of the derived quantities that need no user code."""
    stores_draws: bool = False
    """Whether only the run itself can make smoothed draws."""
    fixed: dict[str, bool | int | float | str | list[float]]
    constraints: list[str]
    observed_shape: tuple[int, ...]
    observed_columns: tuple[str, ...] | None
    observed_index: IndexRecord | None = None
    settings: dict[str, str]
    sources: dict[str, str]
    arrays: list[str] = []
    """The fixed values that were NumPy arrays. run.toml holds them as lists."""
    call: str | None = None
    """For a run that was started from Python, a digest of the call's settings, code and data."""
    models: dict[str, ModelRecord] = {}
    shared: list[str] = []
    """The parameters and derived quantities that all `models` have in common."""
    evidence: EvidenceRecord | None = None
    """For the `models`, once the run has finished."""
    files: dict[str, str] = {}
    """The SHA-256 of each file that belongs to this state of the run."""

    def labelled(self, data: Array) -> Observed:
        """The run's observed `data`, with their names and their index."""
        index = self.observed_index.index if self.observed_index else None
        return Observed(data, self.observed_columns, len(data), (), index)

    def of_model(self, name: str) -> "Record":
        """As if the run were of that model alone."""
        own = {key: value for key, value in self.models[name] if key != "weight"}
        return self.model_copy(update=own | {"models": {}, "shared": [], "evidence": None})

    def encode(self) -> bytes:
        document = json.loads(self.model_dump_json())
        document["checksum"] = _checksum(document)
        return f"{json.dumps(document, indent=2, ensure_ascii=False)}\n".encode()


def read_record(path: Path) -> Record:
    try:
        document = json.loads(path.read_bytes())
        version = int(document["format"])
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise DamagedError(path, "it is not the JSON of a run") from error
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this abcframe reads up to {FORMAT}. Upgrade it."
        )
    if document.pop("checksum", None) != _checksum(document):
        raise DamagedError(path, "its content does not match its checksum")
    try:
        return Record.model_validate(document)
    except ValidationError as error:
        raise DamagedError(path, "it lacks what a run records") from error


def _checksum(document: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()
