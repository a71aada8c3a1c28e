"""A table with a few sentences under it, in each form in which it may be read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from abcframe.display import html
from abcframe.display.console import show, show_table, visible
from abcframe.display.wording import worded


@dataclass(frozen=True)
class Report:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    """A name, and then numbers."""
    lines: Sequence[str]
    warnings: Sequence[str] = ()
    verdict: tuple[str, str] | None = None
    """A closing sentence, and its colour."""
    before: Sequence["Report"] = ()
    """Further tables, which come first."""

    def reworded(self) -> Self:
        """With its advice in the terms of the current reader."""
        return replace(self, warnings=list(map(worded, self.warnings)))

    def show(self) -> None:
        """On standard output."""
        for report in self.before:
            report.show()
        if self.rows:
            show_table(self.header, self.rows, numeric=True)
        for line in self.lines:
            show(line)
        for warning in self.warnings:
            show(f"Warning: {warning}", "yellow")
        if self.verdict:
            show(*self.verdict)

    def text(self) -> str:
        rows = [self.header, *self.rows] if self.rows else []
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
            for name, *cells in rows
        ]
        lines = [*self.lines, *(f"Warning: {warning}" for warning in self.warnings)]
        table = [*(f"{report.text()}\n" for report in self.before), *table]
        return visible("\n".join([*table, *lines, *(self.verdict or ())[:1]]))

    def html(self) -> str:
        table = [html.table(self.header, self.rows)] if self.rows else []
        lines = [*map(html.paragraph, self.lines), *map(html.warning, self.warnings)]
        if self.verdict:
            lines.append(html.marked(*self.verdict))
        return html.block([*(report.html() for report in self.before), *table, *lines])
