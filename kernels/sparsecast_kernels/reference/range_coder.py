"""The arithmetic coder. Both directions take the value to write and return the value coded."""

from bisect import bisect_right

from ..errors import MalformedSlice
from ..layout import (
    COARSE_CODED_CONTEXT,
    COARSE_GAP_CONTEXT,
    GAP_CONTEXT,
    STEP_CONTEXT,
    SYMBOLS,
    Array,
)

_TERM_CONTEXTS = range(GAP_CONTEXT, STEP_CONTEXT), range(COARSE_GAP_CONTEXT, COARSE_CODED_CONTEXT)


class Coder:
    """Splits a 16-bit range; `_choose` picks the part and is all that the directions differ in."""

    def __init__(self, trained: Array, histogram: Array | None = None) -> None:
        self._trained = trained
        self._histogram = histogram
        self._adapted: dict[int, list[int]] = {}
        self._range = 65535

    def symbol(self, context: int, value: int) -> int:
        cdf = self._adapted.get(context) or self._trained[context].tolist()
        value = self._code(
            [((self._range - SYMBOLS) * p >> 16) + i for i, p in enumerate(cdf)], int(value)
        )
        adaptation = 7 if any(context in terms for terms in _TERM_CONTEXTS) else 6
        self._adapted[context] = [
            p - (p >> adaptation) if i <= value else p + (65535 - p >> adaptation)
            for i, p in enumerate(cdf)
        ]
        if self._histogram is not None:
            self._histogram[context, value] += 1
        return value

    def tables(self) -> Array:
        """Returns the tables as they have adapted so far."""
        tables = self._trained.copy()
        for context, cdf in self._adapted.items():
            tables[context] = cdf
        return tables

    def bit(self, value: int) -> int:
        return self._code([0, self._range >> 1], int(value))

    def _code(self, starts: list[int], value: int) -> int:
        value = self._choose(starts, value)
        width = [*starts, self._range][value + 1] - starts[value]
        shift = 16 - width.bit_length()
        self._range = width << shift
        self._advance(starts[value], shift)
        return value

    def _choose(self, starts: list[int], value: int) -> int:
        raise NotImplementedError

    def _advance(self, start: int, shift: int) -> None:
        raise NotImplementedError


class Reader(Coder):
    def __init__(self, trained: Array, data: bytes) -> None:
        super().__init__(trained)
        self._data = data
        self._position = 0
        self._value = self._bits(16)
        if self._value == 65535:
            raise MalformedSlice

    def _bits(self, count: int) -> int:
        """Returns the next bits, highest first; zeros after the slice's end."""
        byte, skip = divmod(self._position, 8)
        self._position += count
        window = int.from_bytes(self._data[byte : byte + 3].ljust(3, b"\0"), "big")
        return window >> 24 - skip - count & (1 << count) - 1

    def _choose(self, starts: list[int], value: int) -> int:
        return bisect_right(starts, self._value) - 1

    def _advance(self, start: int, shift: int) -> None:
        self._value = self._value - start << shift | self._bits(shift)


class Writer(Coder):
    _low = 0
    _length = 16

    def _choose(self, starts: list[int], value: int) -> int:
        return value

    def _advance(self, start: int, shift: int) -> None:
        self._low = self._low + start << shift
        self._length += shift

    def finish(self) -> bytes:
        """Returns the value in range with the most trailing zeros, without its zero bytes."""
        last = self._low + self._range - 1
        free = ((self._low - 1) ^ last).bit_length() - 1 if self._low else self._length
        padding = -self._length % 8
        value = last >> free << free + padding
        return value.to_bytes((self._length + padding) // 8, "big").rstrip(b"\0")
