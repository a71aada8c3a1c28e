"""What `infer`, `run` and `load` return."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from abcframe.analysis.result import Run as StoredRun
from abcframe.analysis.selection import selected
from abcframe.api import calls, conversions
from abcframe.api.predicting import Prediction, predict, restored
from abcframe.api.unsaved import Unsaved, save
from abcframe.config import RunConfig
from abcframe.display import notebook
from abcframe.display.report import Report
from abcframe.display.summary import summary_report
from abcframe.display.wording import Reader, addressing
from abcframe.errors import InputError, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURES = ("posterior", "triangle", "forest", "history")


class Run(StoredRun):
    """A run as it stood when it was loaded. It need not have finished."""

    _config: RunConfig | None = None
    """With the functions that were passed from Python."""
    _unsaved: Unsaved | None = None
    _reader = Reader.TABLES
    _when_shown: Callable[[], object] | None = None

    @classmethod
    def _of(
        cls, folder: Path, config: RunConfig | None, unsaved: Unsaved | None, reader: Reader
    ) -> Self:
        run = cls(folder)
        run._config, run._unsaved, run._reader = config, unsaved, reader
        return run

    def to_dataframe(
        self, draws: int | None = None, *, seed: int = 0, generation: int | None = None
    ) -> Any:
        """The particles in a pandas data frame, with a column `weight` that sums to 1.

        With `draws`, so many rows of equal weight, and no such column.
        """
        with addressing(self._reader):
            return conversions.data_frame(selected(self, generation), draws, seed)

    def to_arviz(
        self, draws: int | None = None, *, seed: int = 0, generation: int | None = None
    ) -> Any:
        """One chain for ArviZ: by default, as many draws as the effective sample size."""
        with addressing(self._reader):
            return conversions.inference_data(selected(self, generation), draws, seed)

    def to_getdist(
        self, draws: int | None = None, *, seed: int = 0, generation: int | None = None
    ) -> Any:
        """GetDist's `MCSamples` of the weighted particles, or of so many `draws`."""
        with addressing(self._reader):
            return conversions.mc_samples(selected(self, generation), draws, seed)

    def plot(
        self,
        parameters: str | Sequence[str] | None = None,
        *,
        kind: str = "posterior",
        prior: bool = True,
        generation: int | None = None,
        compare: Any = (),
        labels: Sequence[str] | None = None,
    ) -> "Figure":
        """A Matplotlib figure of all `parameters` or some. A notebook shows it; no file is written.

        The `kind` is "triangle", "forest" or "history"; "posterior" chooses between the first two.
        The runs or run folders in `compare` are drawn too, under `labels` for this run and them.
        """
        from abcframe.analysis.figures.models import plots_of

        with addressing(self._reader):
            if kind not in _FIGURES:
                raise InputError(
                    f"There is no plot of the kind {kind!r}. {suggest(kind, _FIGURES)}"
                )
            others = compare if isinstance(compare, list | tuple) else [compare]
            runs = [self, *(run if isinstance(run, Run) else Run(run) for run in others)]
            labels = labels or [
                f"run {number}" if run._unsaved else run.folder.name
                for number, run in enumerate(runs, 1)
            ]
            if len(set(labels)) < len(labels) and labels == [run.folder.name for run in runs]:
                labels = None  # the whole paths tell them apart
            plots = plots_of(runs, parameters, prior=prior, generation=generation, labels=labels)
            return notebook.inline(getattr(plots, kind)())

    def predict(
        self,
        draws: int = 1000,
        *,
        simulate: Any = None,
        fixed: Mapping[str, Any] | None = None,
        priors: Mapping[Any, Any] | None = None,
        kind: str | None = None,
        workers: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> Prediction:
        """Tell whether the model fits, by simulating so many data sets from the posterior.

        A folder holds no Python objects, so a run from `load` needs `simulate` again, and those
        of the `fixed` values and `priors` that a run file cannot hold. `kind` is "sample" for rows
        in no order, or "curve".
        """
        given = simulate is not None or fixed or priors
        with addressing(Reader.KEYWORDS if given else self._reader):
            config = self._config
            if given or config is None:
                config = restored(self, config, simulate, fixed or {}, priors or {})
            return predict(self, config, draws, kind, workers, seed, progress)

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write the run folder, for `load`, the commands and resuming. Returns its path.

        Another run that is there is replaced only with `force`. An earlier run of the same call is
        set aside in the folder's `replaced/`.
        """
        with addressing(self._reader):
            if self.model is not None:
                raise InputError("A run folder holds all the models. Save the whole run instead.")
            now = calls.stored(self.folder)
            if now is None or now.settings != self.record.settings:
                raise InputError(f"{self.folder} no longer holds this run, so it cannot be copied.")
            path = save(self.folder, folder, force)
        if self._unsaved:
            vars(self).update(vars(StoredRun(path)), _unsaved=None)
        return path

    def _report(self) -> Report:
        with addressing(self._reader):
            return summary_report(self.summary()).reworded()

    def __str__(self) -> str:
        return self._report().text()

    def __repr__(self) -> str:
        return super().__repr__().replace(str(self.folder), "not saved", bool(self._unsaved))

    def _repr_html_(self) -> str:
        if self._when_shown:
            self._when_shown()
        return self._report().html()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def __copy__(self) -> Self:
        run = object.__new__(type(self))
        vars(run).update(vars(self))
        return run

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the results, and not the functions, which may be beyond it."""
        return object.__new__, (type(self),), vars(self) | {"_config": None, "_when_shown": None}
