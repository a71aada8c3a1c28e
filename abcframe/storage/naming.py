"""Folder names for the values of `[observed] by`, which are the user's text."""

import hashlib
import re
import unicodedata
from collections.abc import Iterable
from urllib.parse import quote

from abcframe.storage.folder import RECORD, SHARED, TABLE_OF_RUNS

_UNSAFE = re.compile(r"[^\w .+-]|^[. ]|[. ]\Z")
_RESERVED = (SHARED, TABLE_OF_RUNS, RECORD, "calibration", "inspect", "")
_LONGEST_BYTES = 100


def folder_names(values: Iterable[str]) -> dict[str, str]:
    """Each value as it is, where that is safe; they differ even where case is ignored."""
    names, taken = {}, set(_RESERVED)
    for value in values:
        name = _UNSAFE.sub(_escaped, value)
        if _folded(name) in taken or len(name.encode()) > _LONGEST_BYTES:
            start = name.encode()[:_LONGEST_BYTES].decode(errors="ignore")
            name = f"{start}~{hashlib.sha256(value.encode(errors='replace')).hexdigest()[:8]}"
        taken.add(_folded(name))
        names[value] = name
    return names


def _escaped(found: re.Match[str]) -> str:
    return {".": "%2E", "~": "%7E"}.get(found[0]) or quote(found[0], safe="", errors="replace")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
