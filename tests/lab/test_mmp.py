from itertools import product

import numpy as np
import pytest

from sparsecast.metrics import psnr
from sparsecast_tools.lab import still
from sparsecast_tools.lab.experiments import mmp as experiment
from sparsecast_tools.lab.mmp import Tools
from sparsecast_tools.lab.mmp.shapes import SCALES, UNIONS, Leaves, Rect, stretched
from sparsecast_tools.lab.mmp.syntax import walk
from tests.support import picture, printed_page

NODES = [Rect(0, 0, 16, 16)]
"""Node j has the children 2j + 1 and 2j + 2."""
for parent in range(255):
    NODES += NODES[parent].halves()


def test_the_published_tree_is_walked_in_the_published_order():
    visited = []

    def is_split(node):
        visited.append(NODES.index(node))
        return visited[-1] in (0, 1, 2, 3)

    leaves, splits = walk(NODES[0], is_split)
    assert visited == [0, 1, 3, 7, 8, 4, 2, 5, 6]
    assert list(map(NODES.index, leaves)) == [7, 8, 4, 5, 6]
    assert list(map(NODES.index, splits)) == [3, 1, 2, 0]


def test_joins_make_the_published_22_shapes():
    shapes = set()
    for node in NODES:
        alone = Leaves()
        alone.add(node)
        shapes |= {node.union(other).shape for other in NODES if alone.beside(other)}
    assert {node.shape for node in NODES} == set(SCALES)
    assert shapes | set(SCALES) == {*SCALES, *UNIONS} and len(SCALES + UNIONS) == 22


@pytest.mark.parametrize("shape", SCALES)
def test_stretching_keeps_constants_and_a_patterns_own_shape(shape):
    assert (stretched(np.full((1, *shape), 255), SCALES + UNIONS) == 255).all()
    pattern = picture(*shape[::-1])
    assert np.array_equal(stretched(pattern[None], (shape,))[0], pattern.ravel())


def test_each_tool_switches_and_together_they_gain():
    pixels, results = picture(96, 96), {}
    for tools in product((False, True), repeat=3):
        data = still.encode(pixels, "mmp", 0.4, tools=Tools(*tools))
        results[tools] = psnr(pixels, still.decode(data))
    assert len(set(results.values())) == 8
    assert results[True, True, True] > results[False, False, False] + 0.3


def test_print_beats_both_standards():
    rows = experiment.run({"page": printed_page()}, [2.0], ["+ side match"]).figures["results"]
    ours, jpeg, jpeg2000 = (row["psnr"] for row in rows)
    assert ours > max(jpeg, jpeg2000) + 4
