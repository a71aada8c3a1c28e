"""The chain prior reads each sampler's files as that sampler meant them."""

import numpy as np
import pytest
from scipy import stats
from support import write_study

from abcframe import InputError
from abcframe.runner import settings
from abcframe.runner.study import Study
from abcframe.storage.runfile import read_config

N = 1000
NORMAL = stats.norm.rvs(size=N, random_state=1)
ONES = np.ones(N)


def save(path, header, *columns, delimiter=" "):
    np.savetxt(path, np.column_stack(columns), delimiter=delimiter, header=header, comments="")


def study(folder, file, size=None, **options):
    table = {"prior": "chain", "file": file} | options | ({"size": size} if size else {})
    return Study.of(read_config(write_study(folder, parameters={"a": table})))


def assert_prior(study, mean, std, cautions=0):
    x = study.inference.space.sample(20_000, np.random.default_rng(1))[:, 0]
    assert (x.mean(), x.std()) == pytest.approx((mean, std), abs=4 * std / np.sqrt(N / 4))
    assert len(study.cautions()) == cautions


@pytest.mark.parametrize("names", [("old_1.txt", "old_2.txt"), ("old.1.txt", "old.2.txt")])
def test_a_root_is_all_its_files_each_with_its_burn_in(tmp_path, names):
    start = np.where(np.arange(N) < N / 10, 50, 0)
    for name, mean in zip(names, (0, 5), strict=True):
        save(tmp_path / name, "", ONES, ONES, NORMAL + mean + start)
    (tmp_path / "old.paramnames").write_text("a\n")
    whole = study(tmp_path, "old", burn_in=0.1)
    assert_prior(whole, 2.5, np.sqrt(7.25))
    assert_prior(study(tmp_path, names[1], burn_in=0.1), 5, 1, cautions=1)
    assert all("burn_in" in caution for caution in study(tmp_path, "old").cautions())
    assert len(study(tmp_path, "old").cautions()) == 2
    before = settings.identity(whole, ONES)
    save(tmp_path / names[1], "", ONES, ONES, NORMAL)
    assert settings.identity(whole, ONES) != before


def test_a_header_comes_before_a_neighbours_names(tmp_path):
    save(tmp_path / "post.csv", "a,b,c,d", NORMAL, ONES, NORMAL + 9, NORMAL + 5, delimiter=",")
    (tmp_path / "post.paramnames").write_text("a\nb\n")
    assert_prior(study(tmp_path, "post.csv"), 0, 1)


@pytest.mark.parametrize(
    ("name", "options"),
    [("log_weight", {}), ("logwt", {}), ("lnW", {"weight": "lnW"}), ("L", {"log_weight": "L"})],
)
def test_log_weights(tmp_path, name, options):
    x = np.linspace(-4, 10, N)
    save(tmp_path / "old.txt", f"#a {name}", x, -5000 - (x - 3) ** 2 / 2)
    assert_prior(study(tmp_path, "old.txt", **options), 3, 1)


def test_weights_in_doubt(tmp_path):
    save(tmp_path / "old.txt", "a sample_weight", NORMAL, -ONES)
    assert_prior(study(tmp_path, "old.txt"), 0, 1, cautions=1)
    with pytest.raises(InputError, match="If they are logarithms"):
        study(tmp_path, "old.txt", weight="sample_weight")


def test_warm_up_rows_are_dropped(tmp_path):
    rows = [f"-1,{x + 40}" for x in NORMAL[:300]] + ["# Adaptation terminated", "# Step size = 1"]
    rows += [f"-1,{x}" for x in NORMAL] + ["#", "#  Elapsed Time: 1 seconds"]
    (tmp_path / "stan.csv").write_text("\n".join(["# save_warmup = 1", "lp__,a", *rows]))
    assert_prior(study(tmp_path, "stan.csv"), 0, 1)
    rows = [f"{x + 40 * (i % 4 == 0)},{i % 4 == 0}" for i, x in enumerate(NORMAL)]
    (tmp_path / "marked.csv").write_text("\n".join(["a,tune", *rows]))
    assert_prior(study(tmp_path, "marked.csv"), 0, 1)
    steps = np.arange(N) % 250
    save(tmp_path / "four.txt", "chain a", np.arange(N) // 250, NORMAL + 40 * (steps < 50))
    assert_prior(study(tmp_path, "four.txt", burn_in=0.2), 0, 1)


@pytest.mark.parametrize(
    "prior", ["{min: 0, max: 1}", "{dist: beta, a: 1, b: 1, loc: 0, scale: 1}"]
)
def test_cobayas_bounds(tmp_path, prior):
    save(tmp_path / "old.1.txt", "# weight minuslogpost a", ONES, ONES, stats.norm.cdf(NORMAL))
    (tmp_path / "old.updated.yaml").write_text(f"params:\n  a:\n    prior: {prior}\n  b: 3\n")
    for file in "old", "old.1.txt":
        assert study(tmp_path, file).inference.space.parameters[0].bounds == (0, 1)


def test_shares_stay_shares(tmp_path):
    exact = stats.dirichlet([12, 9, 8])
    save(tmp_path / "old.txt", "a.1 a.2 a.3", exact.rvs(4 * N, random_state=1).round(6))
    space = study(tmp_path, "old.txt", size=3).inference.space
    points = space.sample(N, np.random.default_rng(1))
    assert space.simplices == [space.names]
    assert np.std(space.logpdf(points) - exact.logpdf(points.T)) < 0.15
