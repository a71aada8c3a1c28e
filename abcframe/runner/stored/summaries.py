"""Whether stored summaries mean what the observed ones do, and which column holds each."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import prod
from pathlib import Path

import numpy as np

from abcframe.errors import InputError
from abcframe.model.data.layout import DataLayout, same_order
from abcframe.model.data.names import listed
from abcframe.protocols import Array
from abcframe.runner.inference import Inference
from abcframe.runner.stored.sources import Source, TableSource, matched
from abcframe.storage.origin import Origin, origin_file
from abcframe.storage.tables import Observed


def columns(
    source: Source, inference: Inference, data: DataLayout, wanted: Sequence[str], notes: list[str]
) -> list[int]:
    """The place in `source` of each of the `wanted` summaries of the observed `data`."""
    unnamed = _unnamed(wanted, data)
    if source.origin and inference.reduction is None:
        _check_same_order(data, _layout(source.origin), source.path)
    if isinstance(source, TableSource):
        offered = source.summary_columns(inference.space.parameters)
        names = list(offered)
        # A summary that bears a parameter's name was written with an underscore after it.
        names = [
            n[:-1] if n[:-1] in wanted and n[:-1] in inference.space.names else n for n in names
        ]
        nameless = source.origin is not None and _unnamed(names, _layout(source.origin))
        places = matched(wanted, names, (unnamed, nameless), source.path)
        if unused := [names[i] for i in sorted({*range(len(names))} - {*places})]:
            notes.append(f"{source.path.name}: left out the columns {listed(unused)}")
        positions = list(offered.values())
        return [positions[place] for place in places]
    layout = _layout(source.origin)
    names = list(inference.matching(layout).target(source.origin.data).names)
    return matched(wanted, names, (unnamed, _unnamed(names, layout)), source.path)


def _unnamed(names: Sequence[str], layout: DataLayout) -> bool:
    """Whether these names of summaries say no more than their positions."""
    bare = not (layout.columns or layout.index) and layout.missing is None
    stand_in = r"summary\[\d+\]" + r"|x\d*(\[[\d,]+\])?" * bare
    return all(re.fullmatch(stand_in, name) for name in names)


def _layout(origin: Origin) -> DataLayout:
    index = origin.record.observed_index
    return DataLayout.of(
        origin.data, origin.record.observed_columns, index.index if index else None
    )


def summary_data(
    inference: Inference, observed: Observed, sources: Sequence[Source]
) -> Array | None:
    """The data that the summary must be bound to; None if any would do.

    A summary depends on them if it gives other numbers when it is bound to other data.
    """
    if inference.reduction is None:
        return None

    def summary(bound_to: Array) -> list[float] | None:
        try:
            target = replace(inference, summary_data=bound_to).target(observed.data)
        except InputError:
            return None
        return list(target.summary.ravel())

    own = summary(observed.data)
    depends = summary(1.5 * observed.data + 1 + np.nanstd(observed.data)) != own
    chosen: tuple[Array, Path] | None = None
    for source in sources:
        if source.origin is None:
            if depends and own is not None:
                raise InputError(
                    f"[simulations] from: this [summary] depends on the observed data, and without "
                    f"{origin_file(source.path).name} nothing says which data {source.path.name} "
                    "was made with. Keep that file beside the table, or use a summary that is "
                    "fixed, such as binned with edges."
                )
            continue
        _check_same_layout(observed.layout, _layout(source.origin), source.path)
        data = source.origin.data
        if chosen and summary(chosen[0]) != summary(data):
            raise InputError(
                f"[simulations] from: this [summary] depends on the observed data, and "
                f"{chosen[1]} and {source.path} were made with different data. Leave one out."
            )
        chosen = chosen or (data, source.path)
    return chosen[0] if chosen and (depends or summary(chosen[0]) != own) else None


def _check_same_order(new: DataLayout, old: DataLayout, path: Path) -> None:
    """Data without names are matched by position, so equally many numbers are not enough."""
    assert new.shape and old.shape
    if (new.columns and old.columns) or prod(new.shape) != prod(old.shape):
        return
    if not same_order(new.shape, old.shape):
        raise InputError(
            f"[simulations] from: the data sets in {path} have shape {old.shape} and the observed "
            f"data {new.shape}, so numbers would be compared with the wrong ones. Give the "
            "observed data in that shape."
        )


def _check_same_layout(new: DataLayout, old: DataLayout, path: Path) -> None:
    """A summary hides which numbers it was made of, so they must be the same ones."""
    rows = [layout.index.texts() if layout.index else None for layout in (new, old)]
    gaps = [None if x.missing is None else x.missing.tolist() for x in (new, old)]
    named = new.columns and old.columns and max(len(new.columns), len(old.columns)) > 1
    if named and new.columns != old.columns:
        what = f"the columns {listed(old.columns or ())}, in this order"
    elif rows[0] != rows[1]:
        what = "other values in [observed] index"
    elif gaps[0] != gaps[1]:
        what = "other cells missing"
    else:
        return
    raise InputError(
        f"[simulations] from: the summaries in {path} are of data with {what}. Give observed "
        "data that are laid out alike, or leave it out of `from`."
    )
