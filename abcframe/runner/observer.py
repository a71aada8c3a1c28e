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
