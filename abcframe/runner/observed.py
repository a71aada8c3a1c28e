"""From `[observed]` to the data: those of a file, of Python objects or of a simulation."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from abcframe.config import ObservedSection
from abcframe.errors import InputError
from abcframe.model.data.layout import DataLayout, Index
from abcframe.model.data.matching import Matcher
from abcframe.model.data.outputs import Unmatched
from abcframe.model.traits import SimulatorTraits
from abcframe.protocols import Array
from abcframe.storage.folder import OBSERVED, Folder
from abcframe.storage.tables import Observed, read_groups, read_observed

_READING_KEYS = "columns", "select", "encoding", "decimal", "header", "table", "index", "missing"


def read(section: ObservedSection, folder: Path, simulator: SimulatorTraits) -> Observed:
    """For a run file in `folder`. Of many data sets, a typical one."""
    # A run folder's own copy of the data has its layout in run.json.
    own = section.data is None and section.file == folder / OBSERVED
    if own and not (section.columns or section.select):
        with suppress(InputError):
            return Folder.open(folder).labelled()
    if section.by is not None:
        return typical(groups(section, simulator))
    if section.data is not None and not simulator.columns and (named := _named(section)):
        return named
    return read_observed(section.source, **_options(section, simulator))


def groups(section: ObservedSection, simulator: SimulatorTraits) -> dict[str, Observed]:
    """The data sets of `by`. A missing value is NaN, and so spoils only its own."""
    assert section.by is not None
    options: dict[str, Any] = _options(section, simulator) | {"missing": "mask"}
    found = read_groups(section.source, section.by, **options)
    notes = next(iter(found.values())).notes
    notes = tuple(n for n in notes if section.missing == "mask" or not n.startswith("masked"))
    return {value: replace(observed, notes=notes) for value, observed in found.items()}


def typical(groups: Mapping[str, Observed]) -> Observed:
    """The first data set of the commonest shape; one without gaps, if there is any."""
    shapes = Counter(observed.data.shape for observed in groups.values())
    return max(groups.values(), key=lambda o: (not o.missing.any(), shapes[o.data.shape]))


def simulated(
    data: Array, section: ObservedSection, simulator: SimulatorTraits, notes: Sequence[str]
) -> Observed:
    """The `data` of `[observed] simulate`."""
    if not data.size or not np.isfinite(data).all():
        flaw = "is not finite" if data.size else "is empty"
        raise InputError(f"[observed] simulate: the data set {flaw}. Choose other values.")
    index = None
    if section.index is not None:
        if (labels := getattr(data, "labels", None)) is None or labels.shape != data.shape[:1]:
            raise InputError(
                f"[observed] index: the simulator returns no {section.index!r} with a number "
                "or a date for each row. Return it by name, in a dict or a data frame."
            )
        index = Index(str(section.index), labels)
    columns = DataLayout.of(data).columns or tuple(simulator.columns) or None
    return Observed(np.asarray(data), columns, len(data), tuple(notes), index)


def _options(section: ObservedSection, simulator: SimulatorTraits) -> dict[str, Any]:
    given = {key: getattr(section, key) for key in _READING_KEYS}
    return given | {"expected": simulator.columns, "ranges": simulator.ranges}


def _named(section: ObservedSection) -> Observed | None:
    """Data from Python, read as a simulator's output is, to keep each part's name and shape.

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
