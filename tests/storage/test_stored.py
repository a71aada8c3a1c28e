"""Simulations that one run or `simulate --draws` stores, and that another run starts from."""

import gzip
import json
import tomllib

import numpy as np
import pytest
import tomli_w
from exact import LIMIT, worst_score
from scipy import stats
from support import command, write_study

import abcframe
from abcframe import InputError
from abcframe.runner.observer import Observer
from abcframe.runner.stored.reuse import reusing
from abcframe.runner.stored.tabulate import tabulate
from abcframe.runner.study import Study
from abcframe.storage import reference
from abcframe.storage.runfile import read_config

MODEL = """
import numpy as np
def simulate(params, rng):
    return rng.normal(params["theta"], params["noise"])
def sample(params, rng):
    return rng.normal(params["theta"], 1.0, 20 + rng.poisson(10))
def half_fail(params, rng):
    return np.where(params["theta"] > 0, np.nan, simulate(params, rng))
"""
TRIAL_DRAWS = 6
GRID = np.linspace(-8, 8, 4001)
WIDE = {"prior": "normal", "mean": 0, "std": 2}
PMC = {"method": None, "distance": {"name": "euclidean"}, "sampler": {"particles": 200}}


def study(folder, data="1.0\n", theta=WIDE, source=None, keep=None, **tables):
    stored = {"from": source and [str(path) for path in source], "keep": keep}
    tables = {
        "parameters": {"theta": theta, "noise": 1.0},
        "simulator": {"name": "model.py:simulate", "batch": 500},
        "method": {"name": "rejection", "share": 0.1},
        "simulations": {key: value for key, value in stored.items() if value is not None},
        "distance": None,
        "sampler": None,
        "stop": None if source else {"simulations": 20_000},
        "adjust": {"method": "linear"},
        "execution": {"backend": "inline"},
    } | tables
    return write_study(folder, MODEL, data, **tables)


def loaded(path):
    found = Study.of(read_config(path))
    return reusing(found, found.observe()).inference.stored


def is_exact(run, observed, prior=stats.norm(0, 2)):  # noqa: B008
    density = prior.pdf(GRID) * stats.norm.pdf(observed, GRID)
    return worst_score(run.points[:, 0], run.weights, GRID, density) < LIMIT


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    return abcframe.run(study(tmp_path_factory.mktemp("earlier"))).folder


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("table")
    path = study(folder, execution={"workers": 2})
    command("simulate", path, "--draws", 20_000, "-o", "table.csv", cwd=folder)
    return folder / "table.csv"


def foreign(path, n=20_000, prior=stats.norm(0, 2), form="%.6g", delimiter=","):  # noqa: B008
    rng = np.random.default_rng(0)
    theta = prior.rvs(n, rng)
    columns = [rng.normal(size=n), rng.normal(theta), theta, rng.normal(size=n)]
    header = delimiter.join(["junk", "mean", "theta", "other"])
    np.savetxt(path, np.transpose(columns), form, delimiter, header=header, comments="")
    return path


@pytest.mark.parametrize("source", ["earlier", "table"])
def test_new_data_need_no_simulator(tmp_path, request, source):
    source = [request.getfixturevalue(source)]
    path = study(tmp_path, "-2.0\n", source=source, simulator=None)
    run = abcframe.run(path)
    assert is_exact(run, -2.0)
    summary = run.summary()
    assert summary["simulations"] == 0
    assert summary["stored_simulations"] == pytest.approx(20_000, abs=TRIAL_DRAWS)
    assert summary["warnings"] == []
    assert summary["generations"][0]["acceptance"] == pytest.approx(0.1, abs=1e-4)
    assert np.array_equal(abcframe.run(run.folder / "run.toml", resume=True).points, run.points)


def test_new_draws_are_not_the_stored_ones_again(tmp_path, earlier):
    run = abcframe.run(study(tmp_path, source=[earlier], stop={"simulations": 20_000}))
    assert len(np.unique(run.generations[0].points)) == 4000
    assert is_exact(run, 1.0)


def test_stored_draws_count_towards_the_default_budget(tmp_path, earlier):
    made = abcframe.run(study(tmp_path, source=[earlier])).simulations
    assert made == pytest.approx(80_000, abs=TRIAL_DRAWS)


def test_draws_that_are_listed_twice_count_once(tmp_path, earlier, table):
    stored = loaded(study(tmp_path, source=[earlier, table, earlier]))
    assert len(stored.simulations) == 20_000
    assert set(stored.simulations.generation) == {-1}


@pytest.mark.parametrize("source", ["earlier", "table"])
@pytest.mark.parametrize(
    ("theta", "prior"),
    [
        ({"prior": "normal", "mean": -1, "std": 0.8}, stats.norm(-1, 0.8)),
        ({"prior": "uniform", "low": -3, "high": 3}, stats.uniform(-3, 6)),
    ],
)
def test_a_narrower_prior_gives_its_own_posterior(tmp_path, request, source, theta, prior):
    source = [request.getfixturevalue(source)]
    path = study(tmp_path, "0.0\n", theta, source, simulator=None, adjust=None)
    run = abcframe.run(path)
    assert is_exact(run, 0.0, prior)
    draws = loaded(path).simulations
    assert stats.kstest(draws.points[draws.from_prior, 0], prior.cdf).pvalue > 1e-4


def test_a_wider_prior_has_no_draws_from_the_prior(tmp_path):
    narrow = abcframe.run(study(tmp_path / "a", theta={"prior": "uniform", "low": 0, "high": 1}))
    with pytest.raises(InputError, match="was drawn from this prior"):
        abcframe.run(study(tmp_path / "b", source=[narrow.folder], simulator=None))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"parameters": {"theta": WIDE, "noise": 2.0}}, r"noise: was 1, is now 2"),
        ({"parameters": {"theta": WIDE, "noise": WIDE}}, r"noise: was 1, is now fitted"),
        ({"simulator": {"name": "model.py:half_fail"}}, r"\[simulator\] name: was 'model.py:sim"),
        ({"summary": {"name": "raw"}}, r"\[summary\] name: was not set, is now 'raw'"),
        ({"data": "1.0\n2.0\n"}, "has 1 summaries"),
    ],
)
def test_another_model_is_refused_by_name(tmp_path, earlier, table, change, named):
    for source in (earlier, table):
        with pytest.raises(InputError, match=named):
            abcframe.run(study(tmp_path, source=[source], **change))


def test_an_edited_simulator_is_refused(tmp_path, earlier):
    path = study(tmp_path, source=[earlier])
    (tmp_path / "model.py").write_text(MODEL.replace('params["noise"]', "3"))
    with pytest.raises(InputError, match=r"model\.py has changed"):
        abcframe.run(path)


def test_pmc_keeps_its_draws_on_request_and_only_the_first_are_from_the_prior(tmp_path):
    tables = PMC | {"stop": {"simulations": 8000}, "adjust": None}
    plain = abcframe.run(study(tmp_path / "plain", **tables))
    kept = abcframe.run(study(tmp_path / "kept", keep=True, **tables))
    assert (plain.folder / "posterior.csv").read_bytes() == (
        kept.folder / "posterior.csv"
    ).read_bytes()
    draws = loaded(study(tmp_path / "next", source=[kept.folder])).simulations
    assert len(draws) == kept.simulations
    assert draws.from_prior.tolist() == [i < 2000 for i in range(len(draws))]
    alone = study(tmp_path / "next", theta=WIDE | {"std": 3}, source=[kept.folder], simulator=None)
    assert "count as drawn from this prior" in loaded(alone).warnings[0]
    with pytest.raises(InputError, match="keep = true"):
        abcframe.run(study(tmp_path / "next", source=[plain.folder]))


@pytest.mark.parametrize("distance", ["euclidean", "adaptive"])
def test_pmc_starts_from_stored_draws(tmp_path, earlier, distance):
    tables = PMC | {"stop": {"generations": 3}, "distance": {"name": distance}}
    run = abcframe.run(study(tmp_path, "-2.0\n", source=[earlier], **tables))
    assert run.generations[0].simulations == 0
    assert is_exact(run, -2.0)


def test_pmc_goes_on_after_it_has_made_up_its_stored_draws(tmp_path):
    tables = PMC | {"source": [foreign(tmp_path / "t.csv", 500)], "data": "mean\n1\n"}
    first = abcframe.run(study(tmp_path, stop={"generations": 2}, **tables))
    assert first.generations[0].simulations == 1500
    more = abcframe.run(study(tmp_path, stop={"generations": 3}, **tables), resume=True)
    assert len(more.generations) == 3


def test_bins_stay_those_of_the_data_that_the_simulations_were_made_with(tmp_path):
    rng = np.random.default_rng(1)
    data = [rng.normal(mean, 1, 30) for mean in (0.0, 1.0, -0.7)]
    tables = {"simulator": {"name": "model.py:sample"}, "summary": {"name": "binned"}}
    folders = []
    for number, values in enumerate(data):
        text = "\n".join(map(str, values))
        path = study(
            tmp_path / str(number),
            text,
            source=folders or None,
            stop={"simulations": 1500},
            **tables,
        )
        run = abcframe.run(path)
        folders.append(run.folder)
        # Bins of equal shares look alike for any data, which would always give a mean near 0.
        assert run.weights @ run.points[:, 0] == pytest.approx(values.mean(), abs=0.4)
    other = abcframe.run(study(tmp_path / "other", text, stop={"simulations": 300}, **tables))
    with pytest.raises(InputError, match="made with different data"):
        loaded(study(tmp_path / "both", text, source=[folders[0], other.folder], **tables))
    tabulate(read_config(path), 50, table := tmp_path / "table.csv", False, Observer())
    (tmp_path / "table.csv.json").unlink()
    with pytest.raises(InputError, match="depends on the observed data"):
        loaded(study(tmp_path / "table", text, source=[table], **tables))


@pytest.mark.parametrize(
    ("name", "delimiter"), [("t.csv", ","), ("t.txt", " "), ("t.tsv.gz", "\t")]
)
def test_a_table_is_matched_by_name_and_read_in_pieces(tmp_path, monkeypatch, name, delimiter):
    monkeypatch.setattr(reference, "_PIECE_BYTES", 50_000)
    source = foreign(tmp_path / name, delimiter=delimiter)
    path = study(tmp_path, "other,mean\n0.1,1.5\n", source=[source], simulator=None)
    text = gzip.open(source, "rt") if name.endswith("gz") else source.open()  # noqa: SIM115
    with text:
        whole = np.loadtxt(text, delimiter=delimiter, skiprows=1)
    assert np.array_equal(loaded(path).simulations.summaries, whole[:, [3, 1]])
    run = abcframe.run(path)
    assert is_exact(run, 1.5)
    assert run.summary()["warnings"] == []


def test_a_fault_deep_in_a_table_is_found_by_its_line(tmp_path, monkeypatch):
    monkeypatch.setattr(reference, "_PIECE_BYTES", 20_000)
    lines = foreign(source := tmp_path / "t.csv", 3000).read_text().splitlines()
    path = study(tmp_path, "mean\n1.5\n", source=[source], simulator=None)
    source.write_text("\n".join([*lines[:2500], "0,NA,1,0", *lines[2500:]]))
    assert "1 failed or lack a summary" in loaded(path).warnings[0]
    source.write_text("\n".join([*lines[:2500], "0,oops,1,0", *lines[2500:]]))
    with pytest.raises(InputError, match="line 2501, column 'mean': 'oops' is not a number"):
        loaded(path)


@pytest.mark.parametrize(
    ("data", "header", "message"),
    [
        (
            "mean\n1\n",
            "junk,mean,thetta,other",
            "no column for the fitted parameter theta. Did you",
        ),
        ("mean,sd\n1,2\n", "junk,mean,theta,other", "has no summary 'sd'"),
        ("mean\n1\n", "theta,variance,a,b", "has no summary 'mean'"),
        ("x1,x3\n1,2\n", "x1,x2,theta,a", "has no summary 'x3'"),
        ("1\n2\n", "junk,mean,theta,other", "Give the observed data a header"),
    ],
)
def test_a_table_that_does_not_match_is_refused(tmp_path, data, header, message):
    lines = foreign(source := tmp_path / "t.csv", 50).read_text().splitlines()
    source.write_text("\n".join([header, *lines[1:]]))
    with pytest.raises(InputError, match=message):
        loaded(study(tmp_path, data, source=[source], simulator=None))


@pytest.mark.parametrize(
    ("prior", "form", "warned"),
    [(stats.norm(0, 2), "%.2f", False), (stats.norm(0, 1.6), "%g", True)],
)
def test_a_table_from_another_prior_gets_a_warning(tmp_path, prior, form, warned):
    source = foreign(tmp_path / "t.csv", 5000, prior, form)
    run = abcframe.run(study(tmp_path, "mean\n1.5\n", source=[source], simulator=None))
    found = ["does not look drawn from the prior" in w for w in run.summary()["warnings"]]
    assert found == [True] * warned


def test_a_table_with_categories_and_a_hidden_correlation(tmp_path):
    rng = np.random.default_rng(0)
    theta = rng.normal(0, 2, 2000)
    kinds = np.where(rng.normal(theta) > 0, "b", "a")
    rows = [f'"{kind}",{x},{x}' for kind, x in zip(kinds, theta, strict=True)]
    (tmp_path / "t.csv").write_text("\n".join(["model,theta,mean", *rows]))
    parameters = {"theta": WIDE, "model": {"prior": "categorical", "values": ["a", "b"]}}
    path = study(tmp_path, "mean\n1\n", source=["t.csv"], simulator=None, parameters=parameters)
    stored = loaded(path)
    assert np.array_equal(stored.simulations.points[:, 1], kinds == "b")
    assert "theta and model have the correlation 0.7" in stored.warnings[0]


def test_data_with_gaps_take_the_stored_values_of_their_own_rows(tmp_path):
    rows = np.random.default_rng(0).normal(0, 2, (200, 4))
    np.savetxt(tmp_path / "t.csv", rows, header="theta x[5] x[6] x[7]", comments="")
    observed = {"file": "data.txt", "index": "day", "missing": "mask"}
    data = "day,x\n5,1\n6,\n7,1\n"
    path = study(tmp_path, data, source=["t.csv"], simulator=None, observed=observed)
    assert np.array_equal(loaded(path).simulations.summaries, rows[:, [1, 3]])


def test_keep_false_deletes_the_simulations_only_at_the_end(tmp_path):
    run = abcframe.run(path := study(tmp_path, keep=False))
    assert not list(run.folder.rglob("simulations/*.npz"))
    assert run.simulations == pytest.approx(20_000, abs=TRIAL_DRAWS)
    before = (run.folder / "run.json").read_bytes()
    assert np.array_equal(abcframe.run(path, resume=True).points, run.points)
    with pytest.raises(InputError, match="Its result stays"):
        abcframe.run(study(tmp_path, keep=False, stop={"simulations": 30_000}), resume=True)
    assert (run.folder / "run.json").read_bytes() == before


def test_a_changed_table_cannot_resume_a_run(tmp_path):
    source = foreign(tmp_path / "t.csv", 500)
    abcframe.run(path := study(tmp_path, "mean\n1.5\n", source=[source], simulator=None))
    foreign(source, 600)
    with pytest.raises(InputError, match=r"\[simulations\] from: was '500 simulations"):
        abcframe.run(path, resume=True)


def test_commands_without_a_simulator_work_or_say_what_they_lack(tmp_path, table):
    from abcframe.checks.inspect import inspect
    from abcframe.checks.predict import predict

    path = study(tmp_path, source=[table], simulator=None)
    assert "20,000 stored simulations" in command("check", path, cwd=tmp_path).stdout
    run, config = abcframe.run(path), read_config(path)
    for call in (
        lambda: predict(run, 1000, tmp_path / "predict"),
        lambda: inspect(config, 100, tmp_path / "inspect"),
        lambda: tabulate(config, 100, tmp_path / "new.csv", False, Observer()),
    ):
        with pytest.raises(InputError, match=r"has no \[simulator\]"):
            call()
    document = tomllib.loads(path.read_text()) | {"distance": {"name": "euclidean"}}
    del document["method"]
    path.write_text(tomli_w.dumps(document))
    with pytest.raises(InputError, match="rejection"):
        read_config(path)


def test_the_table_does_not_depend_on_the_workers(tmp_path, table):
    tabulate(read_config(study(tmp_path)), 1000, path := tmp_path / "t.csv", False, Observer())
    assert path.read_text().splitlines() == table.read_text().splitlines()[:1001]
    assert json.loads((tmp_path / "t.csv.json").read_text())["record"]["seed"] == 1
    with pytest.raises(InputError, match="--force"):
        tabulate(read_config(study(tmp_path)), 1000, path, False, Observer())


def test_the_neural_method_on_a_table_alone(tmp_path):
    pytest.importorskip("jax")
    source = foreign(tmp_path / "t.csv", 3000)
    path = study(tmp_path, "mean\n1.5\n", source=[source], simulator=None, method=None, adjust=None)
    summary = abcframe.run(path).summary()
    found = summary["parameters"]["theta"]
    # Four errors of a fit to the 2,000 or so rows that bear on these data.
    assert found["mean"] == pytest.approx(1.2, abs=0.09)
    assert found["std"] == pytest.approx(np.sqrt(0.8), abs=0.07)
    assert (summary["simulations"], summary["warnings"]) == (0, [])


def two_series(params, rng):
    return {"u": rng.normal(params["theta"], 1, 3), "v": rng.normal(0, 1, 3)}


@pytest.mark.filterwarnings("ignore:The effective sample size")
@pytest.mark.parametrize(
    "options",
    [
        {"distance": lambda x, y: abs(x["u"].mean() - y["u"].mean())},
        {"distance": lambda x, y: abs(x[:, 0].mean() - y[:, 0].mean()), "missing": "mask"},
        {
            "distance": lambda x, y: abs(x["m"] - y["m"]),
            "summary": lambda x: {"s": 1, "m": x[0, 0]},
        },
    ],
    ids=["names", "a masked table", "named summaries"],
)
def test_a_distance_sees_stored_draws_as_it_sees_new_ones(options):
    observed = {"u": [1, np.nan if "missing" in options else 2, 1.5], "v": [0, 1, 0]}
    problem = {"theta": stats.norm(0, 1)}, observed
    options = options | {"method": "rejection", "workers": 0, "seed": 1}
    new = abcframe.infer(two_series, *problem, 1000, **options)
    again = abcframe.infer(None, *problem, stored=new, **options)
    assert np.array_equal(again.points, new.points)


@pytest.mark.filterwarnings("ignore:The (effective sample size|posterior is still)")
def test_stored_data_sets_of_the_transposed_shape_are_refused():
    def simulate(params, rng):
        return rng.normal(params["theta"], 1, (2, 3))

    priors, options = {"theta": stats.norm(0, 1)}, {"method": "rejection", "workers": 0, "seed": 1}
    earlier = abcframe.infer(simulate, priors, np.ones((2, 3)), 300, **options)
    with pytest.raises(InputError, match=r"shape \(2, 3\) and the observed data \(3, 2\)"):
        abcframe.infer(None, priors, np.ones((3, 2)), stored=earlier, **options)
