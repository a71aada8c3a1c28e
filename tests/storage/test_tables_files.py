import bz2
import gzip
import lzma
import sys
import zipfile

import numpy as np
import pytest

from abcframe.errors import InputError
from abcframe.storage.tables import parse_table, read_observed, read_table
from abcframe.storage.tables.limits import LIMITS

DATA = np.array([[0.1, 6.25], [1 / 3, 1e-300], [2.0, 7.0]])
ASTRO = pytest.mark.parametrize("form", ["fits", "ascii.ecsv", "votable"])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.npy"


@pytest.fixture
def astro_table():
    table = pytest.importorskip("astropy.table").Table
    return table({"name": ["a b", "c", "d"], "XI": DATA[:, 1], "Z": DATA[:, 0]}, masked=True)


@pytest.mark.parametrize(
    ("array", "shape"),
    [
        (DATA, (3, 2)),
        (np.asfortranarray(DATA.astype(">f4")), (3, 2)),
        (DATA[:, :1], (3,)),
        (np.arange(4), (4,)),
        (np.array(2.5), (1,)),
        (np.arange(24).reshape(2, 3, 4), (2, 3, 4)),
    ],
)
def test_npy_arrays(path, array, shape):
    np.save(path, array)
    data = read_observed(path).data
    assert data.dtype == np.float64
    assert np.array_equal(data, array.reshape(shape))


def test_npy_records_have_names_and_vector_cells_spread_out(path):
    np.save(path, np.array([("a", 1, [2, 3])], dtype=[("id", "U1"), ("n", "i4"), ("v", "f8", 2)]))
    observed = read_observed(path)
    assert (observed.columns, observed.data.tolist()) == (("n", "v[0]", "v[1]"), [[1, 2, 3]])


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (np.array([{}, 1]), {}, "pickled"),
        (np.array([1j]), {}, "not real numbers"),
        (np.array([1, np.nan]), {}, "row 2.*missing"),
        (np.empty((0, 2)), {}, "no rows"),
        (np.full((2, 2, 2), np.nan), {}, r"\[0, 0, 0\] is missing"),
        (np.ones((2, 2, 2)), {"columns": [0]}, "no columns to pick"),
    ],
)
def test_unusable_npy_arrays(path, array, options, message):
    np.save(path, array)
    with pytest.raises(InputError, match=message):
        read_observed(path, **options)


@pytest.mark.parametrize("length", [7, 40, -8])
def test_a_cut_npy_file_is_called_damaged(path, length):
    np.save(path, DATA)
    with pytest.raises(InputError, match="damaged"):
        parse_table(path.read_bytes()[:length], "output")


@ASTRO
def test_astronomical_formats(path, astro_table, form):
    astro_table.write(str(path), format=form)
    assert np.array_equal(read_observed(path, expected=["z", "xi"]).data, DATA)
    assert read_observed(path).columns == ("XI", "Z")


@ASTRO
def test_masked_values_are_missing(path, astro_table, form):
    astro_table["n"] = np.ma.array([1, 2, 3], mask=[False, True, False])
    astro_table.write(str(path), format=form)
    with pytest.raises(InputError, match="row 2, column 'n': the value is missing"):
        read_observed(path)


@ASTRO
def test_cut_astronomical_files_are_refused(path, astro_table, form):
    astro_table.write(str(path), format=form)
    raw = path.read_bytes()
    with pytest.raises(InputError, match="cannot be read as"):
        parse_table(raw[: 5770 if form == "fits" else len(raw) // 2], "output")


def test_a_fits_image_keeps_its_shape(path):
    cube = np.arange(8.0).reshape(2, 2, 2)
    pytest.importorskip("astropy.io.fits").writeto(path, cube)
    assert np.array_equal(read_observed(path).data, cube)
    with pytest.raises(InputError, match="not a table"):
        read_table(path)


def test_a_votable_does_not_pull_in_other_files(path):
    pytest.importorskip("astropy")
    path.write_text(f'<VOTABLE><STREAM href="{path.with_name("rows").as_uri()}"/></VOTABLE>')
    with pytest.raises(InputError, match="linked file"):
        read_table(path)


def test_without_astropy_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "astropy.io", None)
    with pytest.raises(InputError, match=r"ECSV.*abcframe\[astro\]"):
        parse_table(b"# %ECSV 1.0\n", "output")


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compressed_files(module):
    raw = module.compress(b"z,xi\n1.5,2\n")
    assert parse_table(raw, "output").numbers().tolist() == [[1.5, 2]]
    with pytest.raises(InputError, match="cannot be unpacked"):
        parse_table(raw[:-10], "output")


def test_what_is_not_a_table_file(path):
    np.savez(path.with_suffix(".npz"), DATA)
    with zipfile.ZipFile(path.with_name("other.zip"), "w") as archive:
        archive.writestr("a.csv", "1")
    with pytest.raises(InputError, match="zip archive"):
        read_table(path.with_name("other.zip"))
    with pytest.raises(InputError, match=r"does not exist. Did you mean 'data.npz'"):
        read_table(path)
    with pytest.raises(InputError, match="is a folder"):
        read_table(path.parent)
    with pytest.raises(InputError, match="cannot be read"):
        read_table(path.with_suffix(".npz") / "inside")


@pytest.mark.parametrize("unit", LIMITS)
def test_each_limit_is_enforced_and_stated(path, monkeypatch, unit):
    monkeypatch.setitem(LIMITS, unit, 100)
    path.write_bytes(gzip.compress((b"1 " * 101 + b"\n") * 101))
    with pytest.raises(InputError, match=f"too large: the limit is 100 {unit}"):
        read_table(path)


def test_a_quoted_name_with_a_space_is_one_name_beside_row_labels(tmp_path):
    path = tmp_path / "table.txt"
    path.write_text('"name" "Flux (Jy)" "t"\n0 "a" 1.5 1.0\n1 "b" 2.5 2.0\n')
    observed = read_observed(path)
    assert observed.columns == ("Flux (Jy)", "t")
    assert observed.data.tolist() == [[1.5, 1.0], [2.5, 2.0]]
