"""Turns a cosmoabc input file into a run file. Neither that file nor the functions file is run."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from abcframe import InputError, read_observed
from abcframe_cosmoabc import clusters
from abcframe_cosmoabc.document import Document
from abcframe_cosmoabc.functions import FunctionsFile
from abcframe_cosmoabc.inputfile import InputFile, decoded
from abcframe_cosmoabc.priors import BUILT_IN, built_in_prior, own_prior, prior_arguments

_LONGEST_LINE = 2**16
_NO_ACCEPTANCE_LIMIT = 1e-6
_BUILT_IN_FUNCTIONS = {
    "prior_func": tuple(BUILT_IN),
    "simulation_func": (clusters.FUNCTION,),
    "distance_func": ("distance_quantiles", "distance_GRBF"),
}
_WHY_IGNORED = {
    "file_root": "results go to the folder that `output` names",
    "screen": "progress is always shown",
    "split_output": "a run saves its progress by itself",
    "dist_dim": "the length of the distance is found by calling it",
    "epsilon1": "generation 0 keeps the best of the initial draws",
    "delta": "nruns fixes the number of generations",
    "seed": "every draw has its own random numbers, which follow from the run's seed",
    "MinMass": "it has no effect on SZ catalogues",
    "MaxMass": "it has no effect on SZ catalogues",
}


@dataclass(frozen=True)
class Conversion:
    """A run file, and what its reader should know."""

    text: str
    notes: list[str]
    ignored: list[str]


def convert(source: Path, functions: Path | None, folder: Path) -> Conversion:
    """The run file for the input file `source`, with paths as seen from `folder`."""
    file = InputFile(source)
    code = FunctionsFile(functions) if functions else None
    body = _Translation(file, code, folder).document()
    notes = [*file.notes, *(code.notes() if code else ())]
    why = _WHY_IGNORED | dict.fromkeys(file.words("param_to_fit"), "only simulated data need it")
    ignored = [
        f"{file.place(key)}: {why.get(key, 'nothing in this study uses it')}."
        for key in file.unread()
    ]
    head = Document()
    head.comment(f"Converted from the cosmoabc input file {source.name}.")
    for title, items in ("Notes on that file:", notes), ("Ignored:", ignored):
        if items:
            head.comment(title)
        for item in items:
            head.comment(item, "- ")
    head.blank()
    return Conversion(f"{head}{body}", notes, ignored)


class _Translation:
    """Writes the run file, table by table."""

    def __init__(self, file: InputFile, code: FunctionsFile | None, folder: Path) -> None:
        self._file, self._code, self._folder = file, code, folder
        self._out = Document()
        self._fitted = file.words("param_to_fit")
        if twice := [name for name in self._fitted if self._fitted.count(name) > 1]:
            raise file.error("param_to_fit", f"{twice[0]} is there twice. Remove one.")
        self._clusters = file.word("simulation_func") == clusters.FUNCTION
        self._names = clusters.NAMES if self._clusters else {name: name for name in self._fitted}
        self._fixed = self._fixed_values()

    def document(self) -> Document:
        self._out.set("seed", 1, "the same seed gives the same result")
        self._out.set("output", "results")
        self._observed()
        self._parameters()
        self._simulator()
        generations, acceptance = self._stop_rules()
        self._sampler()
        self._stop(generations, acceptance)
        self._execution()
        self._distance()
        self._note_namesakes()
        return self._out

    def _note_namesakes(self) -> None:
        """Point out functions of the user's that lose to a built-in one of the same name."""
        if self._code is None:
            return
        for key, built_in in _BUILT_IN_FUNCTIONS.items():
            for name in self._file.words(key):
                if name in built_in and self._code.definitions(name):
                    self._file.note(
                        key,
                        f"the built-in {name} is used, not that of {self._code.path.name}. "
                        "Rename yours to use it.",
                    )

    def _fixed_values(self) -> dict[str, Any]:
        file = self._file
        if self._clusters:
            file.mark_read("param_to_sim")
            return clusters.fixed_values(file, self._fitted)
        names = [name for name in file.words("param_to_sim") if name not in self._fitted]
        return {name: _typed(file.word(name, "param_to_sim")) for name in names}

    def _observed(self) -> None:
        file, out = self._file, self._out
        out.table("observed")
        word = file.word("path_to_obs")
        if word == "None":
            truth = {self._names[name]: file.number(name, "path_to_obs") for name in self._fitted}
            out.set("simulate", truth, 'simulated; for your own data: file = "data.csv"')
            return
        places = (file.path.parent / word, Path(word))
        path = next((place for place in places if os.path.isfile(place)), places[0])  # noqa: PTH113
        out.set("file", word if Path(word).is_absolute() else self._relative(path))
        if self._clusters:
            out.set("columns", [0, 1], "by position, whatever the header says")
        try:
            rows = read_observed(path, columns=[0, 1] if self._clusters else None).rows_read
        except InputError as error:
            file.note("path_to_obs", f"fix this before the run: {error}")
            return
        if _starts_with_data(path):
            file.note(
                "path_to_obs",
                f"cosmoabc skips the first line of {path.name}, which holds data. abcframe uses "
                f"all {rows:,} rows.",
            )

    def _parameters(self) -> None:
        file, out = self._file, self._out
        functions = file.words("prior_func")
        if len(functions) != len(self._fitted):
            raise file.error(
                "prior_func", f"name one prior for each of {', '.join(self._fitted)}, in order."
            )
        out.table("parameters", "a table is fitted, a bare value is fixed")
        for name, function in zip(self._fitted, functions, strict=True):
            par = prior_arguments(file, name)
            if function in BUILT_IN:
                table = built_in_prior(file, name, function, par)
            else:
                own = {"file": self._file_of("prior_func", function), "function": function}
                table = {"prior": "cosmoabc.prior"} | own | own_prior(par)
            if self._clusters:
                table["latex"] = clusters.LATEX[name]
            out.set(self._names[name], table)
        out.update(self._fixed)

    def _simulator(self) -> None:
        self._out.table("simulator")
        if self._clusters:
            self._out.update(clusters.simulator_table(self._file))
        else:
            function = self._file.word("simulation_func")
            self._out.set("name", f"{self._file_of('simulation_func', function)}:{function}")

    def _sampler(self) -> None:
        file, out = self._file, self._out
        out.table("sampler")
        particles = file.whole("M", least=len(self._fitted) + 2)
        out.set("particles", particles, "cosmoabc's M")
        draws = file.whole("Mini", least=particles)
        out.set("initial_draws", draws, "Mini")
        quantile = file.number("qthreshold", None, "a number between 0 and 1", lambda q: 0 < q < 1)
        out.set("quantile", quantile, "qthreshold")

    def _stop_rules(self) -> tuple[int | None, float]:
        """The limits on the generations and on the acceptance."""
        file = self._file
        if "nruns" in file and (runs := file.whole("nruns")) >= 0:
            return runs + 1, _NO_ACCEPTANCE_LIMIT
        return None, file.number("delta", None, "a number above 0, up to 1", lambda d: 0 < d <= 1)

    def _stop(self, generations: int | None, acceptance: float) -> None:
        out = self._out
        out.table("stop", "the first rule met ends the run")
        if generations:
            out.set("generations", generations, "nruns, and generation 0")
        remark = "so low that the generations decide" if generations else "delta"
        out.set("acceptance", acceptance, remark)

    def _execution(self) -> None:
        if "ncores" in self._file:
            self._out.table("execution")
            workers = max(self._file.whole("ncores"), 1)
            self._out.set("workers", workers, "ncores; leave it out to use every core")

    def _distance(self) -> None:
        file, out = self._file, self._out
        out.table("distance")
        function = file.word("distance_func")
        if function == "distance_quantiles":
            out.set("name", "quantile")
            out.set("nodes", file.whole("quantile_nodes", "distance_func", least=1))
            out.set("compare", "values", 'as cosmoabc computes it; the paper describes "cdf"')
        elif function == "distance_GRBF":
            out.set("name", "grbf")
            out.set("s", file.number("s", "distance_func", "a number above 0", lambda s: s > 0))
        else:
            out.set("name", "cosmoabc.distance", 'calls function(d2, p), with p["dataset1"]')
            out.update({"file": self._file_of("distance_func", function), "function": function})
            self._keywords(function)

    def _keywords(self, function: str) -> None:
        """What cosmoabc would hand to the distance, as far as the function may read it."""
        file = self._file
        entries: dict[str, Any] = file.all_words()
        for key in ("path_to_obs", "file_root"):
            if entries.get(key):
                entries[key] = entries[key][0]
        for key in ("M", "Mini", "qthreshold", "delta", "screen", "ncores", "dist_dim"):
            if entries.get(key):
                entries[key] = _typed(entries[key][0])
        given = entries.get("param_to_sim", ())
        fixed = [name for name in given if name not in self._fitted and file.all_words().get(name)]
        entries |= {
            "npar": len(self._fitted),
            "prior": {"sequence": self._fitted}
            | {name: prior_arguments(file, name) for name in self._fitted},
            "simulation_input": {name: _typed(file.all_words()[name][0]) for name in fixed},
        }
        wanted = self._code.keys_read(function) if self._code else None
        entries = {key: value for key, value in entries.items() if wanted is None or key in wanted}
        file.mark_read(*(key for key in entries if wanted or key not in _WHY_IGNORED))
        if entries:
            self._out.table("distance.keywords", "the rest of p; only the distance reads these")
            self._out.update(entries)

    def _file_of(self, key: str, function: str) -> str:
        """The path of the functions file, which must define the `function` that `key` names."""
        if self._code is None:
            raise self._file.error(
                key, f"{function} is not built in. Name the file that defines it with -f."
            )
        if reason := self._code.lacks(function):
            raise self._file.error(key, reason)
        return self._relative(self._code.path)

    def _relative(self, path: Path) -> str:
        # Folders are resolved, since ".." leaves a linked folder by its real parent.
        relative = os.path.relpath(path.parent.resolve() / path.name, self._folder.resolve())
        return f"./{relative}" if relative.startswith("~") else relative


def _starts_with_data(path: Path) -> bool:
    """Whether the first line holds numbers alone."""
    with path.open("rb") as file:
        first = decoded(file.read(_LONGEST_LINE)).splitlines()[:1]
    words = re.findall(r"[^\s,;]+", "".join(first).partition("#")[0])
    return bool(words) and not any(isinstance(_typed(word), str) for word in words)


def _typed(word: str) -> int | float | str:
    """A number where Python reads one, and an int for digits alone, so that it can be a size."""
    if re.fullmatch(r"[+-]?[0-9]{1,18}", word):
        return int(word)
    try:
        return float(word)
    except ValueError:
        return word
