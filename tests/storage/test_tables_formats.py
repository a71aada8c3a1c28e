"""The formats that go to a library's reader."""

import sys

import numpy as np
import pytest

from abcframe.errors import InputError
from abcframe.storage.tables import read_observed

Z, XI = [0.31, 0.45, 0.6], [5.25, 7.5, 6.125]
ROWS, NAMES = np.transpose([Z, XI]).tolist(), {"expected": ["z", "xi"]}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def rows(path, **options):
    return read_observed(path, **options).data.tolist()


@pytest.mark.parametrize("form", ["ipac", "mrt", "fixed_width", "fixed_width_two_line"])
def test_text_that_astropy_writes(path, form):
    table = pytest.importorskip("astropy.table").Table({"id": ["a", "b", "c"], "xi": XI, "z": Z})
    table.write(str(path), format=f"ascii.{form}")
    assert rows(path, **NAMES) == ROWS


@pytest.mark.parametrize(
    "header", ["#   1 XI  Significance\n#   2 Z  Redshift\n", "# Column 0: xi\n# Column 1: z\n"]
)
def test_numbered_comments_name_the_columns(path, header):
    pytest.importorskip("astropy")
    path.write_text(header + "5.25 0.31\n7.5 0.45\n6.125 0.6\n")
    assert rows(path, **NAMES) == ROWS


@pytest.mark.parametrize(
    "header", ["name    z     xi    mass\n", "# id    z     xi    mass\n", "\n"]
)
def test_blanks_in_fixed_width_are_missing(path, header):
    pytest.importorskip("astropy")
    path.write_text(
        header + "A     0.31  5.25      \nB     0.45         1.2\nC     0.60  6.12      \n"
    )
    with pytest.raises(InputError, match=r"line 2.*missing.*line 3, line 4"):
        rows(path)
    expected = [[0.31, 5.25, np.nan], [0.45, np.nan, 1.2], [0.6, 6.12, np.nan]]
    np.testing.assert_array_equal(rows(path, missing="mask"), expected)


def test_a_workbook(path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["Our survey"], [], ["id", "xi", "z"], *zip('a"c', XI, Z, strict=True)]:
        book.active.append(row)
    book.create_sheet("empty")
    book.save(path)
    assert rows(path, **NAMES) == ROWS
    other = book.create_sheet("Other")
    for row in [["a", "b"], [1, 2], [3, "#DIV/0!"]]:
        other.append(row)
    book.save(path)
    with pytest.raises(InputError, match="2 sheets: 'Sheet', 'Other'"):
        rows(path)
    assert rows(path, table="Sheet", **NAMES) == ROWS
    with pytest.raises(InputError, match="sheet 'Other', line 3, column 'b': the value is missing"):
        rows(path, table="other")


def test_parquet(path):
    pytest.importorskip("pyarrow")
    pandas = pytest.importorskip("pandas")
    days = pandas.date_range("2020-03-01", periods=3)
    pandas.DataFrame({"day": days, "xi": XI, "z": Z}, index=[7, 3, 9]).to_parquet(path)
    observed = read_observed(path, index="day")
    assert (observed.columns, observed.data[:, ::-1].tolist()) == (("xi", "z"), ROWS)
    assert str(observed.index.values[2]) == "2020-03-03"


def test_hdf5(path):
    with pytest.importorskip("h5py").File(path, "w") as file:
        file["rows"], file["survey/xi"], file["survey/z"] = ROWS, XI, Z
    with pytest.raises(InputError, match=r'3 arrays.*table = "rows"'):
        rows(path)
    assert rows(path, table="/rows") == rows(path, table="survey", **NAMES) == ROWS
    with pytest.raises(InputError, match="Did you mean 'rows'"):
        rows(path, table="rwos")


def test_npz(tmp_path):
    np.savez(path := tmp_path / "data.npz", ROWS)
    assert rows(path) == ROWS
    np.savez_compressed(path, xi=XI, z=Z, seed=1)
    assert (rows(path, **NAMES), rows(path, table="z")) == (ROWS, Z)
    with pytest.raises(InputError, match="3 arrays"):
        rows(path)
    np.savez(path, np.array([{}]))
    with pytest.raises(InputError, match="pickled"):
        rows(path)


def test_a_fits_extension_can_be_picked(path):
    fits = pytest.importorskip("astropy.io.fits")
    images = [fits.PrimaryHDU(np.array(Z)), fits.ImageHDU(np.array(XI), name="XI")]
    fits.HDUList(images).writeto(path)
    assert (rows(path), rows(path, table="xi")) == (Z, XI)


@pytest.mark.parametrize(
    ("start", "module", "extra"),
    [(b"PAR1\x15", "pyarrow.parquet", "parquet"), (b"\x89HDF\r\n", "h5py", "hdf5")],
)
def test_a_damaged_file_and_a_missing_library(path, monkeypatch, start, module, extra):
    pytest.importorskip(module)
    path.write_bytes(start + bytes(50))
    with pytest.raises(InputError, match="damaged"):
        rows(path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(
        InputError, match=rf"\[{extra}\]: pip install '{module.split('.')[0]}>=[\d.]+'$"
    ):
        rows(path)
