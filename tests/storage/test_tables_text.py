import numpy as np
import pytest

from abcframe.errors import InputError
from abcframe.storage.tables import decode, parse_table, read_observed, read_table

CLEAN = [[0.5, 6.25], [-1.125, 1500.0], [2.0, 0.001]]
BODY = "0.5 6.25\n-1.125 1500\n2 0.001\n"
CSV, TABS = BODY.replace(" ", ","), BODY.replace(" ", "\t")
EUROPEAN = BODY.replace(" ", ";").replace(".", ",")


def each_line(template, body):
    return "".join(template.format(line, i=i) + "\n" for i, line in enumerate(body.splitlines()))


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        path = tmp_path / "data.txt"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_observed(path, **options)

    return read


HEADED = {
    "spaces": "z xi\n" + BODY,
    "commas": "z,xi\n" + CSV,
    "commas and spaces": "z, xi\n" + CSV.replace(",", ", "),
    "tabs": "z\txi\n" + TABS,
    "doubled tabs": "z\txi\n" + TABS.replace("\t", "\t\t"),
    "decimal commas": "z;xi\n" + EUROPEAN,
    "comment": "# A survey\n# z xi\n#\n" + BODY,
    "comment over commas": "# z xi\n" + CSV,
    "comment with commas": "#z, xi\n" + BODY,
    "comment with a lead-in": "% columns: z xi\n" + BODY,
    "title": "Cluster survey\nRelease 2024\n\nz xi\n" + BODY,
    "padded title": "Cluster survey,\n,\nz,xi\n" + CSV,
    "units": "z,xi\n[-],[sigma]\n" + CSV,
    "rule": "z    xi\n---- ----\n" + BODY,
    "markdown": "| z | xi |\n|---|---|\n" + each_line("| {} |", BODY.replace(" ", " | ")),
    "sep line": "sep=;\nz;xi\n" + EUROPEAN,
    "trailing delimiters": "z,xi\n" + each_line("{},", CSV),
    "quoted": '"z","xi"\n"0,5","6,25"\n"-1,125","1500"\n"2","0,001"\n',
    "text": "name,z,xi\n" + each_line("Abell 274{i} b,{}", CSV),
    "text between tabs": "name\tz\txi\n" + each_line("Abell 274{i}\t{}", TABS),
    "quoted text": "z,xi,note\n" + each_line('{},"a, ""b"" # c"', CSV),
    "quoted text between spaces": "name z xi\n" + each_line("'Abell {i}' {}", BODY),
    "text with a hash": "name,z,xi\n" + each_line("field #b,{}", CSV),
    "text over two lines": "z,xi,note\n" + each_line('{},"one\ntwo"', CSV),
    "aligned text": "name     z  xi\n" + each_line("El Gordo  {}", BODY.replace(" ", "  ")),
    "coordinates and dates": "ra,day,z,xi\n" + each_line("00 14 21.2,01.02.2024,{}", CSV),
    "data frame index": ",z,xi\n" + each_line("{i},{}", CSV),
    "R row names": '"z" "xi"\n' + each_line('"{i}" {}', BODY),
}
BARE = {
    "spaces": each_line("  {}   ", BODY),
    "commas": CSV,
    "tabs and spaces": "0.5\t6.25\n-1.125 1500\n2 \t 0.001",
    "no-break spaces": BODY.replace(" ", "\u00a0"),
    "decimal commas": BODY.replace(".", ","),
    "semicolons": EUROPEAN,
    "title": "The 2024 cluster survey\n" + BODY,
    "settings above": "Survey: SPT\nN = 3\n" + BODY,
    "title above text": "Clusters\n" + each_line("a\t{}", TABS),
    "blank rows": each_line("{}\n,\n  ", CSV),
    "comments": each_line("{}  # seen twice, in 2012\n! checked by eye", BODY),
    "quoted decimal commas": '"0,5", "6,25"\n"-1,125", "1500"\n"2", "0,001"\n',
    "Fortran": "5.0D-01 0.625d+01\n-0.1125+001 1.5D3\n+2. 1E-3\n",
    "thousands": '0.5,6.25\n−1.125,"1,500.0"\n2,0.001\n',
    "European thousands": "0,5;6,25\n-1,125;1.500,0\n2;0,001\n",
    "spaced thousands": "0,5;6,25\n-1,125;1\u202f500\n2;0,001\n",
}


@pytest.mark.parametrize("form", HEADED)
def test_forms_with_a_header(read, form):
    observed = read(HEADED[form])
    assert (observed.data.tolist(), observed.columns) == (CLEAN, ("z", "xi"))


@pytest.mark.parametrize("form", BARE)
def test_forms_without_a_header(read, form):
    observed = read(BARE[form])
    assert (observed.data.tolist(), observed.columns, observed.rows_read) == (CLEAN, None, 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("z,xi\n1.5,\n2.5,3\n", "line 2, column 'xi': the value is missing"),
        ("NA NA\n1 2\n", "line 1, column 0: the value is missing"),
        ("a,,\nb,1,2\nc,3,4\n", "line 1, column 1: the value is missing"),
        ("z,xi\n1,2\n#N/A,3\n", "line 3, column 'z': the value is missing"),
        ("1\t2\n\n3\t#DIV/0!\n", "line 3, column 1: the value is missing"),
        ('x\n1\n""\n2\n', "line 3, column 'x': the value is missing"),
        ("1 2\n3 nan\n4 nan\n", "line 2.*missing.*Also at fault: line 3"),
        ("1 2\n3 1e999\n", "line 2.*not finite"),
        ("1 2\n3 1_0\n", "line 2.*'1_0' is not a number"),
        ("1.5x\n2\n3\n", "line 1.*'1.5x' is not a number"),
        ("x\n<5\n2\n3\n", "line 2.*'<5' is not a number"),
        ("x\nabout 0.6\n2\n3\n", "line 2"),
        ("1 5.5%\n2 6.5%\n", "line 1.*'5.5%' is not a number"),
        ("1 2\n3 4\nz xi\n5 6\n", "line 3.*'z' is not a number"),
        ("1\n2 3\n4 5\n", "line 1.*has 1 value, but other rows have 2"),
        ("1 2 odd\n2 3\n4 5\n", "line 1.*has 3 values"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3.*has 3 values"),
        ("z,xi\n0,5,6,25\n1,5,7,25\n", "line 1: the header has 2 names, but the rows have 4"),
        ('a,b\n1,"x\n2,y\n', "line 2: a quote"),
        ("n,x\na,1\nb,2\nTotal,3\n", "line 4.*total"),
        ("1,5\n2,25\n", "line 1.*decimal comma, or two cells"),
        ("NGC 1,5\nNGC 2,25\n", "line 1.*decimal comma, or two cells"),
        ("1,500\t2\n2,250\t3\n", "line 1.*decimal comma or a thousands separator"),
        ("1.5;2\n2,5;3\n", "line 2.*'2,5' has a comma, while '1.5'"),
        ("0,1\n0.5,6.0\n1.5,7.0\n", "line 1.*header that numbers the columns"),
        ("Dear reader,\nthere is no table.\n", "no table of numbers"),
        ("z xi\n", "no rows"),
        ("# nothing\n", "no rows"),
        (" \n", "is empty"),
    ],
)
def test_faults_and_ambiguities_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "options", "data"),
    [
        ("1,5\n2,25\n", {"decimal": ","}, [1.5, 2.25]),
        ("1,5\n2,25\n", {"decimal": "."}, [[1, 5], [2, 25]]),
        ("1,5\n2,25\n", {"expected": ["a", "b"]}, [[1, 5], [2, 25]]),
        ("NGC 1,5\n", {"decimal": ","}, [1.5]),
        ("NGC 1,5\n", {"decimal": "."}, [5]),
        ("x\n1,5\n2\n", {}, [1.5, 2]),
        ("a,b\n1,5\n", {}, [[1, 5]]),
        ("1,500\t2\n", {"decimal": ","}, [[1.5, 2]]),
        ("1,500\t2\n", {"decimal": "."}, [[1500, 2]]),
        ("1.500;2,5\n", {"decimal": ","}, [[1500, 2.5]]),
        ("1,500;2,5\n", {"columns": [0]}, [1.5]),
    ],
)
def test_what_settles_a_comma(read, text, options, data):
    assert read(text, **options).data.tolist() == data


def test_a_declared_decimal_mark_is_enforced(read):
    with pytest.raises(InputError, match="does not fit the table's decimal mark"):
        read("1.5;2\n", decimal=",")
    with pytest.raises(InputError, match="decimal must be"):
        read(BODY, decimal="comma")


def test_a_lone_header_that_may_be_a_mistyped_number_is_noted(read):
    assert "line 1 as the header: '1.O'" in read("1.O\n2.0\n3.0\n").notes[0]
    assert read("mass\n2.0\n3.0\n").notes == ()


def test_everything_skipped_is_noted(read):
    assert read("My survey\nid,z,xi\na,1,2\n#b,3,4\n,,\nc,5,6\n").notes == (
        "skipped line 1, above the rows: 'My survey'",
        "skipped 1 commented-out row, from line 4",
        "skipped 1 row of empty cells, from line 5",
        "kept 2 of 3 columns, leaving out column 'id' (no numbers)",
    )
    assert read("x\n\n1\n\n2\n").notes == ("skipped 2 blank lines among the values",)
    assert read("Heights\n\nx\n1\n").notes[-1] == "took line 3 as the header: 'x'"
    assert read("# z xi\n" + BODY).notes == ()


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_encodings_and_line_ends(mark, codec):
    raw = f"{mark}ξ = 1\r\nb = 2\rc = 3\n".encode(codec)
    assert decode(raw, "run.toml") == "ξ = 1\nb = 2\nc = 3\n"


@pytest.mark.parametrize(
    ("codec", "name"),
    [("cp1252", "Größe"), ("mac_roman", "Größe"), ("cp1251", "масса"), ("shift_jis", "質量")],
)
def test_code_pages_give_the_numbers_and_if_named_the_header(read, codec, name):
    raw = f"z,{name}\n{CSV}".encode(codec)
    assert read(raw).data.tolist() == CLEAN
    assert read(raw, encoding=codec).columns == ("z", name)


@pytest.mark.parametrize(
    ("raw", "encoding", "message"),
    [
        (b"a\n\xe9\n", "utf-8", "line 2: this is not utf-8"),
        (b"a", "klingon", "not a known text encoding"),
        ("abc".encode("utf-16")[:-1], None, "not utf-16"),
        (bytes(range(256)), None, "binary"),
    ],
)
def test_undecodable_bytes(raw, encoding, message):
    with pytest.raises(InputError, match=message):
        decode(raw, "run.toml", encoding)


@pytest.mark.parametrize(
    ("raw", "shape"),
    [(b"", (0, 0)), (b"\n# none\n", (0, 0)), (b"z,xi\n", (0, 2)), (b"7", (1, 1)), (b"1,5", (1, 2))],
)
def test_program_output_may_be_small_or_empty(raw, shape):
    assert parse_table(raw, "output").numbers().shape == shape


def test_non_finite_values_pass_only_on_request():
    table = parse_table(b"1 nan\n-inf 2\n", "output")
    np.testing.assert_array_equal(table.numbers(finite=False), [[1, np.nan], [-np.inf, 2]])
    with pytest.raises(InputError, match="output, line 1"):
        table.numbers()
    with pytest.raises(InputError, match="line 2"):
        parse_table(b"1 2\n3 oops\n", "output").numbers(finite=False)


def test_a_long_chain_reads_exactly_by_name(tmp_path):
    chain = np.random.default_rng(0).normal(size=(30_000, 4))
    np.savetxt(tmp_path / "chain.txt", chain, header="weight minuslogpost m M")
    table = read_table(tmp_path / "chain.txt")
    assert table.names == ("weight", "minuslogpost", "m", "M")
    assert np.array_equal(table.numbers(["M", "m", "Weight", 1]), chain[:, [3, 2, 0, 1]])
