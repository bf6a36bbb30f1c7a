"""What detectors give, and what becomes of it: the path that is drawn, or the warning."""

import numpy as np

NAN = np.nan
BOX = "M10 20H30V40H10Z"
TRIANGLE = "M1 2h0L30 4L5 60L1 2"
CORNERS = np.int32([[1, 2], [30, 4], [5, 60]])

DRAWN = [
    ("boxes", [10, 20, 30, 40], BOX),
    ("boxes", np.float32([[[10, 20, 30, 40]], [[NAN] * 4]]), BOX),
    ("boxes", [(10, 20, 30, 40, NAN, "cat"), None, ()], BOX),
    ("boxes", {"xyxy": np.float32([[10, 20, 30, 40]]), "score": np.float32([0.5])}, BOX),
    ("boxes", np.zeros((0, 4)), ""),
    ("points", [7, 8], "M7 8h0"),
    ("points", np.float32([[[7, 8]], [[9, 10]]]), "M7 8h0M9 10h0"),
    ("points", np.float32([[[7, 8, 0.5], [NAN, 1, 0]], [[9, 10, NAN], [0, 0, 0]]]), "M7 8h0M9 10h0M0 0h0"),
    ("points", [[{"xy": [[7, 8]]}], [{"xy": [[9, 10], [11, 12]]}]], "M7 8h0M9 10h0M11 12h0"),
    ("points", np.zeros((1, 1, 2)), "M0 0h0"),
    ("lines", (CORNERS[:, None], CORNERS[:1, None]), TRIANGLE + "M1 2h0L1 2"),
    ("lines", CORNERS[:, None], TRIANGLE),
    ("lines", {"points": CORNERS[:, None]}, TRIANGLE),
    ("lines", [CORNERS.ravel()], TRIANGLE),
    ("lines", CORNERS, "M1 2h0L30 4L5 60"),
    ("lines", (CORNERS[None],), "M1 2h0L30 4L5 60"),
    ("lines", np.int32([[[1, 2, 3, 4]], [[5, 6, 7, 8]]]), "M1 2h0L3 4M5 6h0L7 8"),
    ("lines", np.int32([[1, 2, 3, 4], [5, 6, 7, 8]]), "M1 2h0L3 4M5 6h0L7 8"),
    ("lines", np.float32([[[50, 0]]]), "M50 -16384h0L50 16384"),
    ("lines", [[[1, 2], [3, 4], [NAN, NAN], [5, 6], [7, 8], None, [9, 9]]], "M1 2h0L3 4M5 6h0L7 8M9 9h0"),
    ("lines", [[1, 2, 3, 4, NAN, 0, 5, 6]], "M1 2h0L3 4M5 6h0L1 2"),
]  # fmt: skip

WARNED = [
    ("boxes", [[1, 2, 3]], "wrong length"),
    ("boxes", np.ones((2, 4, 2)), "wrong length"),
    ("boxes", [{"xywh": [1, 2, 3, 4]}], "without 'xyxy'"),
    ("boxes", [["1", "2", "3", "4"]], "no number"),
    ("boxes", 5, "in place of coordinates"),
    ("boxes", [[0.1, 0.2, 0.3, 0.4, 0.9, 17]], "from 0 to 1"),
    ("boxes", {"xyxy": np.full((2, 4), 9), "score": [0.5, 0.6]}, "score that is not one value"),
    ("boxes", [{"xyxy": [1, 2, 3, 4], "color": 7}], "color of no known form"),
    ("points", [[0.25, 1.02], [NAN, NAN]], "from 0 to 1"),
    ("points", [list(range(51))], "wrong length"),
    ("points", [{"x": 1, "y": 2}], "without 'xy'"),
    ("lines", [1, 2], "wrong length"),
    ("lines", [list(range(7))], "wrong length"),
    ("lines", [[[0, 0], [0.5, 1]]], "from 0 to 1"),
    ("text", {"count": 3}, "without 'text'"),
    ("text", [{"text": "a", "xy": [0.5, 0.5]}], "from 0 to 1"),
    ("text", [{"text": ["a", "b"]}], "no string"),
]
