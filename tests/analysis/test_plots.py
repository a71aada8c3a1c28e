"""What `plot` shows of whole runs: subsets, priors, comparisons, the forest and the history."""

import io
import shutil
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import ROOT, command, write_study

import abcframe
from abcframe import InputError
from abcframe.analysis.figures.forest import forest
from abcframe.analysis.figures.history import history
from abcframe.analysis.figures.run import Plots
from abcframe.analysis.figures.triangle import triangle
from abcframe.analysis.figures.view import View, chosen, comparable
from abcframe.analysis.prior import prior_draws
from abcframe.model.parameters.constraints import Constraint
from abcframe.storage.record import ParameterRecord

N = 4000
EVEN = (np.arange(N) + 0.5) / N
MODEL = "def simulate(params, rng): return rng.normal(sum(params.values()), 1.0)"
UNIT = {"prior": "uniform", "low": 0, "high": 1}


def view(laws, prior=None, label="", **fields):
    """Each name's column holds the quantiles of its distribution, shuffled."""
    usual = {"domain": "real", "bounds": (-np.inf, np.inf), "values": (), "latex": None}
    entries = [ParameterRecord(name=name, **usual | {"truth": None} | fields) for name in laws]
    rng = np.random.default_rng(0)
    points = np.column_stack([law.ppf(rng.permutation(EVEN)) for law in laws.values()])
    draws = prior and np.column_stack([prior.ppf(EVEN)] * len(laws))
    return View(entries, points, np.full(N, 1 / N), prior=draws, label=label)


def run(folder, parameters, **tables):
    quick = {"execution": {"backend": "inline"}, "stop": {"generations": 2}}
    return abcframe.run(write_study(folder, MODEL, parameters=parameters, **quick | tables))


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    return [
        run(folder / "ordered", {"a": UNIT, "b": UNIT}, constraints=["a < b"]),
        run(folder / "larger", {"c": UNIT, "a": UNIT, "b": UNIT}),
    ]


NAMES = ["mu", "theta[0]", "theta[1]", "a, b"]


@pytest.mark.parametrize(
    ("asked", "names"),
    [
        (["theta, mu"], ["theta[0]", "theta[1]", "mu"]),
        (["theta[1]", "theta"], ["theta[1]", "theta[0]"]),
        (["a, b", "theta[1],mu"], ["a, b", "theta[1]", "mu"]),
    ],
)
def test_a_subset_names_parameters_or_whole_vectors(asked, names):
    assert chosen(NAMES, asked) == names


@pytest.mark.parametrize(("asked", "message"), [(["mu,thta"], "mean 'theta'"), ([], "at least")])
def test_a_wrong_subset_is_refused(asked, message):
    with pytest.raises(InputError, match=message):
        chosen(NAMES, asked)


@pytest.mark.parametrize(
    ("posterior", "prior", "bounds"),
    [
        (stats.norm(1, 1), stats.norm(0, 3), (-np.inf, np.inf)),
        (stats.norm(5e8, 1e4), stats.uniform(0, 1e9), (0, 1e9)),
        (stats.norm(3, 0.5), stats.halfcauchy(0, 5), (0, np.inf)),
    ],
)
def test_the_prior_has_the_height_that_gives_it_the_same_area(posterior, prior, bounds):
    (axes,) = triangle([view({"x": posterior}, prior, bounds=bounds)]).axes
    (x, curve), (wide, dotted) = (line.get_data() for line in axes.lines)
    ratio = np.interp(x[curve.argmax()], wide, dotted) / curve.max()
    # The sample has no noise. The 5% allows for smoothing, and for a heavy tail that is cut off.
    assert ratio == pytest.approx(prior.pdf(top := posterior.mean()) / posterior.pdf(top), rel=0.05)


def test_a_run_stores_draws_from_its_prior_within_the_constraints(runs):
    with np.load(runs[0].folder / "prior.npz") as stored:
        a, b = stored["points"].T
    assert len(a) == 4000
    assert (a < b).all()
    assert stats.kstest(a, stats.beta(1, 2).cdf).pvalue > 1e-3


def test_a_folder_without_draws_shows_only_the_priors_that_are_certain(runs):
    record = runs[0].record
    a = prior_draws(record, None, [Constraint("a < b", "ab", {})])[:, 0]
    assert stats.kstest(a, stats.beta(1, 2).cdf).pvalue > 1e-3
    unknown = record.model_copy(update={"settings": {"[parameters] a.prior": "'uniform'"}})
    assert prior_draws(unknown, None, [Constraint("a < b", "ab", {})]) is None

    old = abcframe.load(ROOT / "tests/fixtures/format-1/results")
    rate, sources, kind = prior_draws(old.record, None, []).T
    assert stats.kstest(rate, stats.loguniform(0.5, 100).cdf).statistic < 1e-3
    assert_allclose(np.bincount(sources.astype(int)) / len(sources), [0, *[1 / 3] * 3], atol=1e-3)
    assert np.isnan(kind).all()
    assert old.record.constraints
    assert "prior of rate, sources, kind" in next(Plots([old]).notes())
    assert not list(Plots([old], prior=False).notes())


def test_damaged_draws_cost_only_the_overlay_and_resuming_restores_them(runs, tmp_path):
    shutil.copytree(runs[1].folder.parent, tmp_path / "copy")
    file = tmp_path / "copy/results/prior.npz"
    sound = file.read_bytes()
    file.write_bytes(sound[:100])
    assert_allclose(abcframe.load(file.parent).points, runs[1].points)
    abcframe.run(tmp_path / "copy/run.toml", resume=True)
    assert file.read_bytes() == sound


def test_compared_runs_share_an_axis_and_have_equal_areas():
    narrow, wide = view({"x": stats.norm(9, 0.5)}), view({"x": stats.norm(0, 2)})
    (axes,) = triangle([narrow, wide]).axes
    peaks = [(x[y.argmax()], y.max()) for x, y in (line.get_data() for line in axes.lines)]
    assert_allclose(peaks, [(9, 1), (0, 0.25)], atol=0.05)
    assert axes.get_xlim()[0] < -5 < 10 < axes.get_xlim()[1]


def test_categories_are_compared_by_name():
    def kinds(*values):
        return view({"k": stats.bernoulli(0.25)}, domain="category", values=values, bounds=(0, 1))

    first, second = comparable([kinds("a", "b"), kinds("c", "a")])
    assert first.entries[0].values == second.entries[0].values == ("a", "b", "c")
    assert_allclose(np.bincount(second.points[:, 0].astype(int)) / N, [0.25, 0, 0.75])
    with pytest.raises(InputError, match="category in one run"):
        comparable([first, view({"k": stats.norm()})])
    with pytest.raises(InputError, match="shares none"):
        comparable([first, view({"x": stats.norm()})])


def test_the_forest_draws_exact_intervals_and_shares_axes_only_among_the_alike():
    laws = {"huge": stats.norm(500, 100), "u": stats.norm(0, 1), "v": stats.norm(1, 2)}
    laws |= {f"theta[{i}]": stats.norm(10 * i, 0.1) for i in range(3)}
    figure = forest([view(laws)])
    rows = [[text.get_text() for text in axes.get_yticklabels()] for axes in figure.axes]
    assert rows == [["huge"], ["u", "v"], ["theta[0]", "theta[1]", "theta[2]"]]
    drawn = [x for axes in figure.axes for line in axes.lines for x in line.get_xdata()]
    levels = [0.025, 0.975, 0.16, 0.84, 0.5]
    for law, found in zip(laws.values(), np.reshape(drawn, (-1, 5)), strict=True):
        assert_allclose(law.cdf(found), levels, atol=1 / N)


def test_small_panels_keep_two_modes_apart():
    plain = view({f"p{i}": stats.norm() for i in range(11)})
    plain.points[:, 0] += np.where(np.arange(N) % 2, 5, -5)
    figure = triangle([plain])
    assert len(figure.axes) == 66
    assert figure.get_figwidth() < 15
    outer = figure.axes[1].collections[0].get_paths()
    inside = [any(path.contains_point((x, 0)) for path in outer) for x in (-5, 0, 5)]
    assert inside == [True, False, True]


def test_the_history_has_widths_and_explains_only_a_threshold_that_rises(runs):
    views = [view({"x": stats.norm(0, std)}, stats.norm(0, 8)) for std in (4, 2, 1)]

    def drawn(*thresholds):
        pairs = zip(runs[0].generations, thresholds, strict=True)
        generations = [replace(past, threshold=np.array(limit)) for past, limit in pairs]
        return history(generations, views[:2], views[2])

    falling, rising, without = drawn([2.0], [1.0]), drawn([1.0], [2.0]), drawn([], [])
    for figure in (falling, without):
        heights = [y for line in figure.axes[0].lines for y in line.get_ydata()]
        assert_allclose(heights, [1 / 2, 1 / 4, 1 / 4, 1 / 8, 1 / 8], rtol=1e-3)
        assert not figure.get_supxlabel()
    assert "learned anew" in rising.get_supxlabel()
    lost = {axes.get_ylabel() for axes in falling.axes} - {a.get_ylabel() for a in without.axes}
    assert lost == {"threshold", "acceptance [%]"}


def test_figures_come_without_files_and_ignore_the_settings_of_the_moment(runs):
    before = set(runs[1].folder.rglob("*"))
    figure = Plots([runs[1]], ["b", "c"]).posterior()
    assert [axes.get_xlabel() for axes in figure.axes] == ["", "b", "c"]
    with matplotlib.rc_context({"text.usetex": True}):
        assert figure._repr_png_().startswith(b"\x89PNG")
        Plots([runs[1]]).history().savefig(io.BytesIO(), dpi=20)
    assert set(runs[1].folder.rglob("*")) == before


def test_the_command_compares_folders(runs, tmp_path):
    folders = [each.folder for each in runs]
    options = ["-p", "a,c", "--label", "$one", "--label", "_two", "-o", "out"]
    assert command("plot", *folders, *options, cwd=tmp_path).stdout == "out/comparison.png\n"
    legend = Plots(runs, labels=["$one", "_two"]).triangle().legends[0]
    assert [text.get_text() for text in legend.texts] == [r"\$one", "_two", "prior"]
    with pytest.raises(InputError, match="a label for each of the 2"):
        Plots(runs, labels=["one"])


def test_a_vector_and_a_derived_quantity_are_drawn_with_their_priors(tmp_path):
    model = "def simulate(params, rng): return rng.normal(params['theta'].sum(), 1.0)"
    tables = {"parameters": {"a": UNIT, "theta": UNIT | {"size": 2}}, "derived": {"d": "10 * a"}}
    quick = {"execution": {"backend": "inline"}, "stop": {"generations": 1}}
    plots = Plots([abcframe.run(write_study(tmp_path, model, **tables | quick))], "d,theta")
    derived, vector = plots.forest().axes
    assert [text.get_text() for text in vector.get_yticklabels()] == ["theta[0]", "theta[1]"]
    error = 10 * np.sqrt(0.025 * 0.975 / 4000)
    assert_allclose(derived.lines[0].get_xdata(), [0.25, 9.75], atol=4 * error)
    legend = plots.history().axes[0].get_legend()
    assert [text.get_text() for text in legend.texts] == ["theta[0]", "theta[1]"]


def test_too_many_parameters_get_a_forest_and_no_triangle(tmp_path):
    many = run(tmp_path, {f"p{i}": UNIT for i in range(25)}, stop={"generations": 1})
    plots = Plots([many], generation=0)
    assert [path.name for path in plots.write(tmp_path, "png")] == ["forest_000.png"]
    assert "Choose up to 24" in next(plots.notes())
