"""The errors that abcframe reports as one plain message."""

import re
import shlex
import traceback
from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path

_OWN_FILES = (f"{Path(__file__).parent}/", "<frozen ")
_MISPLACED = "If it belongs to another table, move it below that table's [heading]."


class AbcframeError(Exception):
    """Anything whose message is meant for the user as it stands."""

    def _render_traceback_(self) -> list[str]:
        """What IPython shows in the place of abcframe's own frames. `%debug` still has them."""
        kind = "InputError" if isinstance(self, InputError) else "RunError"
        return [f"\x1b[31m{kind}\x1b[0m: {self}", *getattr(self, "__notes__", ())]


class InputError(AbcframeError, ValueError):
    """Bad input: the message names the place and the fix. Commands exit with status 2."""


class RunError(AbcframeError):
    """The input was sound but the run failed. Commands exit with status 1."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices` to a misspelt `word`, or all of them."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if nearest := get_close_matches(word.casefold(), by_folded, n=1):
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from: {', '.join(by_folded.values())}." if by_folded else "There are none."


def check_keys(given: Iterable[str], valid: Collection[str]) -> None:
    """Refuse the first key that is not valid."""
    for key in given:
        if key not in valid:
            hint = suggest(str(key), valid)
            moved = "" if hint.startswith("Did") else f" {_MISPLACED}"
            raise InputError(f"unknown key {key!r}. {hint}{moved}")


def user_traceback(error: BaseException) -> str:
    """The traceback of `error` without abcframe's own frames; empty if there are no others."""
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(_OWN_FILES)]
    return "".join(report.format()) if report.stack or isinstance(error, SyntaxError) else ""


def spelt_out(params: Mapping[str, object]) -> str:
    """Parameter values for a message, with every digit."""
    return ", ".join(f"{name} = {value!r}" for name, value in params.items())


def install_advice(extra: str) -> str:
    """A command for the libraries of an extra, which works however abcframe was installed."""
    from importlib.metadata import requires

    lines = (line.partition(";") for line in requires("abcframe") or ())
    libraries = [name for name, _, marker in lines if extra in re.findall(r"\w+", marker)]
    return f"Install the libraries of abcframe[{extra}]: pip install {shlex.join(libraries)}"


def cause(error: BaseException) -> str:
    """The user's own part of the traceback, or else the error itself."""
    return user_traceback(error).rstrip() or repr(error)


def one_line(error: BaseException) -> str:
    """For a table's cell."""
    return " ".join((str(error) if isinstance(error, AbcframeError) else repr(error)).split())


def differences(was: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """A phrase for each setting that differs. The keys are their places in the run file."""
    return [
        f"{place}: was {was.get(place, 'not set')}, is now {now.get(place, 'not set')}"
        for place in {**was, **now}
        if was.get(place) != now.get(place)
    ]


def indented(lines: Iterable[str]) -> str:
    """A list to follow a message's first sentence."""
    return "".join(f"\n  {line}" for line in lines)
