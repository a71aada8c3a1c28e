import numpy as np

from abcframe.protocols import Parameter
from abcframe.storage.formats import csv_rows, parse_points, points_csv

LABELS = ("x,y", 'q"r', "l\nm", "c\rd", "a\r\nb", "\n\n", " s ", "", "é#", 1, 2.5, True)
NUMBERS = [np.nan, np.inf, -np.inf, 5e-324, 1e22, 0.0, -0.0, 1 / 3, 0.1, 1e-7, 2.0**70, -1.5]


def test_awkward_labels_and_numbers_round_trip():
    parameters = [
        Parameter('a,"b'),
        Parameter("#c", "category", values=LABELS),
        Parameter("i", "integer"),
    ]
    points = np.column_stack([np.random.default_rng(1).normal(size=12), *[np.arange(12)] * 2])
    content = points_csv(parameters, points, {"more": NUMBERS})
    header, *rows = csv_rows(content)
    assert header == ['a,"b', "#c", "i", "more"]
    assert [row[1:3] for row in rows] == [[str(label), str(i)] for i, label in enumerate(LABELS)]
    found, more = parse_points(content, parameters)
    assert (found.tobytes(), more.tobytes()) == (points.tobytes(), np.array(NUMBERS).tobytes())


def test_text_columns_are_quoted():
    content = points_csv([Parameter("a")], np.zeros((2, 1)), {"error": ["", 'no, "never"']})
    assert content == b'a,error\n0.0,\n0.0,"no, ""never"""\n'


def test_numbers_are_spelt_as_python_spells_them():
    rng = np.random.default_rng(1)
    wide = 10 ** rng.uniform(-7, 18, 20_000) * rng.choice([-1, 1], 20_000)
    halves = rng.integers(1, 2**22, 5000) / 2.0 ** rng.integers(0, 34, 5000)
    edges = np.append(2.0 ** np.arange(-20, 60), 10.0 ** np.arange(-7, 18))
    values = np.hstack([wide, wide.astype("f4"), halves, edges, np.nextafter(edges, 0), NUMBERS])
    lines = points_csv([], np.empty((len(values), 0)), {"x": values}).decode().splitlines()
    assert lines[1:] == list(map(repr, values.tolist()))
    assert points_csv([], np.empty((0, 0)), {"x": np.empty(0)}) == b"x\n"
