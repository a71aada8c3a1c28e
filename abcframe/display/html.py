"""Pieces of HTML for a notebook. Text is shown as it is, never read as markup or as mathematics."""

from collections.abc import Iterable, Sequence
from html import escape

_COLOURS = {"green": "#009e73", "yellow": "#e69f00", "red": "#d55e00"}


def block(parts: Iterable[str]) -> str:
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def paragraph(text: str, style: str = "") -> str:
    return f'<p style="margin: 0.4em 0; max-width: 60em; {style}">{_text(text)}</p>'


def marked(text: str, colour: str) -> str:
    return paragraph(text, f"border-left: 4px solid {_COLOURS[colour]}; padding-left: 0.6em")


def warning(text: str) -> str:
    return marked(f"Warning: {text}", "yellow")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{_text(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"


def bar(title: str, fraction: float, detail: str) -> str:
    return f'<p>{_text(title)} <progress value="{fraction:.3f}"></progress> {_text(detail)}</p>'


def _text(text: str) -> str:
    # JupyterLab typesets what stands between two dollars of one element, whatever its class.
    return escape(text).replace("$", "<span>$</span>").replace("\n", "<br>")
