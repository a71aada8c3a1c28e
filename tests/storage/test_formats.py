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
