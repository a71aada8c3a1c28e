"""What a back end is handed: a task, to be run under guard wherever it lands."""

import pickle
from collections.abc import Callable
from concurrent.futures import CancelledError
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, Literal, TypeVar
from uuid import uuid4

import cloudpickle

from abcframe.errors import AbcframeError, InputError, RunError, user_traceback
from abcframe.execution import child
from abcframe.execution.guard import Guard, LostChildError, StalledError, borrowed
from abcframe.execution.task import Task, perform
from abcframe.model.draws import Outcome
from abcframe.model.forward import Forward, Model
from abcframe.protocols import Filter

T = TypeVar("T")
Result = Outcome | Literal["model missing"]

MODEL_MISSING: Literal["model missing"] = "model missing"
_MODELS_HELD = 4
_IDLE_DEATHS = 3


@dataclass(frozen=True)
class PackedModel:
    """A pickled model. It travels once to each worker; after that, its key stands for it."""

    key: str
    content: bytes | None

    @classmethod
    def of(cls, model: Model, inline: bool = False) -> "PackedModel":
        """If it is to run `inline`, one that cannot be pickled is used as it is."""
        try:
            return cls(uuid4().hex, pack(model))
        except InputError:
            if not inline:
                raise
        packed = cls(uuid4().hex, None)
        _unpicklable[packed.key] = model
        for old in list(_unpicklable)[:-_MODELS_HELD]:
            del _unpicklable[old]
        return packed

    def loaded(self) -> Model | None:
        """As this process holds it; None if it has seen only the key."""
        if self.key in _unpicklable:
            _loaded[self.key] = _unpicklable[self.key]
        if self.key not in _loaded and self.content is not None:
            _loaded.clear()
            _loaded[self.key] = _unpack(self.content)
        return _loaded.get(self.key)


def pack(thing: object) -> bytes:
    """Pickle something that holds user code."""
    try:
        content: bytes = cloudpickle.dumps(thing)
    except Exception as error:
        raise InputError(
            f"The model cannot be sent to a worker ({error}). Create open files, locks and "
            "connections inside the simulator, or use no workers: [execution] backend = 'inline'."
        ) from error
    return content


@dataclass(frozen=True)
class Limits:
    """What one call of the simulator may use."""

    timeout: float | None = None
    threads: int = 1


_packed: dict[str, bytes] = {}
_loaded: dict[str, Model] = {}
_unpicklable: dict[str, Model] = {}


@dataclass(frozen=True)
class Job:
    """Calling it gives an outcome, `MODEL_MISSING`, or None if it was no longer wanted."""

    model: PackedModel
    task: Task
    limits: Limits

    def __call__(self, wanted: Callable[[], bool] = lambda: True) -> Result | None:
        content = self.model.content or _packed.get(self.model.key)
        if content is None:
            return MODEL_MISSING
        _packed[self.model.key] = content
        for old in list(_packed)[:-_MODELS_HELD]:
            _packed.pop(old, None)
        try:
            with borrowed(self.limits.threads) as guard:
                return self._survive(guard, content, wanted)
        except CancelledError:
            return None

    def here(self, announce: Callable[[int], object] = int) -> Result:
        """Run in this very process."""
        if (model := self.model.loaded()) is None:
            return MODEL_MISSING
        accept = _filter(self.task.accept) if self.task.accept else None
        return perform(model, self.task, accept, announce)

    def _survive(self, guard: Guard, content: bytes, wanted: Callable[[], bool]) -> Outcome | None:
        """Run the task again after each loss of the child, with the guilty call marked."""
        job = replace(self, model=PackedModel(self.model.key, None))
        excused, idle_deaths = set(), 0
        while wanted():
            try:
                call = partial(job.here, child.announce)
                result = guard.call(call, self.limits.timeout, wanted, job.task.deferrable)
                if isinstance(result, Outcome):
                    return result
                job = replace(job, model=PackedModel(self.model.key, content))
            except StalledError as stall:
                job = replace(job, task=job.task.before(stall.activity))
            except LostChildError as lost:
                if lost.activity == child.IDLE:
                    idle_deaths += 1
                    if idle_deaths == _IDLE_DEATHS:
                        raise RunError(f"Loading the model failed: {lost}.\n{lost.stack}") from None
                elif lost.from_outside and lost.activity not in excused:
                    excused.add(lost.activity)
                else:
                    crashed = {**job.task.crashed, lost.activity: (str(lost), lost.stack)}
                    job = replace(job, task=replace(job.task, crashed=crashed))
        return None


@dataclass(frozen=True)
class Call:
    """A job outside a generation. It gives what `function` returns, or else its error."""

    model: PackedModel
    function: Callable[[Forward], Any]
    limits: Limits
    what: str

    def __call__(self, wanted: Callable[[], bool] = lambda: True) -> Any:
        try:
            return _guarded(partial(self.here, child.announce), self.limits, self.what, wanted)
        except CancelledError:
            return None
        except AbcframeError as error:
            return error

    def here(self, announce: Callable[[int], object] = int) -> Any:
        model = self.model.loaded()
        assert model is not None
        announce(0)
        try:  # a copy, since a simulator may fill the same buffer again
            return deepcopy(_explained(partial(self.function, model.forward), self.what))
        except AbcframeError as error:
            return error


def once(function: Callable[[], T], limits: Limits | None, what: str) -> T:
    """Call user code outside a generation: under guard, or in this process without `limits`.

    `what` names the call in the error that any failure becomes.
    """
    if limits is None:
        return _explained(function, what)
    result: T = _guarded(partial(_once_in_child, pack(function), what), limits, what)
    return result


def _guarded(
    call: Callable[[], T], limits: Limits, what: str, wanted: Callable[[], bool] = lambda: True
) -> T:
    excused = False
    with borrowed(limits.threads) as guard:
        while True:
            try:
                return guard.call(call, limits.timeout, wanted)
            except LostChildError as lost:
                if excused or not lost.from_outside:
                    raise RunError(f"{what} failed: {lost}\n{lost.stack}".rstrip()) from None
                excused = True


def _once_in_child(content: bytes, what: str) -> Any:
    function = _unpack(content)
    child.announce(0)
    return _explained(function, what)


def _explained(function: Callable[[], T], what: str) -> T:
    try:
        return function()
    except InputError as error:
        raise InputError(str(error)) from error
    except (Exception, SystemExit) as error:
        detail = user_traceback(error).rstrip() or f"{type(error).__name__}: {error}"
        raise RunError(f"{what} failed.\n{detail}") from error


@lru_cache(maxsize=1)
def _filter(content: bytes) -> Filter:
    accept: Filter = _unpack(content)
    return accept


def _unpack(content: bytes) -> Any:
    try:
        return pickle.loads(content)
    except Exception as error:
        detail = str(error) if isinstance(error, AbcframeError) else user_traceback(error)
        raise RunError(
            "A worker could not load the model. It needs the same packages as this process.\n"
            f"{detail or repr(error)}"
        ) from None
