"""When a cell is a unit."""

import re

_UNIT_WORD = re.compile(
    r"[pnuµμmcdhkMGT]?(?:m|g|s|[lL]|Hz|Pa|pc|Jy|eV|mol|yr|bar|rad|mag|M|W|V|J|K|N|A)|[CFdh]|(?i:"
    r"(?:sec|second|min|minute|hr|hour|day|week|month|year|deg|degree|arcsec|arcmin|count|unit"
    r"|meter|metre|gram|percent|sigma|erg|lb)s?|none|unitless|dimensionless|deg[CF]|m_?sun|l_?sun"
    r"|mas|dex|au|sr|ha|ft|ppm|ppb|psu|mmhg|db|iu|adu|usd|eur|angstrom|kelvin|celsius)"
)


def is_unit(cell: str) -> bool:
    """Whether `cell` is in brackets, or has no other words than common units."""
    if re.fullmatch(r"\[.*\]|\(.*\)", cell):
        return True
    words = re.findall(r"[^\W\d_²³¹]+", cell)
    return cell[:1] not in ("<", ">") and all(map(_UNIT_WORD.fullmatch, words))
