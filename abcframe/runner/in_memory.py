"""Observed data that were passed from Python with names, and that are more than a table."""

import numpy as np

from abcframe.config import ObservedSection
from abcframe.errors import InputError
from abcframe.model.data.layout import DataLayout, Index
from abcframe.model.data.matching import Matcher
from abcframe.model.data.outputs import Unmatched
from abcframe.storage.tables import Observed


def named_data(section: ObservedSection) -> Observed | None:
    """Read as a simulator's output is, which keeps every name and the shape of every part.

    None leaves the data to the table reader, which can cut them and explains what is wrong.
    """
    if section.columns or section.select or isinstance(section.index, int):
        return None
    try:
        named = Matcher(index=section.index)(section.data)
    except InputError:
        return None
    data = np.array(named)
    flawed = np.isinf(data) if section.missing == "mask" else ~np.isfinite(data)
    if not isinstance(named, Unmatched) or flawed.any() or np.isnan(data).all():
        return None
    index = None
    if section.index is not None:
        labels = named.labels
        if labels is None or labels.shape != data.shape[:1] or np.isnan(labels).any():
            return None
        index = Index(section.index, labels)
    gaps = np.isnan(data).sum()
    notes = [f"masked {gaps} of the {data.size} values, which are missing"] * bool(gaps)
    return Observed(data, DataLayout.of(named).columns, len(data), tuple(notes), index)
