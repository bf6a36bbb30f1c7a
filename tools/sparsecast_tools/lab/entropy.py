"""The codec's arithmetic coder, for batches of values.

Every method takes the values to write and returns the values coded. A reader ignores the values
that it is given but for their shape, so one function states a syntax for both directions.
"""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from sparsecast import DecodeError
from sparsecast_kernels.layout import CONTEXTS, FORMAT_1_CONTEXTS, SYMBOLS, Array
from sparsecast_kernels.memory import aligned

from .native import lab_kernels

_EVEN = np.tile(np.arange(0, 65536, 65536 // SYMBOLS, dtype=np.uint16), (CONTEXTS, 1))
_LENGTH_CONTEXT = FORMAT_1_CONTEXTS - 2
_ESCAPE = SYMBOLS - 1
_FULL = "the coded picture is too large"


def bit_lengths(values: Array) -> Array:
    return np.asarray(np.frexp(values)[1])


def fold(values: Array) -> Array:
    """Maps 0, -1, 1, -2 ... as 0, 1, 2, 3 ..."""
    return np.asarray(2 * np.abs(values) - (values < 0))


def unfold(values: Array) -> Array:
    return np.asarray(values >> 1 ^ -(values & 1))


class Coder:
    def __init__(self, data: Array, reads: bool) -> None:
        self.reads = reads
        self._data = data
        self._kernels = lab_kernels()
        self._memory = aligned(self._kernels.sc_stream_size(), np.uint8)
        self._stream = self._memory.ctypes.data
        if not self._kernels.sc_stream_open(
            self._stream, _EVEN.ctypes.data, data.ctypes.data, len(data), reads
        ):
            raise DecodeError("the coded data is malformed")

    @classmethod
    def reader(cls, data: bytes) -> Self:
        return cls(np.frombuffer(data, np.uint8), reads=True)

    @classmethod
    def writer(cls, samples: int) -> Self:
        """Returns a writer with room for a picture of that many samples."""
        return cls(np.empty(8 * samples + 65536, np.uint8), reads=False)

    def finish(self) -> bytes:
        return self._data[: self._kernels.sc_stream_finish(self._stream)].tobytes()

    def bits_written(self) -> int:
        return int(self._kernels.sc_stream_written(self._stream))

    def flag(self, no: int, yes: int, value: bool) -> bool:
        """Codes one yes or no, with those odds."""
        coded = self._kernels.sc_stream_flag(self._stream, value, no, yes)
        if coded < 0:
            raise ValueError(_FULL)
        return bool(coded)

    def _code(self, kernel: Callable[..., int], values: Any, table: Array, *more: int) -> Array:
        coded = np.array(values, np.int32, order="C")
        if not kernel(self._stream, coded.ctypes.data, coded.size, table.ctypes.data, *more):
            raise ValueError(_FULL)
        return coded

    def _each(self, kernel: Callable[..., int], settings: Any, values: Any) -> Array:
        table = np.array(np.broadcast_to(settings, np.shape(values)), np.int32, order="C")
        return self._code(kernel, values, table)

    def symbols(self, contexts: Any, values: Any) -> Array:
        """Values under 16, each in an adaptive context numbered under 1024."""
        return self._each(self._kernels.sc_stream_symbols, contexts, values)

    def bits(self, lengths: Any, values: Any) -> Array:
        """Codes the low bits of each value, at one bit each."""
        return self._each(self._kernels.sc_stream_bits, lengths, values)

    def weighted(self, weights: Array, values: Any) -> Array:
        """Indices into `weights`, which are whole numbers in proportion to their probabilities."""
        sums = np.zeros(len(weights) + 1, np.int64)
        np.cumsum(weights, out=sums[1:])
        return self._code(self._kernels.sc_stream_weighted, values, sums, len(weights))

    def numbers(self, contexts: Any, values: Array) -> Array:
        """Values from 0 to 65549: a symbol each, then Elias gamma codes for those over 14."""
        coded = self.symbols(contexts, np.minimum(values, _ESCAPE))
        large = coded == _ESCAPE
        excess = values[large] - (_ESCAPE - 1)
        lengths = self.symbols(_LENGTH_CONTEXT, bit_lengths(excess) - 1)
        coded[large] += (1 << lengths) - 1 + self.bits(lengths, excess)
        return coded

    def signed(self, contexts: Any, values: Array) -> Array:
        """Sizes as `numbers`, then a sign for each that is not zero."""
        coded = self.numbers(contexts, np.abs(values))
        present = coded != 0
        coded[present] *= 1 - 2 * self.bits(1, values[present] < 0)
        return coded
