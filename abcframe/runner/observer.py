"""Who hears how a run goes."""

from typing import Self

from abcframe.execution.dispatch import Progress
from abcframe.protocols import Population
from abcframe.runner.study import Study


class Observer:
    """This one says nothing."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None: ...

    def started(self, study: Study) -> None: ...

    def note(self, text: str) -> None: ...

    def warn(self, text: str) -> None: ...

    def progress(self, progress: Progress) -> None: ...

    def generation(self, population: Population) -> None: ...


class Quiet(Observer):
    """For one of many runs: passes on only its progress, and each of its warnings once."""

    def __init__(self, observer: Observer) -> None:
        self._observer = observer
        self._said: set[str] = set()

    def warn(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._observer.warn(text)

    def progress(self, progress: Progress) -> None:
        self._observer.progress(progress)
