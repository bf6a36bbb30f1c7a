"""The lab's native loops against plain statements of what they compute."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsecast_kernels.reference import range_coder
from sparsecast_tools.lab.entropy import Coder, fold, unfold
from sparsecast_tools.lab.mmp.book import Shelf, Surface
from sparsecast_tools.lab.mmp.shapes import SCALES, UNIONS, Rect
from sparsecast_tools.lab.mpgbp import atoms, pursuit
from tests.support import picture


class PlainReader(range_coder.Reader):
    """As docs/still-format.md has it."""

    def __init__(self, data):
        super().__init__(None, data)
        self.contexts = {}

    def part(self, cdf):
        return self._code([((self._range - 16) * p >> 16) + i for i, p in enumerate(cdf)], 0)

    def symbol(self, context):
        cdf, seen = self.contexts.get(context, (range(0, 65536, 4096), 0))
        value, rate = self.part(cdf), min((seen + 4).bit_length(), 7)
        cdf = [
            p - (p >> rate) if i <= value else p + (65535 - p >> rate) for i, p in enumerate(cdf)
        ]
        self.contexts[context] = cdf, seen + 1
        return value

    def flag(self, no, yes):
        return self.part([0, 65535 * no // (no + yes), *[65535] * 14]) > 0

    def weighted(self, weights):
        value = 0
        for place in reversed(range(-(-(len(weights) - 1).bit_length() // 4))):
            sums = [sum(weights[value : value + digit * 16**place]) for digit in range(17)]
            value += self.part([65535 * s // max(sums[16], 1) for s in sums[:16]]) * 16**place
        return value


@pytest.mark.parametrize("size", [1, 2, 16, 17, 300])
def test_the_coder_writes_what_a_plain_reader_reads(level, size):
    random, writer = np.random.default_rng(size), Coder.writer(1000)
    contexts, symbols = random.integers(3, size=400), random.integers(16, size=400) // 5
    weights, picks = random.integers(1, 999, size) ** 2, random.integers(size, size=50)
    writer.symbols(contexts, symbols), writer.weighted(weights, picks), writer.bits(3, 5)
    writer.flag(3, 1, True), writer.flag(1, 900, False)
    reader = PlainReader(writer.finish())
    assert [reader.symbol(context) for context in contexts] == symbols.tolist()
    assert [reader.weighted(weights.tolist()) for _ in picks] == picks.tolist()
    assert [reader.bit(0) for _ in range(3)] == [1, 0, 1]
    assert (reader.flag(3, 1), reader.flag(1, 900)) == (True, False)


@given(st.lists(st.integers(-65549, 65549) | st.integers(-20, 20)))
def test_signed_numbers_round_trip(values):
    values, writer = np.array(values, np.int32), Coder.writer(len(values))
    writer.signed(7, values)
    assert np.array_equal(Coder.reader(writer.finish()).signed(7, 0 * values), values)
    assert np.array_equal(unfold(fold(values)), values)


def test_a_full_buffer_is_an_error():
    with pytest.raises(ValueError, match="too large"):
        Coder.writer(0).bits(24, np.arange(30_000))


@pytest.mark.parametrize("shape", [(1, 1), (3, 2), (4, 12), (16, 16)])
def test_patterns_are_sorted_and_matched_as_by_brute_force(level, shape):
    pixels, shelf = picture(), Shelf(SCALES + UNIONS, True, 1, 2048)
    for left in range(45):
        shelf.learn(pixels[:8, left : left + 8], displace=left < 9)
    book, rect = shelf[shape], Rect(20, 21, *shape)
    canvas, patterns = Surface(pixels.astype(np.int16), -1), []
    for entry in range(len(book)):
        book.paint(entry, canvas, rect)
        patterns.append(rect.of(canvas.pixels).astype(int))
    patterns = np.array(patterns)
    edges = np.hstack(
        [
            patterns[:, 0] - pixels[19, 21:][: shape[1]],
            patterns[:, :, 0] - pixels[20:, 20][: shape[0]],
        ]
    )
    mean_errors = np.float32((edges**2).sum(1) + sum(shape)) * (
        np.float32(1) / np.float32(sum(shape))
    )
    fractions, octaves = np.frexp(mean_errors)
    states = np.maximum(2 * (octaves - 1) + (fractions >= 0.75), 0)
    book.sort(canvas, rect)
    assert np.array_equal(book._states[: len(book)], states)

    distortions = ((patterns - rect.of(pixels)) ** 2).sum((1, 2))
    costs = distortions + 30 * np.log2(np.bincount(states)[states] * len(set(states)))
    entry, cost, distortion = book.match(Surface(pixels, 0), rect, 30)
    assert cost == pytest.approx(costs.min(), rel=1e-5) == costs[entry]
    assert distortion == distortions[entry]
    assert book.match(Surface(pixels, 0), rect, 30, limit=0.99 * costs.min())[0] == -1


def test_correlations_are_inner_products(level):
    region = np.random.default_rng(0).normal(size=(64, 64)).astype(np.float32)
    shelf, chosen = atoms.dictionary("RO"), np.array([0, 21, 168, 400, 5264])
    found = pursuit.correlate(shelf, chosen, region, 1, 16)
    for which, down, across in [(0, 0, 0), (1, 15, 3), (2, 7, 15), (3, 2, 2), (4, 15, 15)]:
        shelf.add(chosen[which], 1, atom := np.zeros((64, 64)), down, across)
        assert found[which, down, across] == pytest.approx((atom * region).sum(), abs=0.1)
