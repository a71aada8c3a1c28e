"""Shows a run in a notebook, as one output that is redrawn. It needs no widgets."""

from time import monotonic
from typing import Any

from abcframe.display import html, notebook
from abcframe.display.progress import RunReport, duration
from abcframe.display.wording import worded

_REDRAW_SECONDS = 0.25
_ROWS_SHOWN = 8


class CellDisplay(RunReport):
    """When the work is done, the bar and the table give way to the time that it took."""

    def __init__(self, title: str | None = None) -> None:
        """A `title` stands before the bar in the place of the generation."""
        super().__init__()
        self._title = title
        self._lines: list[tuple[bool, str]] = []
        """Whether each is a warning, and its text."""
        self._rows: list[dict[str, str]] = []
        self._bar: tuple[str, float, str] | None = None
        self._output: Any = None
        self._cell = notebook.shell().execution_count
        self._begun = self._drawn = monotonic()

    def __exit__(self, *error: object) -> None:
        if not any(error):
            self._rows = []
            self._lines.append((False, f"Done in {duration(monotonic() - self._begun)}."))
        self._bar = None
        if self._lines:
            self._draw()

    def note(self, text: str) -> None:
        self._lines.append((False, worded(text)))
        notes = [line for line in self._lines if not line[0]]
        if len(notes) > 2 * _ROWS_SHOWN:  # as with a line for each of many data sets
            self._lines.remove(notes[_ROWS_SHOWN])
        self._draw()

    def warn(self, text: str) -> None:
        self._lines.append((True, worded(text)))
        self._draw()

    def withdraw(self, warnings: list[str]) -> None:
        """Take back `warnings` that another output of the same cell repeats."""
        if warnings and notebook.shell().execution_count == self._cell:
            self._lines = [line for line in self._lines if line[1] not in warnings]
            self._draw()

    def bar(self, title: str, fraction: float, detail: str) -> None:
        first, self._bar = self._bar is None, (self._title or title, fraction, detail)
        if first or monotonic() - self._drawn > _REDRAW_SECONDS:
            self._draw()

    def row(self, cells: dict[str, str], first: bool) -> None:
        self._rows = [*self._rows, cells][-_ROWS_SHOWN:]
        self._draw()

    def _draw(self) -> None:
        parts = [(html.warning if warns else html.paragraph)(text) for warns, text in self._lines]
        plain = ["Warning: " * warns + text for warns, text in self._lines]
        if self._rows:
            header = list(self._rows[-1])
            parts.append(html.table(header, ([r.get(k, "") for k in header] for r in self._rows)))
        if self._bar:
            parts.append(html.bar(*self._bar))
            plain.append("{}: {:.0%}, {}".format(*self._bar))
        data = {"text/html": html.block(parts), "text/plain": "\n".join(plain)}
        if self._output is None:
            self._output = notebook.publish(data, display_id=True)
        else:
            self._output.update(data, raw=True)
        self._drawn = monotonic()
