"""Messages are written for the command line. This puts their advice in Python's terms."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum

from abcframe.errors import AbcframeError


class Reader(Enum):
    """How the user gave the settings."""

    COMMAND = "flags and a run file"
    TABLES = "the keywords of `run`, and a run file's tables"
    KEYWORDS = "the keywords of `infer`"


_reader: ContextVar[Reader | None] = ContextVar("reader", default=None)

_SWITCHES = ("resume", "force", "prior")
_RENAMED = {"from": "from_generation", "as": "kind", "o": "output"}
_VALUED = ("draws", "seed", "workers", "generation", "output", "parameters", "compare")
_FLAG = re.compile(
    rf"(?<![^\s(])(?:--({'|'.join([*_SWITCHES, *_VALUED, 'from', 'as'])})|-(o))"
    r"(?: (-?\d+|curve|sample))?(?=[.,:;)]*(?:\s|$))"
)
_BOTH_WAYS = re.compile(r"--[a-z]+ [^,]*, or in Python ")
_COMMAND = re.compile(r"`abcframe (predict|plot|summary)\b[^`]*`")
_TABLES = "observed|parameters|simulator|summary|distance|method|kernel|adjust|derived|stop"
_TABLE = re.compile(rf"(?<![\w\]])\[({_TABLES}|sampler|execution|simulations)\](?: (\w+)(:)?)?")
_KEYWORDS = {"parameters": "priors", "simulator": "simulate"}
_LIFTED = {
    "stop": ("simulations",),
    "simulator": ("batch",),
    "execution": ("workers", "timeout", "on_error", "threads", "backend"),
    "sampler": ("particles", "initial_draws", "quantile", "thresholds"),
    "simulations": ("keep",),
    "observed": ("index", "missing", "columns", "select", "rows", "truth", "by"),
}
_PHRASES = {
    " If it belongs to another table, move it below that table's [heading].": "",
    "(see failures.csv)": "(see failures.csv in `run.folder`)",
    "the run file has": "the call has",
    "this table's further keys": "its further options",
}


@contextmanager
def addressing(reader: Reader) -> Iterator[None]:
    """Word the messages and errors within for `reader`, unless an outer call has set one."""
    token = _reader.set(_reader.get() or reader)
    try:
        yield
    except AbcframeError as error:
        error.args = (worded(str(error)),)
        raise
    finally:
        _reader.reset(token)


def current_reader() -> Reader:
    return _reader.get() or Reader.COMMAND


def worded(text: str) -> str:
    """`text` for the current reader. A quoted traceback is the user's own, and stays."""
    reader = current_reader()
    if reader is Reader.COMMAND:
        return text
    text, *quoted = text.partition("Traceback (most recent call last):")
    text = _BOTH_WAYS.sub("", text)
    for phrase, replacement in _PHRASES.items():
        text = text.replace(phrase, replacement)
    text = _COMMAND.sub(r"`run.\1()`", _FLAG.sub(_keyword, text))
    text = text.replace("resume=True from_generation", "resume=True, from_generation")
    if reader is Reader.KEYWORDS:
        text = _TABLE.sub(_argument, text.replace("[execution] backend = 'inline'", "workers=0"))
    return "".join([text, *quoted])


def _keyword(flag: re.Match[str]) -> str:
    word, value = flag[1] or flag[2], flag[3]
    name = _RENAMED.get(word, word)
    if name in _SWITCHES:
        return f"{name}=True{f' {value}' if value else ''}"
    if value is None:
        return f"`{name}`"
    return f"{name}={value!r}" if value.isalpha() else f"{name}={value}"


def _argument(place: re.Match[str]) -> str:
    table, key, colon = place[1], place[2], place[3] or ""
    if (table, key) == ("simulations", "from"):
        return f"`stored`{colon}"
    if key in _LIFTED.get(table, ()):
        return f"`{key}`{colon}"
    name = _KEYWORDS.get(table, table)
    if table == "parameters" and key:  # its priors and its fixed values are given apart
        return f"Parameter {key}:" if colon else f"the parameter {key}"
    if colon or (table == "stop" and key in ("generations", "acceptance", "threshold", "hours")):
        return f"{name}[{key!r}]{colon}"
    return f"`{name}` {key}" if key else f"`{name}`"
