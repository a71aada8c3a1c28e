import tomllib
from math import inf

import numpy as np
import pytest

from abcframe.errors import InputError
from abcframe.storage.tables import read_observed

SURVEY = {"expected": ("z", "xi"), "ranges": {"z": (0.3, 1.32), "xi": (5, inf)}}
ROWS = [[0.3, 5.0], [1.32, 8.0]]
IN_ORDER, SWAPPED = "0.3 5\n1.32 8\n", "5 0.3\n8 1.32\n"


@pytest.fixture
def observe(tmp_path):
    def observe(text, **options):
        (tmp_path / "clusters.dat").write_text(text)
        return read_observed(tmp_path / "clusters.dat", **SURVEY | options)

    return observe


def suggested_select(error):
    return tomllib.loads(str(error.value).splitlines()[-1])["select"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (IN_ORDER, {}),
        ("XI Z\n" + SWAPPED, {}),
        ("xi [sigma] z [-]\n" + SWAPPED, {}),
        ("xi z\nsigma none\n" + SWAPPED, {}),
        ("# xi z\n# second release\n" + SWAPPED, {}),
        ("# second release\n" + IN_ORDER, {}),
        ("# second release\n" + IN_ORDER, {"columns": ["z", "xi"]}),
        ("# z redshift\n# xi significance\n" + IN_ORDER, {"columns": [0, 1]}),
        ("mass,xi,z\n,5,0.3\n3,8,1.32\n", {}),
        ("a 0.3 5\nb 1.32 8\n", {}),
        (SWAPPED, {"columns": [1, 0]}),
        (IN_ORDER, {"columns": ["z", "xi"]}),
        ("snr redshift\n" + SWAPPED, {"columns": ["redshift", "SNR"]}),
        ("xi z\n" + SWAPPED, {"columns": ["xi", "z"]}),
        ("xi redshift\n" + SWAPPED, {"columns": ["xi", "redshift"]}),
        (IN_ORDER + "0 9\n", {"select": {"Z": (0.3, 1.32)}}),
        (IN_ORDER + "0 9\n", {"select": {"0": (0.3, 1.32)}}),
        ("a b\n" + SWAPPED + "9 0\n", {"columns": ["b", "a"], "select": {"z": (0.3, 2)}}),
        ("z,xi,ok\n0.3,5,1\n,,0\n1.32,8,1\n", {"select": {"z": (0, 2), "ok": (1, 1)}}),
    ],
)
def test_columns_and_rows_follow_the_simulator(observe, text, options):
    observed = observe(text, **options)
    assert (observed.data.tolist(), observed.columns) == (ROWS, ("z", "xi"))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("redshift snr\n" + IN_ORDER, {}, "no column 'z', 'xi'.*set `columns`"),
        ("# xi redshift\n" + SWAPPED, {}, "no column 'z'"),
        ("1 2 3\n", {}, r"3 columns of numbers.*columns = \[0, 1\]"),
        ("1\n2\n", {}, "1 column of numbers, but the simulator returns 2"),
        ("z z xi\n1 2 6\n", {}, "more than one column called 'z'"),
        ("xi z\n5 0.3 1\n6 0.4 2\n", {}, "the header has 2 names"),
        (IN_ORDER, {"columns": [0]}, "picks 1 column"),
        (IN_ORDER, {"columns": []}, "is empty"),
        (IN_ORDER, {"columns": [0, 0]}, "twice"),
        (IN_ORDER, {"columns": [1, 2]}, "no column 2.*count from 0"),
        (IN_ORDER, {"columns": ["a", "b"]}, "has no header"),
        ("redshift xi\n" + IN_ORDER, {"columns": ["redshfit", 1]}, "Did you mean 'redshift'"),
        ("id xi\na 5\n", {"columns": [0, 1]}, "holds no numbers"),
        (IN_ORDER, {"select": {"z": (2, 1)}}, r"Write \[low, high\]"),
        (IN_ORDER, {"select": {"z": (2, 3)}}, "keeps none.*from 0.3 to 1.32"),
        ("z,xi,ok\n0.5,6,1\n0.5,6,x\n", {"select": {"ok": (1, 1)}}, "line 3.*not a number"),
        ("z,xi,id\n0.5,6,a\n", {"select": {"id": (1, 1)}}, "'a' is not a number"),
        (SWAPPED, {}, "2 of the 2 rows.*order of the columns"),
    ],
)
def test_mismatches_name_the_fix(observe, text, options, message):
    with pytest.raises(InputError, match=message):
        observe(text, **options)


def test_one_column_is_a_vector_whatever_it_is_called(observe):
    observed = observe("height\n1\n2\n", expected=["x"], ranges=None)
    assert observed.data.tolist() == [1, 2]
    assert observed.notes == ("took the columns headed 'height' as x",)


def test_the_suggested_select_keeps_the_users_own_cuts(observe):
    text = "red shift,xi,q flag\n0.3,5,1\n0.1,6,1\n0.5,6,0\n1.32,8,1\n0.5,99,1\n"
    columns = ["red shift", "xi"]
    with pytest.raises(InputError, match=r"1 of the 3 rows.*line 3") as error:
        observe(text, columns=columns, select={"q flag": (1, 1), "XI": (0, 50)})
    select = suggested_select(error)
    assert select == {"q flag": [1, 1], "XI": [5, 50], "z": [0.3, 1.32]}
    assert observe(text, columns=columns, select=select).data.tolist() == ROWS


def test_the_south_pole_candidates_need_the_surveys_cuts(reference):
    path = reference / "sz" / "spt_sz_2500d.dat"
    with pytest.raises(InputError, match="358 of the 677 rows") as error:
        read_observed(path, **SURVEY)
    assert str(error.value).endswith("select = { z = [0.3, 1.32], xi = [5, inf] }")
    observed = read_observed(path, select=suggested_select(error), **SURVEY)
    assert (observed.data.shape, observed.rows_read) == ((319, 2), 677)
    assert observed.notes == ("select kept 319 of 677 rows",)


def test_every_row_of_the_papers_catalogue_counts(reference):
    path = reference / "sz" / "paper_catalogue.dat"
    observed = read_observed(path, **SURVEY)
    assert observed.rows_read == 671
    assert np.array_equal(observed.data, np.loadtxt(path))
