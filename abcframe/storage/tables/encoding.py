"""From the bytes of a file to text."""

import codecs
import re

from abcframe.errors import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_LINE_ENDS = ("\r\r\n", "\r\n", "\r", "\x85", "\u2028", "\u2029")
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_PROBE = 1 << 16


def decode(raw: bytes, source: str, encoding: str | None = None) -> str:
    """The text in `raw`, with every line end as "\\n". Messages call it `source`.

    A byte-order mark decides the encoding; then `encoding`; then the zero bytes of UTF-16 and
    UTF-32. The rest is UTF-8 if it can be, or else Windows-1252, which reads the digits and
    delimiters of every legacy code page rightly.
    """
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(raw[:_PROBE])
    try:
        text = raw.decode(known or "utf-8")
    except LookupError:
        raise InputError(
            f"{source}: {encoding!r} is not a known text encoding. "
            'Try "utf-8", "utf-16", "cp1252" or "shift_jis".'
        ) from None
    except UnicodeError as error:
        if known:
            before = raw[: getattr(error, "start", 0)]
            line = before.count(b"\n") + 1
            fix = "name its real `encoding`" if known == encoding else "check that it is whole"
            raise InputError(
                f"{source}, line {line}: this is not {known} text. "
                f"Save the file as UTF-8, or {fix}."
            ) from None
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text or _CONTROL.search(text, 0, _PROBE):
        raise InputError(f"{source} holds binary data, not text. Save it as plain UTF-8 text.")
    for end in _LINE_ENDS:
        text = text.replace(end, "\n")
    # Joined files carry marks in the middle, and DOS ends a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a")


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, told by where mostly Latin text has its zero bytes."""
    if b"\0" not in start:
        return None
    lanes = [start[offset::4] for offset in range(4)]
    zero = tuple(2 * lane.count(0) > len(lane) for lane in lanes)
    if len(start) == 2:
        zero = zero[:2] * 2
    patterns: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return patterns.get(zero)
