"""Dates and times in a column, and in the bounds of `select`."""

import re
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The year comes first: 01/02/2024 is January in one country and February in the next.
_DATE = re.compile(r"(\d{4})[-/](\d\d?)(?:[-/](\d\d?)([T ]\d.*)?)?$|(\d{4})\.(\d\d?)\.(\d\d?)$")
DATE_FIX = "Write dates with the year first, as 2024-02-01 or 2024-02-01T13:30:00"


def to_date(text: str) -> np.datetime64:
    """The moment in `text`, at its own precision and in UTC if it has a zone; else NaT."""
    if found := _DATE.match(text):
        parts = [part.zfill(2) for part in found.group(1, 2, 3, 5, 6, 7) if part]
        try:
            with warnings.catch_warnings(action="ignore"):  # NumPy warns as it applies a zone.
                return np.datetime64("-".join(parts) + (found[4] or ""))
        except ValueError:
            pass
    return np.datetime64("NaT", "us")


def to_dates(cells: list[str]) -> NDArray[Any]:
    """The moments in `cells`, in days if all are at midnight, and else in microseconds."""
    moments = np.array([to_date(cell).astype("M8[us]") for cell in cells], dtype="M8[us]")
    days = moments.astype("M8[D]")
    return days if np.array_equal(days, moments, equal_nan=True) else moments
