"""Chooses how a call from Python shows its work."""

import os
import sys
import warnings
from pathlib import Path

from abcframe.display import notebook
from abcframe.display.wording import worded
from abcframe.runner.observer import Observer

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"


class Warner(Observer):
    """Shows nothing but warnings, as Python's own, at the line of the user's call."""

    def warn(self, text: str) -> None:
        frame, level = sys._getframe(), 1
        while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
            frame, level = frame.f_back, level + 1
        warnings.warn(worded(text), stacklevel=level)


def observer_for(progress: bool | None, terminal: bool, check: bool = False) -> Observer:
    """If `progress` is None, it is shown in a notebook, and on a `terminal` if that is asked.

    A `check` has no generations to show.
    """
    if progress is not False and notebook.shell():
        from abcframe.display.cell import CellDisplay

        return CellDisplay("simulating" if check else None)
    if progress or (progress is None and terminal and sys.stderr and sys.stderr.isatty()):
        from abcframe.display.progress import RunDisplay
        from abcframe.display.ticker import Ticker

        return Ticker() if check else RunDisplay()
    return Warner()
