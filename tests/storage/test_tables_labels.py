"""An index, missing cells, groups, and data that are already in memory."""

from datetime import date, datetime
from math import inf, nan

import numpy as np
import pytest

from abcframe.errors import InputError
from abcframe.storage.tables import read_groups, read_observed

FLU = "date,cases\n2020-03-01,3\n2020-03-02,NA\n2020-03-03,5\n"


@pytest.fixture
def file(tmp_path):
    def file(text):
        (tmp_path / "data.csv").write_text(text)
        return tmp_path / "data.csv"

    return file


def test_an_index_of_dates_and_a_mask(file):
    observed = read_observed(file(FLU), index="date", missing="mask", expected=["y"])
    np.testing.assert_array_equal(observed.data, [3, nan, 5])
    assert (observed.missing.tolist(), observed.index.name) == ([False, True, False], "date")
    assert observed.index.values.tolist() == [date(2020, 3, day) for day in (1, 2, 3)]


@pytest.mark.parametrize(
    ("select", "data"),
    [
        ({"cases": (0, inf)}, [3, 5]),
        ({"date": (date(2020, 3, 3), inf)}, [5]),
        ({"date": (-inf, "2020-03-01")}, [3]),
        ({"date": (datetime(2020, 3, 2, 12), date(2020, 3, 3))}, [5]),
    ],
)
def test_rows_that_select_leaves_out_may_have_gaps(file, select, data):
    assert read_observed(file(FLU), select=select).data.tolist() == data


def test_a_last_day_includes_its_hours_and_zones_become_utc(file):
    path = file("t,x\n2020-03-01 23:59,1\n2020-03-02T00:30+01:00,2\n2020-03-02 00:00,3\n")
    assert read_observed(path, select={"t": (date(2020, 3, 1),) * 2}).data.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (FLU, {"index": "date"}, "line 3.*missing"),
        (FLU, {"select": {"date": (1, 2)}}, "column of dates"),
        (FLU, {"select": {"cases": (date(2020, 1, 1), inf)}}, "column of numbers"),
        ("d,x\n01/02/2024,1\n", {"index": "d"}, "line 2.*year first"),
        ("d,x\n2024-02-30,1\n", {"index": "d"}, "line 2.*as a date"),
        ("d,x\n1,1\n,2\n", {"index": "d", "missing": "mask"}, "line 3.*missing"),
        ("x\n1\nBLQ\n", {"missing": "mask"}, "not a number"),
        ("x\n1\ninf\n", {"missing": "mask"}, "not finite"),
        ("x\nnan\n", {"missing": "mask"}, "every value is missing"),
    ],
)
def test_faults(file, text, options, message):
    with pytest.raises(InputError, match=message):
        read_observed(file(text), **options)


@pytest.mark.parametrize(("a", "b"), [("Ann", "Bo"), ("07", "7")])
def test_groups(file, a, b):
    path = file(f"who,t,y\n{b},0,1.5\n{a},0,2.5\n{b},1,3.5\nother,9,0\n")
    found = read_groups(path, "who", index="t", select={"t": (0, 5)})
    assert [(key, o.data.tolist(), o.index.values.tolist()) for key, o in found.items()] == [
        (b, [1.5, 3.5], [0, 1]),
        (a, [2.5], [0]),
    ]


def test_objects_in_memory():
    pandas, xarray = pytest.importorskip("pandas"), pytest.importorskip("xarray")
    columns = {"t": [0, 1], "b": [3, None], "a": [1, 2]}
    frame = pandas.DataFrame(columns).set_index("t")
    for data in (columns, frame, frame.convert_dtypes(), frame.to_records(), xarray.Dataset(frame)):
        observed = read_observed(data, index="t", missing="mask", expected=["a", "b"])
        np.testing.assert_array_equal(observed.data, [[1, 3], [2, nan]])
        assert observed.index.values.tolist() == [0, 1]
    assert read_observed(frame["a"], index="t").data.tolist() == [1, 2]
    assert read_observed(np.ma.array([1, 2], mask=[0, 1]), missing="mask").missing[1]
    assert list(read_groups({"g": [1, 2], "y": [5, 6]}, "g")) == ["1", "2"]
    parts = read_observed({"n": 3, "v": [4, 5]})
    assert (parts.columns, parts.data.tolist()) == (("n", "v[0]", "v[1]"), [[3, 4, 5]])
    for bad in ([], {}, [[1], [1, 2]], ["a"]):
        with pytest.raises(InputError):
            read_observed(bad)
