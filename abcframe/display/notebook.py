"""What differs in a notebook's kernel: short errors, and figures that show themselves."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from io import BytesIO
from typing import TYPE_CHECKING, Any

from abcframe.errors import AbcframeError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def shell() -> Any:
    """IPython's shell if this process is a notebook's kernel, or else None."""
    found = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return found if hasattr(found, "kernel") else None


def publish(data: dict[str, Any], **options: Any) -> Any:
    """Add an output to the cell. `data` has it in each of its forms, by MIME type."""
    return sys.modules["IPython.display"].display(data, raw=True, **options)


def before_shutdown(function: Callable[[], object]) -> None:
    """A kernel that waits for its child processes is killed before `atexit` gets its turn."""
    if kernel := shell():
        kernel.observe(lambda change: change.new and function(), "exit_now")


@contextmanager
def short_errors() -> Iterator[None]:
    """Have a notebook show an interrupt without a traceback, and name cells as it does itself."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        lines = ["Interrupted.", *getattr(interrupt, "__notes__", ())]
        vars(interrupt)["_render_traceback_"] = partial(list, lines)
        raise
    except AbcframeError as error:
        if shell():
            error.args = (re.sub(r'File "([^"]+)"', _cell, str(error)),)
        raise


def _cell(file: re.Match[str]) -> str:
    named = shell().compile.format_code_name(file[1])
    return " ".join(named) if named else file[0]


def inline(figure: "Figure") -> "Figure":
    """In a notebook, `figure` is shown once: where it is displayed, or else as its cell ends."""
    if kernel := shell():
        picture = vars(figure)["_ipython_display_"] = _Picture(figure)

        def at_end(_: object) -> None:
            kernel.events.unregister("post_run_cell", at_end)
            if not picture.shown:
                picture()

        kernel.events.register("post_run_cell", at_end)
    return figure


class _Picture:
    """IPython has no way of its own to show a figure until pyplot has drawn one."""

    def __init__(self, figure: "Figure") -> None:
        self.figure, self.shown = figure, False

    def __call__(self) -> None:
        from base64 import b64encode

        from abcframe.analysis.figures import style

        self.shown, file = True, BytesIO()
        with style.styled():
            style.render(self.figure, file, "png")
        png = file.getvalue()
        width = int.from_bytes(png[16:20]) // 2  # half of that in the PNG's header, to be sharp
        data = {"image/png": b64encode(png).decode(), "text/plain": repr(self.figure)}
        publish(data, metadata={"image/png": {"width": width}})
