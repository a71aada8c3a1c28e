"""What an input file becomes, and what is said of it."""

import math
import tomllib

import pytest
from support import command

from abcframe import InputError
from abcframe.runner.study import Study
from abcframe.storage.runfile import read_config
from abcframe_cosmoabc.conversion import convert

OWN = """\
path_to_obs = None
param_to_fit = rate   # fitted
param_to_sim = rate size kind
prior_func = flat_prior
rate_prior_par_name = pmin pmax
rate_prior_par_val = 0.5 9
rate_lim = 1 20
rate = 3
size = 40
kind = 10**2
simulation_func = waits
distance_func = gap
M = 50
Mini = 120
qthreshold = 0.6
delta = 0.2
nruns = -1
"""
FUNCTIONS = """\
import numpy as np

def waits(v):
    return np.random.exponential(1 / v["rate"], (v["size"], 1))

def gap(d2, p):
    return [abs(d2.mean() - p["dataset1"].mean())]
"""
CLUSTERS = """\
path_to_obs\t= None
param_to_fit = Om H0
param_to_sim = zmin zmax zsigma H0 Om Ob Tgamma ns sigma8 w observable area seed MinMass MaxMass
prior_func = flat_prior gaussian_prior
Om_prior_par_name = pmin pmax
Om_prior_par_val = 0.1 0.4
H0_prior_par_name = pstd pmean
H0_prior_par_val = 2 70
H0_lim = 60 80
Om = 0.25
H0 = 69
Ob = 0.05
ns = 0.96
sigma8 = 0.8
w = -1
Tgamma = 2.8
zmin = 0.2
zmax = 1.1
zsigma = 0.03
area = 400
observable = SZ
seed = 0
MinMass = 10**14.3
MaxMass = 5 * 10 ** 15
simulation_func = numcosmo_sim_cluster
distance_func = distance_quantiles
quantile_nodes = 12
M = 50
Mini = 120
qthreshold = 0.6
delta = 0.2
"""


def edited(text, **changes):
    """`text` with these keywords set, in place if they are there, or blanked by None."""
    lines = {line.split()[0]: line for line in text.splitlines()}
    lines |= {key: "" if v is None else f"{key} = {v}" for key, v in changes.items()}
    return "\n".join(lines.values())


@pytest.fixture
def converted(tmp_path):
    """Converts, and builds the study, which validates every table."""

    def run(text=OWN, code=FUNCTIONS, **changes):
        (tmp_path / "old.input").write_text(edited(text, **changes) if changes else text)
        (tmp_path / "old.py").write_text(code or "")
        result = convert(tmp_path / "old.input", tmp_path / "old.py" if code else None, tmp_path)
        (tmp_path / "run.toml").write_text(result.text)
        Study.of(read_config(tmp_path / "run.toml"))
        return tomllib.loads(result.text), "\n".join(result.notes), "\n".join(result.ignored)

    return run


def test_a_study_of_ones_own(converted):
    run, notes, ignored = converted(ncores=3)
    assert run == {
        "seed": 1,
        "output": "results",
        "observed": {"simulate": {"rate": 3.0}},
        "parameters": {
            "rate": {"prior": "uniform", "low": 1.0, "high": 9.0},
            "size": 40,
            "kind": "10**2",
        },
        "simulator": {"name": "old.py:waits"},
        "distance": {"name": "cosmoabc.distance", "file": "old.py", "function": "gap"},
        "sampler": {"particles": 50, "initial_draws": 120, "quantile": 0.6},
        "stop": {"acceptance": 0.2},
        "execution": {"workers": 3},
    }
    assert notes == ignored == ""


@pytest.mark.parametrize(
    ("function", "names", "values", "limits", "table"),
    [
        ("flat_prior", "pmax pmin", "4 2", None, {"prior": "uniform", "low": 2, "high": 4}),
        ("flat_prior", None, None, "1 5", {"prior": "uniform", "low": 1, "high": 5}),
        ("flat_prior", "min max", "2 4", "1 5", {"prior": "uniform", "low": 2, "high": 4}),
        ("gaussian_prior", "pmean pstd", "2 3", None, {"prior": "normal", "mean": 2, "std": 3}),
        ("beta_prior", "alpha beta", "2 3", "-1 5", {"prior": "beta", "a": 2, "b": 3}),
        (
            *("beta_prior", "alpha beta", "2 3", "0.2 5"),
            {"prior": "scipy.beta", "a": 2, "b": 3, "low": 0.2, "high": 1},
        ),
    ],
)
def test_built_in_priors(converted, function, names, values, limits, table):
    run, _, _ = converted(
        prior_func=function, rate_prior_par_name=names, rate_prior_par_val=values, rate_lim=limits
    )
    assert run["parameters"]["rate"] == table


def test_the_cluster_keywords(converted):
    run, notes, ignored = converted(CLUSTERS, None)
    assert run["observed"] == {"simulate": {"omega_c": 0.25, "h0": 69}}
    assert run["parameters"] == {
        "omega_c": {"prior": "uniform", "low": 0.1, "high": 0.4, "latex": r"\Omega_c"},
        "h0": {"prior": "normal", "mean": 70, "std": 2, "low": 60, "high": 80, "latex": "H_0"},
        **{"omega_b": 0.05, "n_s": 0.96, "sigma8": 0.8, "w": -1},
    }
    assert run["simulator"] == {
        "name": "numcosmo.sz_clusters",
        **{"area": 400, "z_min": 0.2, "z_max": 1.1, "z_sigma": 0.03, "observable": "sz"},
    }
    assert run["distance"] == {"name": "quantile", "nodes": 12, "compare": "values"}
    assert "becomes omega_c" in notes
    assert "line 16, Tgamma: the cluster model holds the CMB at 2.725 K" in notes
    assert [line.partition(":")[0] for line in ignored.splitlines()] == [
        "line 22, seed",
        "line 23, MinMass",
        "line 24, MaxMass",
    ]


@pytest.mark.parametrize(("least", "mass"), [("10**14.3", 10**14.3), ("33", math.exp(33))])
def test_true_masses_and_grbf(converted, least, mass):
    changes = {"observable": "true_mass", "MinMass": least, "distance_func": "distance_GRBF"}
    run, _, ignored = converted(CLUSTERS, None, s=0.3, **changes)
    assert (run["simulator"]["mass_min"], run["simulator"]["mass_max"]) == (mass, 5e15)
    assert run["distance"] == {"name": "grbf", "s": 0.3}
    assert "quantile_nodes" in ignored


def test_nruns_replaces_delta(converted):
    run, _, ignored = converted(nruns=4)
    assert run["stop"] == {"generations": 5, "acceptance": 1e-6}
    assert ignored == "line 16, delta: nruns fixes the number of generations."


@pytest.mark.parametrize(("first", "noted"), [("0.5 6\n", True), ("redshift SNR\n", False)])
def test_a_first_line_of_data_is_kept_and_a_header_is_not_matched(
    converted, tmp_path, first, noted
):
    (tmp_path / "sz.dat").write_text(first + "0.4 5.5\n0.9 7.5\n")
    _, notes, _ = converted(CLUSTERS, None, path_to_obs="sz.dat")
    assert ("skips the first line" in notes) == noted
    assert Study.of(read_config(tmp_path / "run.toml")).observe().data.shape == (2 + noted, 2)


def test_notes(converted):
    code = FUNCTIONS + "np.random.seed()\nnp.random.seed(1)\n"
    _, notes, _ = converted(edited(OWN, path_to_obs="lost.dat", Mini="120 000") + "\nM=60", code)
    assert [note.partition(":")[0] for note in notes.splitlines()] == [
        "line 13, M",
        "line 1, path_to_obs",
        "line 14, Mini",
        "old.py, line 8",
    ]


def test_a_distance_gets_the_keywords_that_it_may_read(converted):
    reads_two = FUNCTIONS.replace("[abs(", '[p["M"] * float(p["power"][0]) * abs(')
    run, _, ignored = converted(OWN, reads_two, power="2 # squared", spare=1)
    assert run["distance"]["keywords"] == {"M": 50, "power": ["2"]}
    assert ignored == "line 19, spare: nothing in this study uses it."
    run, _, ignored = converted(OWN, FUNCTIONS.replace("[abs(", "[len(p) * abs("), spare='é "\\')
    keywords = run["distance"]["keywords"]
    assert keywords["spare"] == ["é", '"\\']
    assert keywords["simulation_input"] == {"size": 40, "kind": "10**2"}
    assert keywords["prior"]["rate"] == {"min": 1, "max": 20, "pmin": 0.5, "pmax": 9}
    assert ignored == ""


@pytest.mark.parametrize(
    "code",
    [
        FUNCTIONS.replace("(d2, p)", "(d2, /, p, k=1)").replace("[abs(", '[p["M"] * abs('),
        FUNCTIONS + 'inner = gap\ngap = lambda d2, p: p["M"] * inner(d2, p)[0]',
    ],
    ids=["positional only", "rebound"],
)
def test_no_keyword_is_lost_to_the_way_a_distance_is_defined(converted, code):
    assert converted(OWN, code)[0]["distance"]["keywords"]["M"] == 50


def test_what_runs_only_as_a_script_is_passed_over(converted):
    script = "if __name__ == '__main__':\n    import cosmoabc\n    np.random.seed()\n"
    assert converted(OWN, FUNCTIONS + script) == converted()


def test_spaces_join_the_parts_of_a_power_and_nothing_else(converted):
    run, notes, _ = converted(Mini="200 10**3", rate_lim="1 2 * 2 ** ( 2 )")
    assert (run["sampler"]["initial_draws"], run["parameters"]["rate"]["high"]) == (200, 8)
    assert notes.startswith("line 14, Mini: took 200 and left out the rest")


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"code": FUNCTIONS + "np.random.seed(None)"}, "old.py, line 8: np.random.seed()"),
        (
            {"code": FUNCTIONS + "def flat_prior(par, func=False): ..."},
            "line 4, prior_func: the built-in flat_prior is used, not that of old.py",
        ),
        (
            {"rate_prior_par_name": "min max", "rate_prior_par_val": "1 50"},
            "line 7, rate_lim: rate_prior_par_val sets max too",
        ),
    ],
)
def test_nothing_is_overridden_silently(converted, changes, note):
    assert converted(**changes)[1].startswith(note)


def test_windows_text_converts_alike(converted):
    assert converted("\ufeff" + OWN.replace("\n", "\r\n").replace(" = ", "=")) == converted(OWN)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"M": "many"}, "line 13, M: 'many' is not a number"),
        ({"M": "50.5"}, "line 13, M: give a whole number"),
        ({"M": ""}, "line 13, M: give a value"),
        ({"M": None}, "there is no line that sets M"),
        ({"Mini": 49}, "line 14, Mini: give a whole number of at least 50"),
        ({"Mini": "9**9**9"}, "line 14, Mini: .* is not a number"),
        ({"Mini": "10**999"}, "line 14, Mini: .* is not a number"),
        ({"delta": "print(1)"}, "line 16, delta: .* is not a number"),
        ({"qthreshold": 75}, "line 15, qthreshold: give a number between 0 and 1"),
        ({"qthreshold": None, "qtreshold": 0.5}, "Is qtreshold on line 18 meant"),
        ({"size": None}, "line 3, param_to_sim: there is no line that sets size"),
        ({"rate": None}, "line 1, path_to_obs: there is no line that sets rate"),
        ({"param_to_fit": "rate rate"}, "line 2, param_to_fit: rate is there twice"),
        ({"prior_func": "flat_prior flat_prior"}, "line 4, prior_func: name one prior for each"),
        ({"prior_func": "gaussian_prior"}, "line 5, .* needs rate_prior_par_name = pmean pstd"),
        ({"rate_prior_par_val": "1"}, "line 6, .*one number for each of pmin, pmax"),
        ({"rate_prior_par_val": "9 2"}, "line 6, .*pmin must be below pmax"),
        (
            {"rate_prior_par_name": "pmin pmax min", "rate_prior_par_val": "1 9 30"},
            "line 6, .*: min must be below max",
        ),
        ({"rate_lim": "10 20"}, "line 6, .*outside the limits of rate"),
        ({"rate_lim": "2 1"}, "line 7, rate_lim: give two numbers"),
        ({"simulation_func": "wait"}, "line 11, .*defines no 'wait'. Did you mean 'waits'"),
        (
            {"distance_func": "distance_GRBF"},
            "line 12, distance_func: there is no line that sets s",
        ),
        ({"code": None}, "line 11, simulation_func: waits is not built in.* -f"),
        ({"text": OWN + "M 5\n"}, "line 18: cannot read 'M 5'"),
        ({"text": CLUSTERS, "observable": "xray"}, "line 21, observable: give SZ or true_mass"),
        ({"text": CLUSTERS, "param_to_fit": "Om Tgamma"}, "line 2, .*cannot fit Tgamma"),
        ({"code": FUNCTIONS + "print 'x'"}, r"old.py, line 8: .*Python 3"),
        ({"code": FUNCTIONS.replace("as np", "as np, cosmoabc")}, "line 1: .*Nothing in the file"),
        ({"code": "import cosmoabc.priors\n" + FUNCTIONS}, "line 1: .*Nothing in the file uses"),
        (
            {"code": FUNCTIONS + "from cosmoabc.priors import flat_prior\nmine = flat_prior"},
            "line 8: this imports cosmoabc, which is not installed. Write your own flat_prior",
        ),
    ],
)
def test_bad_input_is_refused_by_line(converted, changes, message):
    with pytest.raises(InputError, match=message):
        converted(**changes)


def test_the_command_writes_paths_from_the_output_and_overwrites_nothing(tmp_path):
    old = tmp_path / "old [study]"
    old.mkdir()
    (old / "a.input").write_text(edited(OWN, path_to_obs="waits.dat", screen=1))
    (old / "waits.dat").write_text("wait\n0.1\n0.5\n0.2\n")
    (tmp_path / "f.py").write_text(FUNCTIONS + "open(__file__ + '.ran', 'w').close()")
    (tmp_path / "deep" / "down").mkdir(parents=True)
    (tmp_path / "link").symlink_to(tmp_path / "deep" / "down")
    arguments = ["convert", "old [study]/a.input", "-f", "f.py", "-o"]

    done = command(*arguments, "link/new/run.toml", cwd=tmp_path)
    assert "Ignored line 18, screen" in done.stderr
    assert not (tmp_path / "f.py.ran").exists()
    assert "shape (3,)" in command("check", tmp_path / "link/new/run.toml", cwd=old).stdout
    assert "--force" in command(*arguments, "link/new/run.toml", cwd=tmp_path, status=2).stderr
    command(*arguments, "link/new/run.toml", "--force", cwd=tmp_path)
    assert (
        "being converted" in command(*arguments, "f.py", "--force", cwd=tmp_path, status=2).stderr
    )
    assert "Cannot read" in command("convert", "lost.input", cwd=tmp_path, status=2).stderr
