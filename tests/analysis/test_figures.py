"""Densities against closed forms, and figures of samples and names that are hard to draw."""

import io
import logging
import re
from itertools import combinations
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from support import command, write_study

import abcframe
from abcframe.analysis.discrepancy import Discrepancy
from abcframe.analysis.figures import style
from abcframe.analysis.figures.densities import Densities
from abcframe.analysis.figures.predictive import draw_curves, draw_histograms
from abcframe.analysis.figures.run import _caption, draw_run
from abcframe.analysis.figures.scale import Scale
from abcframe.analysis.figures.triangle import triangle
from abcframe.analysis.samples import Bins
from abcframe.errors import RunError
from abcframe.sampler.constraints import Constraint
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
        figure = triangle(entries, points, np.eye(200)[0] if collapsed else weights)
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
def test_the_numbers_on_a_logarithmic_axis_do_not_collide(low, high, monkeypatch):
    def check(figure, path):
        figure.draw_without_rendering()
        axes = next(axes for axes in figure.axes if axes.get_xlabel() == "x")
        start, end = axes.get_xlim()
        texts = axes.get_xticklabels(which="both")
        shown = [t for t in texts if t.get_text() and start <= t.get_position()[0] <= end]
        boxes = [text.get_window_extent() for text in shown]
        assert len(boxes) >= 2
        assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
        checked.append(path)

    checked = []
    monkeypatch.setattr(style, "save", check)
    x, noise = np.geomspace(low, high, 30), np.random.default_rng(0).random((20, 30))
    gap = Discrepancy("gap", noise[:, 0])
    draw_histograms("sample", ["x"], [Bins(x, logarithmic=True)], [noise[:, 1:]], [gap], "")
    draw_curves("curve", ["x", "y"], np.dstack([x + 0 * noise, noise]), 1, gap, "")
    assert checked == ["sample", "curve"]


def pages(path):
    return len(re.findall(rb"/Type /Page\b", path.read_bytes()))


def test_many_parameters_leave_no_trace_in_the_process(tmp_path, capfd):
    model = "def simulate(params, rng): return rng.normal(sum(params.values()), 1.0)"
    parameters = {f"p{i}": {"prior": "uniform", "low": 0, "high": 1} for i in range(7)}
    path = write_study(
        tmp_path, model, parameters=parameters, execution=INLINE, stop={"generations": 1}
    )
    run, handlers = abcframe.run(path), list(logging.getLogger().handlers)
    with matplotlib.rc_context({"text.usetex": True}):
        before = dict(matplotlib.rcParams.copy().items())
        files = list(draw_run(run, tmp_path / "plots", "pdf"))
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
    assert [file.name for file in draw_run(run, tmp_path, "png", 1)] == ["triangle_001.png"]
