"""Densities against closed forms, and figures of samples and names that are hard to draw."""

import io
import logging
import re
from itertools import combinations
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from scipy import stats
from support import command, write_study

import abcframe
from abcframe.analysis.discrepancy import Discrepancy
from abcframe.analysis.figures import style
from abcframe.analysis.figures.densities import Densities, Density
from abcframe.analysis.figures.history import history
from abcframe.analysis.figures.predictive import draw_histograms
from abcframe.analysis.figures.regions import draw_regions
from abcframe.analysis.figures.run import Plots, _caption
from abcframe.analysis.figures.scale import Scale
from abcframe.analysis.figures.series import draw_tracks
from abcframe.analysis.figures.triangle import triangle
from abcframe.analysis.figures.view import View
from abcframe.analysis.samples import Bins
from abcframe.analysis.tracks import Tracks
from abcframe.errors import RunError
from abcframe.model.data.layout import DataLayout
from abcframe.model.parameters.constraints import Constraint
from abcframe.storage.record import ParameterRecord

INLINE = {"backend": "inline"}
N = 20_000


def entry(name="x", **fields):
    usual = {"domain": "real", "bounds": (-np.inf, np.inf), "values": ()}
    return ParameterRecord(name=name, **usual | {"latex": None, "truth": None} | fields)


def estimated(entries, points, weights=None, constraints=()):
    weights = np.full(len(points), 1 / len(points)) if weights is None else weights / weights.sum()
    scales = [Scale.of(e, x, weights, 0.12) for e, x in zip(entries, points.T, strict=True)]
    return scales, Densities(scales, points, weights, constraints)


@pytest.mark.parametrize(("centre", "unit"), [(0, 1), (0, 1e-9), (0, 1e9), (1e9, 1)])
def test_regions_of_a_weighted_normal_sample_hold_their_share(centre, unit):
    wide = np.random.default_rng(0).normal(0, 1.5, (N, 2))
    weights = np.exp(-0.5 * (wide**2).sum(axis=1) * (1 - 1 / 1.5**2))
    scales, densities = estimated([entry("x"), entry("y")], centre + unit * wide, weights)
    density = densities(0, 1)
    assert not density.binned
    x, y = ((s.values(grid) - centre) / unit for s, grid in zip(scales, density.grids, strict=True))
    exact = np.exp(-0.5 * np.add.outer(x**2, y**2)) * np.diff(x)[0] * np.diff(y)[0] / (2 * np.pi)
    ess = weights.sum() ** 2 / (weights**2).sum()
    for share in (0.68, 0.95):
        held = exact[density.values >= density.level(share)].sum()
        assert held == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / ess))


def test_a_density_is_flat_up_to_the_bounds_of_a_log_parameter():
    points = 10 ** np.random.default_rng(0).uniform(3, 9, (N, 1))
    (scale,), densities = estimated([entry(domain="log", bounds=(1e3, 1e9))], points)
    density = densities(0)
    assert scale.span == pytest.approx((3, 9))
    assert density.grids[0][[0, -1]] == pytest.approx([3, 9])
    # No kernel here is narrower than a tenth of the range.
    assert np.abs(density.values / density.values.mean() - 1).max() < 4 / np.sqrt(N / 10)


def test_regions_keep_to_a_constraint():
    points = np.sort(np.random.default_rng(0).normal(size=(2000, 2)))
    constraints = [Constraint(text, "xyz", {}) for text in ("x < y", "x < z")]
    density = estimated([entry("x"), entry("y")], points, None, constraints)[1](0, 1)
    broken = np.greater.outer(*density.grids)
    assert not density.binned
    assert density.values[broken].max() < density.level(0.95)


def inked(density, ess=1000):
    """Whether each pixel is drawn on, and its x and y, over the square from -4 to 4."""
    figure = matplotlib.figure.Figure((4, 4), dpi=200)
    axes = figure.add_axes((0, 0, 1, 1))
    draw_regions(axes, density, ess)
    axes.set(xlim=(-4, 4), ylim=(-4, 4))
    axes.set_axis_off()
    (canvas := FigureCanvasAgg(figure)).draw()
    centres = np.linspace(-3.995, 3.995, 800)
    return np.asarray(canvas.buffer_rgba())[::-1, :, 0] < 220, *np.meshgrid(centres, centres)


@pytest.mark.parametrize(
    "depth", [lambda x, y: (y - 0.9 * x) / np.hypot(1, 0.9), lambda x, y: np.hypot(x, y) - 0.7]
)
def test_a_constraint_is_drawn_finer_than_the_grid(depth):
    grid = np.linspace(-4, 4, 41)
    x, y = np.meshgrid(grid, grid, indexing="ij")
    values = np.exp(-(x**2 + y**2) / 2) * (depth(x, y) > 0)
    ink, x, y = inked(Density((grid, grid), values, False, lambda x, y: depth(x, y) > 0))
    # A cell is 0.2 wide, a pixel 0.01 and the line 0.025.
    assert ink[(depth(x, y) > 0) & (np.hypot(x, y) < 2)].all()
    assert not ink[depth(x, y) < -0.025].any()


@pytest.mark.parametrize(("share", "ess", "drawn"), [(4e-4, 1e3, 0), (4e-4, 1e4, 1), (0.02, 20, 1)])
def test_an_island_is_drawn_if_it_is_worth_a_particle_or_is_large(share, ess, drawn):
    grid = np.linspace(-4, 4, 161)
    values = np.exp(-np.add.outer(grid**2, grid**2) / 2)
    values[140, 140] = share * values.sum()
    ink, x, y = inked(Density((grid, grid), values, False), ess)
    assert ink[np.hypot(x - 3, y - 3) < 0.2].any() == drawn


def even_sample(distribution, n):
    """Its quantiles, which have no noise for a density to follow."""
    return distribution.ppf((np.arange(n)[:, None] + 0.5) / n)


def test_a_curve_has_no_kinks_and_keeps_its_width():
    (scale,), densities = estimated([entry()], even_sample(stats.norm(), 100))
    density = densities(0)
    x, curve = scale.values(density.grids[0]), density.values / density.values.max()
    # The normal curve's second derivative is at most 1 in size, and a step's has no limit.
    assert np.abs(np.diff(curve, 2)).max() / (x[1] - x[0]) ** 2 < 1.5
    assert np.abs(curve - np.exp(-(x**2) / 2)).max() < 0.05


def test_a_wide_integer_has_no_teeth_and_a_whole_title():
    entries = [entry("n", domain="integer", bounds=(0, 99))]
    points = even_sample(exact := stats.nbinom(5, 0.2), N)
    density = estimated(entries, points)[1](0)
    halves = np.arange(5, 40, 0.5)
    found = np.interp(halves, density.grids[0], density.values / density.values.max())
    expected = np.interp(halves, np.arange(99), masses := exact.pmf(np.arange(99)))
    np.testing.assert_allclose(found, expected / masses.max(), atol=0.04)
    assert np.count_nonzero(np.diff(np.diff(found, 2) > 0)) == 2  # its points of inflection
    low, median, high = exact.ppf([0.16, 0.5, 0.84]).astype(int)
    title = triangle([View(entries, points, np.full(N, 1 / N))]).axes[0].get_title()
    assert title == f"n = ${median}_{{-{median - low}}}^{{+{high - median}}}$"


def test_a_peaked_integer_has_no_gaps_between_its_values():
    points = np.vstack([even_sample(stats.poisson(3), N), even_sample(stats.randint(0, 99), 999)])
    density = estimated([entry(domain="integer", bounds=(0, 98))], points)[1](0)
    # This Poisson distribution is as high at 2 as at 3.
    heights = np.interp([2, 2.5, 3], density.grids[0], density.values / density.values.max())
    np.testing.assert_allclose(heights, 1, atol=0.1)


@pytest.mark.parametrize(
    ("weights", "labels", "title"),
    [
        ([0.3, 0.696, 0.004], ["0%", "30%", "70%", "0.4%"], "m = c (70%)"),
        ([0.9999, 0.0001, 0.0], ["0%", ">99.9%", "<0.1%", "0%"], "m = b (>99.9%)"),
    ],
)
def test_the_bars_of_categories_carry_their_probabilities(weights, labels, title):
    kinds = entry("m", domain="category", bounds=(0, 3), values=tuple("abcd"))
    (axes,) = triangle([View([kinds], np.array([[1.0], [2.0], [3.0]]), np.array(weights))]).axes
    assert {text.xy[0]: text.get_text() for text in axes.texts} == dict(enumerate(labels))
    assert axes.get_title() == title


def test_thresholds_near_one_are_numbered_in_decimals():
    rest = {"acceptance": 0.1, "seconds": 1.0, "ess": 9.0, "points": range(9), "simulations": 90}
    views = [View([entry()], np.arange(9.0)[:, None], np.full(9, 1 / 9))] * 2
    axes = history([SimpleNamespace(threshold=[t], **rest) for t in (6.0, 0.15)], views).axes[2]
    low, high = axes.get_ylim()
    texts = [t for t in axes.get_yticklabels(which="both") if low <= t.get_position()[1] <= high]
    assert " ".join(text.get_text() for text in texts).split() == ["0.2", "0.5", "1", "2", "5"]


def test_discrete_values_keep_their_weights():
    points, weights = np.array([[2.0], [3.0], [3.0], [6.0]]), np.array([1.0, 2.0, 3.0, 4.0])
    density = estimated([entry(domain="integer", bounds=(0, 9))], points, weights)[1](0)
    np.testing.assert_allclose(density.grids[0], np.arange(1.5, 7))
    np.testing.assert_allclose(density.values, [0.1, 0.5, 0, 0, 0.4])


@pytest.mark.parametrize(
    ("name", "latex", "label"),
    [
        ("x", r"\Omega_c", r"$\Omega_c$"),
        ("x", r"$M$ [$h^{-1}$]", r"$M$ [$h^{-1}$]"),
        ("a_b $c$", None, r"a_b \$c\$"),
        ("x_1", r"\frac{", "x_1"),
        ("x", r"\nosuchcommand", "x"),
        ("x", "a$b", "x"),
        ("x", "", "x"),
        ("größe 质", "质", r"größe \u8d28"),
    ],
)
def test_labels_fall_back_to_the_plain_name(name, latex, label):
    assert style.label(name, latex) == label


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("collapsed", [False, True])
def test_degenerate_samples_and_odd_names_are_drawn(collapsed):
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=200), np.full(200, 1 / 200)
    entries = [
        entry('a [b], "c" $ \\', truth=50.0),
        entry("größe_质 $x^$", latex="{{"),
        entry("fixed", bounds=(0, 1), truth=0.0),
        entry("kind", domain="category", bounds=(0, 1), values=("$a", "b_\\$"), truth="$a"),
    ]
    points = np.column_stack([x, 1e-9 * x, np.zeros(200), x > 0])
    with style.styled():
        figure = triangle([View(entries, points, np.eye(200)[0] if collapsed else weights)])
        figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert len(figure.axes) == 10
    assert figure.axes[0].get_xlim()[1] > 50
    assert figure.axes[5].get_xlim()[0] == 0
    assert ("effective sample size" in figure.texts[0].get_text()) == collapsed


@pytest.mark.parametrize(("acceptance", "text"), [(1.0, "100%"), (1.234e-4, "0.0123%")])
def test_a_caption_keeps_the_digits_of_a_low_acceptance(acceptance, text):
    population = SimpleNamespace(generation=9, threshold=[0.5], acceptance=acceptance, ess=80.0)
    assert f"acceptance {text}," in _caption(population)


@pytest.mark.parametrize(
    ("low", "high"), [(1.4e14, 8e15), (1.1e-9, 7e-9), (1.5e-3, 0.4), (900, 2.5e5), (5, 45)]
)
def test_the_numbers_on_a_logarithmic_axis_do_not_collide(low, high):
    def check(figure):
        figure.draw_without_rendering()
        axes = next(axes for axes in figure.axes if axes.get_xlabel() == "x")
        start, end = axes.get_xlim()
        texts = axes.get_xticklabels(which="both")
        shown = [t for t in texts if t.get_text() and start <= t.get_position()[0] <= end]
        boxes = [text.get_window_extent() for text in shown]
        assert len(boxes) >= 2
        assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))

    x, noise = np.geomspace(low, high, 30), np.random.default_rng(0).random((20, 30))
    gap, layout = Discrepancy("gap", noise[:, 0]), DataLayout((30, 2), ("x", "y"))
    check(draw_histograms(["x"], [Bins(x, logarithmic=True)], [noise[:, 1:]], [gap], ""))
    check(draw_tracks(Tracks.of(layout), np.hstack([x + 0 * noise, noise]), layout, gap, ""))


def pages(path):
    return len(re.findall(rb"/Type /Page\b", path.read_bytes()))


@pytest.mark.slow
def test_many_parameters_leave_no_trace_in_the_process(tmp_path, capfd):
    model = "def simulate(params, rng): return rng.normal(sum(params.values()), 1.0)"
    parameters = {f"p{i}": {"prior": "uniform", "low": 0, "high": 1} for i in range(7)}
    path = write_study(
        tmp_path, model, parameters=parameters, execution=INLINE, stop={"generations": 1}
    )
    run, handlers = abcframe.run(path), list(logging.getLogger().handlers)
    with matplotlib.rc_context({"text.usetex": True}):
        before = dict(matplotlib.rcParams.copy().items())
        files = list(Plots([run]).write(tmp_path / "plots", "pdf"))
        assert dict(matplotlib.rcParams.copy().items()) == before
    assert {file.name: pages(file) for file in files} == dict.fromkeys(
        ("triangle.pdf", "history.pdf", "generations.pdf"), 1
    )
    assert logging.getLogger().handlers == handlers
    assert capfd.readouterr() == ("", "")


def test_the_command_draws_an_unfinished_run(tmp_path):
    model = """
    calls = []

    def simulate(params, rng):
        calls.append(None)
        return rng.normal(params["theta"], 1.0, 1) if len(calls) < 800 else 1 / 0
    """
    with pytest.raises(RunError):
        abcframe.run(write_study(tmp_path, model, execution=INLINE, stop={"generations": 50}))
    run = abcframe.load(tmp_path / "results")
    done = command("plot", "results", cwd=tmp_path, env={"MPLBACKEND": "TkAgg", "DISPLAY": ""})
    names = ["triangle.png", "history.png", "generations.pdf"]
    assert done.stdout.split() == [f"results/plots/{name}" for name in names]
    assert "has not finished" in done.stderr
    assert pages(run.folder / "plots/generations.pdf") == len(run.generations) > 1
    assert [file.name for file in Plots([run], generation=1).write(tmp_path, "png")] == [
        "triangle_001.png"
    ]
