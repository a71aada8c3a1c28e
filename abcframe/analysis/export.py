"""A run's result in the formats of other tools."""

import json
import os
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from abcframe.analysis.result import Run
from abcframe.analysis.smooth import resampled
from abcframe.errors import InputError, install_advice
from abcframe.model.parameters.vectors import elements, gathered, vectors
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Parameter
from abcframe.protocols.population import effective_size
from abcframe.storage.atomic import replacing, write_atomically
from abcframe.storage.formats import points_csv
from abcframe.storage.naming import folder_names
from abcframe.storage.writer import own_files

_MOST_DRAWS = 10_000_000
_GETDIST_SUFFIXES = (".txt", ".paramnames", ".ranges", ".properties.ini")
_DEFAULT_NAMES = {"getdist": "chain", "arviz": "posterior.nc", "csv": "draws.csv"}


def export(
    run: Run,
    kind: str,
    path: str | Path | None = None,
    *,
    draws: int | None = None,
    seed: int = 0,
    force: bool = False,
    note: Callable[[str], object] = id,
) -> list[Path]:
    """Write the result as "getdist", "arviz" or "csv", and return the files.

    `path` is a file, the prefix of GetDist's files, or a folder: one that exists, or text ending
    in a slash. `note` hears what had to change.
    """
    check_draws(draws, seed)
    if path is None:
        own = run.model and folder_names([run.model])[run.model]
        path, force = run.folder / "export" / (own or "") / _DEFAULT_NAMES[kind], True
    elif str(path).endswith(("/", os.sep)) or Path(path).is_dir():
        path = Path(path, _DEFAULT_NAMES[kind])
    path = Path(path)
    if path.parent.is_file():
        raise InputError(f"{path.parent} is a file, not a folder. Choose another place.")
    if run.record.models and kind != "csv":  # these formats have no empty cells
        folders = folder_names(run.record.models)
        return [
            file
            for name, own in run.models.items()
            if own.sample and own.names
            for file in export(
                own,
                kind,
                path.parent / folders[name] / path.name,
                draws=draws,
                seed=seed,
                force=force,
                note=note,
            )
        ]
    files = [path]
    if kind == "getdist":
        files = [Path(str(path).removesuffix(".txt") + suffix) for suffix in _GETDIST_SUFFIXES]
    for file in filter(Path.exists, files):
        if any(map(file.samefile, own_files(run.folder))):
            raise InputError(f"{file} is part of the run. Choose another place.")
        if not force:
            raise InputError(f"{file} exists. Choose another place, or overwrite it with --force.")
    if kind == "getdist":
        _to_getdist(run, files, draws, seed, note)
    elif kind == "arviz":
        _to_arviz(run, path, draws, seed, note)
    else:
        points = run.draws(draws or len(run.weights), seed)
        write_atomically(path, points_csv(run.parameters, points, {}))
    return files


def check_draws(draws: int | None, seed: int) -> None:
    if draws is not None and not 1 <= draws <= _MOST_DRAWS:
        raise InputError(f"--draws {draws}: give from 1 to {_MOST_DRAWS:,}.")
    if seed < 0:
        raise InputError(f"--seed {seed}: give a number that is not negative.")


def getdist_chain(
    run: Run, draws: int | None, seed: int, note: Callable[[str], object]
) -> dict[str, Any]:
    """The arguments of GetDist's `MCSamples`."""
    points, weights = run.points, run.weights * len(run.weights)
    if draws:
        points, weights = run.draws(draws, seed), np.ones(draws)
    names, entries = _renamed(run.parameters, r"\W+", (), note), run.entries
    fitted = len(run.record.parameters)
    marked = [*names[:fitted], *(f"{name}*" for name in names[fitted:])]  # as derived
    return {
        "samples": points,
        "weights": weights,
        "names": marked,
        "labels": [_math(entry.name, entry.latex) for entry in entries],
        "ranges": {
            name: [end if np.isfinite(end) else None for end in entry.bounds]
            for name, entry in zip(names, entries, strict=True)
        },
        "sampler": "uncorrelated",
    }


def _to_getdist(
    run: Run, files: Sequence[Path], draws: int | None, seed: int, note: Callable[[str], object]
) -> None:
    chain = getdist_chain(run, draws, seed, note)
    points, weights = chain["samples"], chain["weights"]
    # The second column is minus the log posterior, which ABC never knows.
    table = np.column_stack([weights, np.zeros(len(weights)), points]).tolist()
    contents = (
        [" ".join(map(repr, row)) for row in table],
        ["\t".join(pair) for pair in zip(chain["names"], chain["labels"], strict=True)],
        [
            " ".join([name, *("N" if end is None else repr(end) for end in bounds)])
            for name, bounds in chain["ranges"].items()
        ],
        # Otherwise GetDist takes the rows for a Markov chain, and may drop some as burn-in.
        ["sampler = uncorrelated", "burn_removed = T"],
    )
    for file, lines in zip(files, contents, strict=True):
        write_atomically(file, "".join(f"{line}\n" for line in lines).encode())


def _math(name: str, latex: str | None) -> str:
    """A label for GetDist to put between dollars. It reads # as a comment, ! as a backslash."""
    from abcframe.analysis.figures.style import drawable

    def upright(text: str) -> str:
        kept = re.sub(r"[^\w.,:;()\[\]/+=<>|*-]+", " ", text)
        escaped = kept.replace("_", r"\_").replace(" ", r"\ ")
        return rf"\mathrm{{{escaped}}}" if kept else ""

    pieces = (latex or "").replace(r"\!", "").split("$")
    if len(pieces) % 2 == 0:  # a dollar without its partner
        return upright(name)
    if len(pieces) > 1:
        pieces[::2] = map(upright, pieces[::2])
    text = "".join(pieces).strip()
    return text if not set("#!") & set(text) and drawable(f"${text}$") else upright(name)


def _to_arviz(
    run: Run, path: Path, draws: int | None, seed: int, note: Callable[[str], object]
) -> None:
    # ArviZ reads plain netCDF groups, and those have stayed the same across its versions.
    if not all(map(find_spec, ("xarray", "h5netcdf", "h5py"))):
        raise InputError(f"Exporting to ArviZ needs an extra. {install_advice('arviz')}")
    groups = arviz_groups(run, draws, seed, note)
    with replacing(path) as partial:
        for i, (name, group) in enumerate(groups.items()):
            group.to_netcdf(partial, mode="a" if i else "w", group=name, engine="h5netcdf")


def arviz_groups(
    run: Run, draws: int | None, seed: int, note: Callable[[str], object]
) -> dict[str, Any]:
    """An xarray `Dataset` for each of ArviZ's groups."""
    import xarray

    ess = effective_size(run.weights)
    # ArviZ takes every draw for independent, so by default it gets no more than they are worth.
    count = draws or round(ess)
    points = run.points[resampled(run.weights, count, stream(seed, Purpose.ANALYSE))]
    grouping = vectors(run.parameters)
    # A vector that has lost an element, which was not finite, stays in columns.
    grouping = {k: own for k, own in grouping.items() if (*own,) == elements(k, len(own))}
    columns = {
        p.name: np.rint(column).astype(np.int64) if p.discrete else column
        for p, column in zip(run.parameters, points.T, strict=True)
    }
    arrays = gathered(columns, grouping)
    wholes = {
        name: replace(p, name=name, vector=None)
        for p in run.parameters
        for name in [p.vector if p.vector in grouping else p.name]
    }
    forbidden = r"[/\x00-\x1f]+|^\.$|^\s+|\s+$"
    names = _renamed(list(wholes.values()), forbidden, ("chain", "draw"), note)
    variables, labels = {}, {"chain": np.arange(1), "draw": np.arange(count)}
    for name, parameter in zip(names, wholes.values(), strict=True):
        values = arrays[parameter.name]
        own = {f"{name}_dim_0": np.arange(size) for size in values.shape[1:]}
        about = {"categories": json.dumps(parameter.values)} if parameter.values else {}
        variables[name] = (("chain", "draw", *own), values[None], about)
        labels |= own
    origin = {
        "inference_library": "abcframe",
        "inference_library_version": run.record.versions["abcframe"],
        "effective_sample_size": ess,
    }
    posterior = xarray.Dataset(variables, labels, origin)
    axes = [f"data_dim_{i}" for i in range(run.observed.ndim)]
    observed = xarray.Dataset({"data": (axes, run.observed)})
    return {"posterior": posterior, "observed_data": observed}


def _renamed(
    parameters: Sequence[Parameter],
    forbidden: str,
    reserved: Collection[str],
    note: Callable[[str], object],
) -> list[str]:
    """Distinct names without the `forbidden` pattern. Notes each change, and each category."""
    names: list[str] = []
    taken = {parameter.name for parameter in parameters}
    for parameter in parameters:
        name = parameter.name
        first = not parameter.vector or name.endswith("[0]")  # one note does for a vector
        if re.search(forbidden, name) or name in reserved:
            stem = name = re.sub(forbidden, "_", name).strip("_") or "parameter"
            copies = 1
            while name in {*taken, *names, *reserved}:
                copies += 1
                name = f"{stem}_{copies}"
            if first:
                more = ", and so on" * bool(parameter.vector)
                note(f"{parameter.name!r} is exported as {name}{more}")
        if parameter.values and first:
            key = ", ".join(f"{place} = {value!r}" for place, value in enumerate(parameter.values))
            note(f"{name} is exported as a number: {key}")
        names.append(name)
    return names
