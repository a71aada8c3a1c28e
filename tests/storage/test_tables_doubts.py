"""Files that can be misread give the right numbers, or a question that an option answers."""

import pytest

from abcframe.errors import InputError
from abcframe.storage.tables import read_observed

YEARS = "region,2019,2020,2021\nnorth,5,7,9\nsouth,6,8,11\n"
POINTS = "day;cases\n1;980\n2;1.250\n3;12.310\n"
BLQ = "sample,conc\nA,BLQ\nB,BLQ\nC,4.5\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "data").write_text(text, encoding="utf-8")
        return read_observed(tmp_path / "data", **options).data.tolist()

    return read


@pytest.mark.parametrize("delimiter", [";", "\t", "|"])
@pytest.mark.parametrize("separator", [" ", "\u00a0", "\u202f", "\u2009", "'", "’", "."])
@pytest.mark.parametrize("header", ["site;mass\n", ""])
def test_thousands_separators(read, delimiter, separator, header):
    text = (header + "A;980,5\nB;1_204,5\nC;2_310_000,25\n").replace("_", separator)
    assert read(text.replace(";", delimiter)) == [980.5, 1204.5, 2310000.25]


@pytest.mark.parametrize(
    ("text", "options", "data"),
    [
        ("pi;theta;n\n0,5;3,75;1 420\n", {}, [[0.5, 3.75, 1420]]),
        ("mass\n1,204.5\n2,310.5\n", {}, [1204.5, 2310.5]),
        ("Survey,,\nid,a,b\nx,1,2\n", {}, [[1, 2]]),
        ("a,b\n1 420,2\n1 500,3\n", {}, [[1420, 2], [1500, 3]]),
        ("mass\n980,5\n1.204,5\n", {}, [980.5, 1204.5]),
        ("z xi\n1 0.31 5.25\n2 0.45 7.5\n", {}, [[0.31, 5.25], [0.45, 7.5]]),
        ("xi z\nA 5 0.3\nB 7 0.4\n", {"expected": ["z", "xi"]}, [[0.3, 5], [0.4, 7]]),
        (YEARS, {"header": True}, [[5, 7, 9], [6, 8, 11]]),
        (YEARS, {"header": True, "columns": ["2021"]}, [9, 11]),
        (YEARS, {"header": False, "columns": [1]}, [2019, 5, 6]),
        ("t,0.1,0.2\n0,5,7\n", {"header": True}, [[0, 5, 7]]),
        (POINTS, {"decimal": ",", "columns": [1]}, [980, 1250, 12310]),
        (POINTS, {"decimal": ".", "columns": [1]}, [980, 1.25, 12.31]),
        ("1.250 2.310\n3.125 4.000\n", {}, [[1.25, 2.31], [3.125, 4]]),
        ("a;b\n1.250;0.5\n980;2\n", {}, [[1.25, 0.5], [980, 2]]),
        ("t,conc\nh,mg/L\n1,2\n", {}, [[1, 2]]),
        ("1 2 3\n4 5 6\n7 8 9\n", {}, [[1, 2, 3], [4, 5, 6], [7, 8, 9]]),
        ("1900 30 4\n1901 47 6\n", {}, [[1900, 30, 4], [1901, 47, 6]]),
        ("x,remark\n1,\n2,\n", {}, [1, 2]),
        ("x,tags\n1,a;2\n3,b;4\n", {}, [1, 3]),
        ("# xi z\n1 2 3\n", {"header": False}, [[1, 2, 3]]),
    ],
)
def test_right_values(read, text, options, data):
    assert read(text, **options) == data


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (YEARS, {}, "line 1.*header = true"),
        ("2019;2020\n5;7\n6;8\n", {}, "header = true"),
        ("leaf,400,450,500\na,0.1,0.5,0.2\nb,0.3,0.4,0.9\n", {}, "header = true"),
        ("rat,0,1,5,24\nr1,0.1,2.5,1.2,0.3\nr2,0.3,2.4,0.9,0.1\n", {}, "header = true"),
        ("id,0.5,2\na,7,1\nb,8,3\n", {}, "header = true"),
        (",2019,2020\na,7,1\nb,8,3\n", {}, "header = true"),
        (POINTS, {}, "line 3.*thousands separator"),
        ("cases\n980\n1.251\n", {}, "line 3.*thousands separator"),
        (BLQ, {}, "line 2.*'BLQ' is not a number"),
        (BLQ, {"columns": ["conc"]}, "line 2.*'BLQ' is not a number"),
        (BLQ.replace(",", " "), {}, "line 2.*'BLQ' is not a number"),
        ("a,b\nND,trace\n1,2\n", {}, "line 2.*'ND' is not a number"),
        ("a,b\n[s],[m]\nn.d.,<LOD\n1,2\n", {}, "line 3"),
        ("x\npending\n1\n", {}, "line 2"),
        ("x y\nno data today\n1 2\n", {}, "line 2"),
        ("pi,theta\nNA,3.75\n", {}, "line 2, column 'pi': the value is missing"),
        ("pi,theta\n,3.75\n", {}, "line 2, column 'pi': the value is missing"),
        ("pi,theta\nNA,3.75\nNA,2\n", {}, "line 2, column 'pi': the value is missing"),
        ("#name z mb bias\nA 0.5 22.9\n", {"columns": ["z", "mb"]}, "line 1.*4 names.*3 values"),
        ("# xi z m\n5 0.3\n", {"expected": ["z", "xi"]}, "line 1.*3 names"),
        ("mass\n1 204\n2 310\n", {}, "1 name"),
        ("mass\n1 204,5\n2 310,5\n", {}, "1 name|decimal comma"),
        ("id,c\nA,<5\nB,BLQ\nC,4.5\n", {}, "line 2"),
        ("site;cost\nA;$1,204\nB;$2,310\n", {}, "no table of numbers|not a number"),
    ],
)
def test_questions_and_faults(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)
