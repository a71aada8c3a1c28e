"""Surveys of several fields, against the slow quadrature of each field on its own."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from quadrature import slow_counts
from support import command, write_study

import abcframe
from abcframe_numcosmo import SZClusters

SPT = {"z_min": 0.25, "z_max": 2.0, "z_sigma": 0.018}
Z_EDGES = np.array([0.25, 0.3, 0.45, 0.7, 1.0, 1.4, 2.0])
XI_EDGES = np.array([5, 5.5, 6.5, 8.5, 12, 20, 40, np.inf])
NEAR, APART = [(9000, 1.08), (20_000, 1.39)], [(30_000, 0.3), (9000, 1.0), (200, 4.0)]


def table(folder, rows):
    path = folder / "fields.csv"
    lines = [f"field {i},{depth},{area}\n" for i, (area, depth) in enumerate(rows)]
    path.write_text("".join(["name,depth,area\n", *lines]))
    return path


@pytest.mark.parametrize(
    ("rows", "params"),
    [
        ([(30_000, 0.7)], {}),
        (APART, {}),
        (APART, {"d_sz": 0.0, "b_sz": 0.8}),
        # Corners of the priors of the example `spt`.
        (NEAR, {"omega_c": 0.456, "sigma8": 1, "a_sz": 10, "b_sz": 1, "c_sz": 2, "d_sz": 0.5}),
        (NEAR, {"omega_c": 0.056, "sigma8": 1, "a_sz": 10, "b_sz": 2.5, "c_sz": -1, "d_sz": 0.01}),
        (NEAR, {"omega_c": 0.456, "a_sz": 1, "b_sz": 2.5, "c_sz": 2, "d_sz": 0.5}),
        (NEAR, {"omega_c": 0.456, "sigma8": 0.5, "a_sz": 10, "b_sz": 1, "c_sz": -1, "d_sz": 0.01}),
    ],
)
def test_counts_are_the_sum_over_fields(rows, params, tmp_path):
    survey = SZClusters(fields=table(tmp_path, rows), **SPT)
    params = survey.parameters | {"w": -1.0} | params
    truth = sum(
        slow_counts(
            SimpleNamespace(**dict(survey) | {"area": area}),
            params | {"a_sz": depth * params["a_sz"]},
            Z_EDGES,
            XI_EDGES,
        )
        for area, depth in rows
    )
    counts = survey.expected_counts(params, Z_EDGES, XI_EDGES)
    assert_allclose(counts.sum(), truth.sum(), rtol=0.01)
    assert_allclose(counts[truth > 1], truth[truth > 1], rtol=0.02)


def test_fields_of_depth_one_are_a_plain_survey(tmp_path):
    survey = SZClusters(fields=table(tmp_path, [(700, 1), (300, 1)]))
    drawn = [s.simulate({}, np.random.default_rng(0)) for s in (survey, SZClusters(area=1000))]
    assert_allclose(*drawn)


def test_the_table_travels_with_the_simulator_and_an_edit_counts(tmp_path):
    def total(survey):
        return survey.expected_counts({}, [0, 2], [0, np.inf]).item()

    sent = pickle.dumps(SZClusters(fields=table(tmp_path, [(100, 1.2)])))
    edited = total(SZClusters(fields=(path := table(tmp_path, [(300, 1.2)]))))
    path.unlink()
    assert edited == pytest.approx(3 * total(pickle.loads(sent)))


def test_the_example_is_valid_once_it_has_its_two_tables(tmp_path):
    command("init", "spt", cwd=tmp_path)
    survey = SZClusters(fields=table(tmp_path, [(1500, 1.1), (1000, 1.3)]), **SPT)
    clusters = survey.simulate({"a_sz": 4.0}, np.random.default_rng(0))
    np.savetxt(tmp_path / "clusters.csv", clusters, delimiter=",", header="z,xi", comments="")
    assert f"shape ({len(clusters)}, 2)" in command("check", "run.toml", cwd=tmp_path).stdout


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("area,deep\n1,1\n", {}, "columns area and depth"),
        ("area,depth\n", {}, "columns area and depth"),
        ("area,depth\n1,1\n2,\n", {}, "line 3"),
        ("area,depth\n1,1\n-2,1\n", {}, "field 2 has area -2"),
        ("area,depth\n1,0\n", {}, "field 1 has depth 0"),
        ("area,depth\n40000,1\n2000,1\n", {}, "add up to 42,000"),
        ("area,depth\n1,1\n", {"area": 100}, "area has no effect"),
        ("area,depth\n1,1\n", {"observable": "true_mass"}, "fields has no effect"),
        ("area,depth\n1,1\n", {"engine": "numcosmo"}, "one depth"),
        ("area,depth\n1,1\n", {"fields": "absent.csv"}, "absent.csv"),
    ],
)
def test_bad_fields_are_refused(text, options, message, tmp_path):
    (tmp_path / "fields.csv").write_text(text)
    path = write_study(
        tmp_path,
        observed={"simulate": {"sigma8": 0.8}},
        parameters={"sigma8": {"prior": "uniform", "low": 0.7, "high": 0.9}},
        simulator={"name": "numcosmo.sz_clusters", "fields": "fields.csv"} | options,
    )
    with pytest.raises(abcframe.InputError, match=message):
        abcframe.run(path)
