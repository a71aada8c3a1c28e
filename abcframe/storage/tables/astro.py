"""Recognises the formats that astropy reads, and hands them over."""

import io
import re
from dataclasses import replace
from typing import Any

import numpy as np

from abcframe.protocols import Array
from abcframe.storage.tables.arrays import from_array, from_fields
from abcframe.storage.tables.binary import pick, reading
from abcframe.storage.tables.cells import Kind, kind_of
from abcframe.storage.tables.layout import Hints
from abcframe.storage.tables.lines import is_rule, scan
from abcframe.storage.tables.table import Table

_PROBE = 1 << 17
_TEXT_FORMATS = {
    "ECSV": re.compile(r"\A\s*# %ECSV"),
    "CDS": re.compile(r"(?im)^ *Byte-by-byte Description"),
    "IPAC": re.compile(r"\A(?:\\.*\n|\n)*+(?:\|(?![ :]*---+[ :]*\|).*\| *\n){1,4}+ [^|\n]+$", re.M),
}
_NUMBERED = re.compile(r"# *(?:col(?:umn)?\.? *)?\(?(\d{1,5})[.:)]? +([^\W\d][-\w]*)", re.I)


def read_fits(raw: bytes, source: str, hints: Hints) -> Table | Array:
    """The chosen extension of a FITS file; by default the first table, or else the first image."""
    with reading(source, "FITS", "astro"):
        from astropy.io import fits
        from astropy.table import Table as AstroTable

        with fits.open(io.BytesIO(raw)) as units:
            kinds = (fits.BinTableHDU, fits.TableHDU)
            found = [(unit.name or str(i), unit) for i, unit in enumerate(units) if unit.size]
            tables = [pair for pair in found if isinstance(pair[1], kinds)]
            unit, notes = _chosen(found if hints.table else tables or found, source, hints)
            if isinstance(unit, kinds):
                return _converted(AstroTable.read(unit), source, notes)
            return from_array(np.array(unit.data), source)


def read_votable(raw: bytes, source: str, hints: Hints) -> Table:
    """The chosen table of a VOTable file; by default the first."""
    with reading(source, "VOTable", "astro"):
        from astropy.io import votable

        # Rows in a linked stream would be fetched from wherever the link points.
        if re.search(rb"<(?:\w+:)?STREAM\b[^>]*\bhref\s*=", raw):
            raise ValueError("its rows are in a linked file")
        tables = enumerate(votable.parse(io.BytesIO(raw)).iter_tables())
        table, notes = _chosen([(t.name or str(i), t) for i, t in tables], source, hints)
        return _converted(table.to_table(use_names_over_ids=True), source, notes)


def _chosen(parts: list[tuple[str, Any]], source: str, hints: Hints) -> tuple[Any, tuple[str, ...]]:
    if not parts:
        raise ValueError("it holds no table")
    names = [name for name, _ in parts]
    name = pick(names, hints.table or names[0], source, "table")
    note = f"read the first of {len(names)} tables; `table` picks one of {', '.join(names[:20])}"
    return parts[names.index(name)][1], (note,) if len(names) > 1 and not hints.table else ()


def _converted(table: Any, source: str, notes: tuple[str, ...] = ()) -> Table:
    return from_fields({name: table[name] for name in table.colnames}, source, notes)


def read_text(text: str, source: str, hints: Hints) -> Table | None:
    """The table in `text` if that is ECSV, CDS or MRT, IPAC, SExtractor or fixed width."""
    for form, mark in _TEXT_FORMATS.items():
        if mark.search(text, 0, _PROBE):
            return _converted(
                _read(text.rstrip("\n").split("\n"), source, form, form.lower()), source
            )
    if hints.header is False:
        return None
    top = [line for line in text[:_PROBE].split("\n")[:1000] if line.strip()]
    if header := _numbered_names(top):
        rows = [line for line in text.split("\n") if not line.lstrip().startswith("#")]
        table = _converted(_read(header + rows, source, "SExtractor", "sextractor"), source)
        return replace(table, names_from_comment=True)
    # The last line of the probe may be cut short.
    if _fixed_fields(top if len(text) <= _PROBE else top[:-1]):
        return _read_fixed(text, source)
    return None


def _read(lines: list[str], source: str, form: str, reader: str, **options: Any) -> Any:
    with reading(source, form, "astro"):
        from astropy.io import ascii

        return ascii.read(lines, format=reader, guess=False, **options)


def _numbered_names(top: list[str]) -> list[str]:
    """The comments that name a column each, such as `# 1 FLUX`, in SExtractor's spelling."""
    start = next((i for i, line in enumerate(top) if not line.startswith("#")), 0)
    found = [(int(m[1]), m[2]) for line in top[:start] if (m := _NUMBERED.match(line))]
    numbers = sorted({number for number, _ in found})
    if len(found) < 2 or len(numbers) < len(found) or numbers[0] > 1:
        return []
    cells, shift = top[start].split(), 1 - numbers[0]
    if numbers[-1] + shift > len(cells) or re.search("[,;|]", top[start]):
        return []
    is_row = Kind.NUMBER in map(kind_of, cells)
    return [f"# {number + shift} {name}" for number, name in found if is_row]


def _fixed_fields(lines: list[str]) -> tuple[int, list[tuple[int, int]]] | None:
    """The first line and the fields of an aligned table in which a blank is a missing cell."""
    body = [
        i for i, line in enumerate(lines) if line.lstrip()[0] not in "#%!" and not is_rule(line)
    ]
    first = next((i for i in body if Kind.NUMBER in map(kind_of, lines[i].split()[:100])), None)
    if first is None:
        return None
    rows = [lines[i] for i in body if i >= first]
    joined, longest = "".join(rows), max(map(len, rows))
    if "  " not in joined or re.search('[\t;|"]|,(?!\\d)', joined) or longest > 10_000:
        return None
    above = [i for i in range(first) if not is_rule(lines[i])]
    for start in [*above[-1:], first]:
        header = [re.sub("^[#%!]", " ", lines[start])] * (start < first)
        used = np.zeros(max(map(len, header + rows)), dtype=bool)
        for line in header + rows:
            used[: len(line)] |= np.frombuffer(line.encode("utf-32-le"), np.uint32) != ord(" ")
        ends = np.flatnonzero(np.diff(used, prepend=False, append=False))
        fields = [(int(a), int(b)) for a, b in zip(ends[::2], ends[1::2], strict=True)]
        if header and any(len(header[0][a:b].split()) != 1 for a, b in fields):
            continue
        # Without names, only lines that are padded to one length show that the blanks are meant.
        if not header and (len(set(map(len, rows))) > 1 or len(rows) < 3):
            continue
        cells = [row[a:b].split() for row in rows for a, b in fields]
        if not all(cells) and not any(len(c) > 1 and kind_of(c[0]) is Kind.NUMBER for c in cells):
            return start, fields
    return None


def _read_fixed(text: str, source: str) -> Table | None:
    lines = scan(text, source)
    pairs = sorted([*zip(lines.numbers, lines.texts, strict=True), *lines.comments])
    if not (found := _fixed_fields([line for _, line in pairs])):
        return None
    (start, fields), comments = found, dict(lines.comments)
    top = re.sub("^[#%!]", " ", pairs[start][1])
    named = Kind.NUMBER not in map(kind_of, top.split())
    rest = pairs[start + named :]
    rows = {n: line for n, line in rest if n not in comments and not is_rule(line)}
    table = _read(
        list(rows.values()),
        source,
        "fixed-width",
        "fixed_width_no_header",
        col_starts=[a for a, _ in fields],
        col_ends=[b - 1 for _, b in fields],
        converters={"*": str},
        fill_values=None,
    )
    titles = [f"skipped line {n}, above the rows" for n, _ in pairs[:start] if n not in comments]
    return replace(
        _converted(
            table, source, ("read fixed-width columns, with blanks as missing", *titles[:5])
        ),
        names=tuple(top.split()) if named else None,
        lines=list(rows),
    )
