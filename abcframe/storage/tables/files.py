"""Opens a table file and picks its reader by what it holds, whatever it is called."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from difflib import get_close_matches
from itertools import islice
from pathlib import Path

from abcframe.errors import InputError
from abcframe.protocols import Array
from abcframe.storage.tables import astro, binary
from abcframe.storage.tables.delimited import parse_text
from abcframe.storage.tables.encoding import decode
from abcframe.storage.tables.layout import Hints
from abcframe.storage.tables.limits import LIMITS, check_size
from abcframe.storage.tables.table import Table

_COMPRESSED: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(?:1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_READERS: dict[bytes, Callable[[bytes, str, Hints], Table | Array]] = {
    rb"\x93NUMPY": binary.read_npy,
    rb"PK\x03\x04": binary.read_zip,
    rb"PAR1\x15": binary.read_parquet,
    rb"(?s)(?:.{512})?\x89HDF": binary.read_hdf5,
    rb"SIMPLE  =": astro.read_fits,
    rb"(?s)(?:\xef\xbb\xbf)?\s*<.{0,4096}?\bVOTABLE\b": astro.read_votable,
}
_WITH_PARTS = (binary.read_zip, binary.read_hdf5, astro.read_fits, astro.read_votable)
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password",
    rb"%PDF-": "a PDF document",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"(?i)\s*<(?:!doctype html|html)": "a web page, perhaps from a failed download",
    rb"version https://git-lfs": "a Git LFS pointer, not the data that it points to",
}


def read_table(path: Path, *, encoding: str | None = None, decimal: str | None = None) -> Table:
    """The table of at least one row in the file at `path`."""
    return _as_table(load(path, encoding, Hints(decimal)), str(path))


def parse_table(raw: bytes, source: str) -> Table:
    """The table in a program's output, which may have no rows. Messages call it `source`."""
    check_size(source, len(raw), "bytes")
    # Nobody can be asked here, and programs write `1,5` for two numbers.
    return _as_table(_parse(raw, source, None, Hints(width=2)), source)


def load(path: Path, encoding: str | None, hints: Hints) -> Table | Array:
    """The table in the file at `path`, or its array of more than two dimensions; never empty."""
    source = str(path)
    if hints.decimal not in (None, ".", ","):
        raise InputError(f'{source}: decimal must be "." or ",", not {hints.decimal!r}.')
    raw = _read_bytes(path)
    content = _parse(raw, source, encoding, hints)
    size = content.rows * len(content.columns) if isinstance(content, Table) else content.size
    if size == 0:
        state = "has no rows of numbers" if raw.strip() else "is empty"
        raise InputError(f"{source} {state}. Check that it is the right file, and is complete.")
    return content


def _as_table(content: Table | Array, source: str) -> Table:
    if isinstance(content, Table):
        return content
    raise InputError(
        f"{source} holds an array of shape {content.shape}, not a table. "
        "Save it with shape (rows, columns)."
    )


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name the table file inside it.")
        check_size(str(path), path.stat().st_size, "bytes")
        with path.open("rb") as stream:
            return _drain(stream, str(path))
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. {_nearest_file(path)}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None


def _nearest_file(path: Path) -> str:
    try:
        beside = [other.name for other in islice(path.parent.iterdir(), 2000)]
    except OSError:
        beside = []
    nearest = get_close_matches(path.name, beside, n=1, cutoff=0.7)
    return f"Did you mean {nearest[0]!r}?" if nearest else "Check its name and folder."


def _drain(stream: io.BufferedIOBase, source: str) -> bytes:
    """All of `stream`, whose size a pipe or a compressed file does not tell beforehand."""
    chunks, size = [], 0
    while chunk := stream.read(min(1 << 24, LIMITS["bytes"] + 1)):
        size += len(chunk)
        check_size(source, size, "bytes")
        chunks.append(chunk)
    return b"".join(chunks)


def _parse(raw: bytes, source: str, encoding: str | None, hints: Hints) -> Table | Array:
    if opener := next((o for mark, o in _COMPRESSED.items() if re.match(mark, raw)), None):
        try:
            with opener(io.BytesIO(raw)) as stream:
                raw = _drain(stream, source)
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"{source} cannot be unpacked ({error}). Copy it again.") from None
    reader = next((read for mark, read in _READERS.items() if re.match(mark, raw)), None)
    if hints.table is not None and reader not in _WITH_PARTS:
        raise InputError(f"{source} has no sheets or arrays to choose from. Remove `table`.")
    if reader:
        return reader(raw, source, hints)
    for mark, what in _UNREAD.items():
        if re.match(mark, raw):
            raise InputError(f"{source} is {what}. Save the table as CSV or .xlsx.")
    text = decode(raw, source, encoding)
    return astro.read_text(text, source, hints) or parse_text(text, source, hints)
