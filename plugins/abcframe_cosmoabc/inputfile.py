"""Reads a cosmoabc input file: lines of `keyword = words  # comment`."""

import json
import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from abcframe import InputError

_LARGEST_BYTES = 2**20
_SETTING = re.compile(r"([^\s=]+)\s*=(.*)")
_SPACE_IN_A_POWER = re.compile(r"(?<=[*(]) | (?=[*)])")
_POWER = re.compile(r"(?:([^*]+)\*)?([\d.]+)\*\*\(?([^*()]+)\)?")


@dataclass(frozen=True)
class _Line:
    number: int
    words: list[str]


class InputFile:
    """The keywords of the file at `path`. It remembers which of them have been read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []
        """What the user should know of the conversion, as sentences."""
        self._lines: dict[str, _Line] = {}
        self._read: set[str] = set()
        for number, line in enumerate(re.split(r"\r\n?|\n", _text(path)), 1):
            if setting := line.partition("#")[0].strip():
                self._add(number, setting)

    def _add(self, number: int, setting: str) -> None:
        found = _SETTING.fullmatch(setting)
        if not found or not "".join(setting.split()).isprintable():
            raise InputError(
                f"{self.path}, line {number}: cannot read {setting[:80]!r}. Write "
                "keyword = value, or start the line with # if it is a comment."
            )
        key = found[1]
        if key in self._lines:
            self.note(key, f"line {number} sets it again, and that value is used.")
        self._lines[key] = _Line(number, found[2].split())

    def __contains__(self, key: str) -> bool:
        return key in self._lines

    def all_words(self) -> dict[str, list[str]]:
        """Every keyword's words. This does not count as reading them."""
        return {key: line.words for key, line in self._lines.items()}

    def unread(self) -> list[str]:
        return [key for key in self._lines if key not in self._read]

    def mark_read(self, *keys: str) -> None:
        self._read.update(keys)

    def error(self, key: str, message: str) -> InputError:
        """An error that points at the line of `key`."""
        return InputError(f"{self.path}, {self.place(key)}: {message}")

    def note(self, key: str, message: str) -> None:
        if (note := f"{self.place(key)}: {message}") not in self.notes:
            self.notes.append(note)

    def place(self, key: str) -> str:
        return f"line {self._lines[key].number}, {key}"

    def words(self, key: str, needed_by: str | None = None) -> list[str]:
        """The words of `key`, which must be there because of the keyword `needed_by`."""
        if key not in self._lines:
            near = get_close_matches(key, self.unread(), n=1, cutoff=0.85)
            hint = f"Is {near[0]} on line {self._lines[near[0]].number} meant?" if near else ""
            message = f"there is no line that sets {key}. {hint or 'Add it.'}"
            if needed_by:
                raise self.error(needed_by, message)
            raise InputError(f"{self.path}: {message}")
        if not self._lines[key].words:
            raise self.error(key, "give a value after the = sign.")
        self._read.add(key)
        return self._lines[key].words

    def word(self, key: str, needed_by: str | None = None) -> str:
        """The first word, which is all that cosmoabc takes of a single value."""
        return self._first(key, self.words(key, needed_by))

    def _first(self, key: str, words: list[str]) -> str:
        first, *rest = words
        if rest:
            self.note(key, f"took {first} and left out the rest of the line, as cosmoabc does.")
        return first

    def numbers(self, key: str, needed_by: str | None = None) -> list[float]:
        return [self._parsed(key, word) for word in self._terms(key, needed_by)]

    def _terms(self, key: str, needed_by: str | None) -> list[str]:
        """The words of `key`, with a power such as `5 * 10 ** 15` as one."""
        return _SPACE_IN_A_POWER.sub("", " ".join(self.words(key, needed_by))).split()

    def number(
        self,
        key: str,
        needed_by: str | None = None,
        wanted: str = "a finite number",
        valid: Callable[[float], bool] = math.isfinite,
    ) -> float:
        """The value of `key`, which is refused with `wanted` unless it is `valid`."""
        word = self._first(key, self._terms(key, needed_by))
        if not valid(value := self._parsed(key, word)):
            raise self.error(key, f"give {wanted}, not {word}.")
        return value

    def whole(self, key: str, needed_by: str | None = None, least: float = -math.inf) -> int:
        wanted = "a whole number" + (f" of at least {least}" if math.isfinite(least) else "")
        return int(self.number(key, needed_by, wanted, lambda x: x.is_integer() and x >= least))

    def _parsed(self, key: str, word: str) -> float:
        with suppress(ValueError, OverflowError):
            if power := _POWER.fullmatch(word):
                value = float(power[1] or 1) * math.pow(float(power[2]), float(power[3]))
            else:
                value = float(word)
            if not math.isnan(value):
                return value
        raise self.error(key, f"{word[:80]!r} is not a number. Write it as 0.25, 2e14 or 10**14.3.")


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the input file {path}: {error.strerror}.") from error
    if len(raw) > _LARGEST_BYTES:
        raise InputError(f"{path} is over 1 MiB, the limit for an input file. Is it the right one?")
    return decoded(raw)


def decoded(raw: bytes) -> str:
    """Text in any of the Unicode encodings, or else in Windows-1252."""
    try:
        text = raw.decode(json.detect_encoding(raw))
    except UnicodeError:
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\ufeff", "").rstrip("\x1a")
