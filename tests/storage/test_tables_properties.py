import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abcframe.errors import InputError
from abcframe.storage.tables import parse_table

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)
finite = st.floats(allow_nan=False, allow_infinity=False)


@st.composite
def tables(draw, least=1):
    width = draw(st.integers(least, 4))
    row = st.lists(finite, min_size=width, max_size=width)
    return draw(st.lists(row, min_size=2 * least - 1, max_size=6))


@seeded
@given(tables(), st.data())
def test_every_form_gives_the_same_bits(rows, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    delimiter, quote = pick(" ", "   ", "\t", ";", ",", ", ", "|"), pick("", '"')
    mark = "." if "," in delimiter and not quote else pick(".", ",")
    exponent = pick("e", "E", "D")
    cells = [[f"{x:.17e}".replace(".", mark).replace("e", exponent) for x in row] for row in rows]
    names = [f"c{index}" for index in range(len(rows[0]))]
    if text_column := pick(False, True):
        names.append("label")
        cells = [[*row, "Größe"] for row in cells]
    lines = [delimiter.join(quote + cell + quote for cell in row) for row in cells]
    # Only a header tells a lone decimal comma from a delimiter.
    header = pick("", "# ", None) if len(rows[0]) > 1 or mark == "." else ""
    if header is not None:
        lines.insert(0, header + delimiter.join(names))
        lines.insert(0, pick("", "Results of the second observing season in 2024"))
    lines.insert(data.draw(st.integers(0, len(lines))), pick("", "# seen on one of the 3 nights"))
    raw = pick("\n", "\r\n", "\r").join([*lines, ""])
    raw = raw.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"))
    table = parse_table(raw, "table")
    assert table.numbers(range(len(names) - text_column)).tobytes() == np.array(rows).tobytes()
    assert header is None or table.names == tuple(names)


@seeded
@given(
    tables(least=2),
    st.sampled_from([" ", ",", "\t", ";"]),
    st.sampled_from(["", "NA", "nan", "#N/A", "-", "1.2.3", "x", "1.5 2.5"]),
    st.booleans(),
    st.data(),
)
def test_a_spoilt_cell_is_reported_by_its_line(rows, delimiter, spoilt, header, data):
    cells = [[f"{x:.17e}" for x in row] for row in rows]
    row = data.draw(st.integers(0, len(rows) - 1))
    cells[row][data.draw(st.integers(0, len(rows[0]) - 1))] = spoilt
    if header:
        cells.insert(0, list("abcd"[: len(rows[0])]))
    with pytest.raises(InputError, match=rf"table, line {row + 1 + header}\b"):
        parse_table("\n".join(map(delimiter.join, cells)).encode(), "table").numbers()


@seeded
@given(st.binary() | st.text("019.,;\t \n\n\"'#-eDx|=").map(str.encode))
def test_any_bytes_give_numbers_or_a_message(raw):
    try:
        table = parse_table(raw, "table")
        data = table.numbers()
    except InputError as error:
        assert str(error).startswith("table")
    else:
        assert len(data) == table.rows
        assert np.isfinite(data).all()
