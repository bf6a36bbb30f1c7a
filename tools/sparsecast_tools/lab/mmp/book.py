"""The growing dictionaries, one book of patterns for each shape."""

import ctypes as c
import math

import numpy as np

from sparsecast import DecodeError
from sparsecast_kernels.layout import Array

from ..entropy import Coder
from ..native import lab_kernels
from ..planes import Shape
from .shapes import SCALES, Rect, displaced, stretched

_STATES = 32
_CONTEXTS = 5
_LEVELS = (np.arange(64) * 510 + 63) // 126
_USE, _HIT = 3, 4  # what a choice adds to its entry's count and to its state's


class _Record(c.Structure):
    """`Book` in kernels/cpu/lab_patterns.cpp."""

    _fields_ = [
        *((name, c.c_int) for name in ("height", "width", "capacity", "slots", "count", "hand")),
        ("distortion", c.c_int),
        ("cost", c.c_float),
        ("arrays", c.c_void_p * 10),
    ]


class Surface:
    """A plane that the kernels can address, with a margin above and to the left."""

    def __init__(self, plane: Array, margin: int) -> None:
        self._whole = np.ascontiguousarray(np.pad(plane, ((1, 0), (1, 0)), constant_values=margin))
        self.pixels = self._whole[1:, 1:]
        self.stride = self._whole.shape[1]
        self._origin = self.pixels.ctypes.data
        self._itemsize = plane.itemsize

    def at(self, rect: Rect) -> int:
        return int(self._origin + (rect.top * self.stride + rect.left) * self._itemsize)


class Book:
    """An entry is coded as its state, and then among that state's entries by how often it is used.

    With side match, the state says how well the entry continues its decoded neighbours.
    Without, it is the scale that the entry was made at.
    """

    def __init__(self, shape: Shape, side_match: bool, capacity: int) -> None:
        self._kernels = lab_kernels()
        self._side_match = side_match
        area = math.prod(shape)
        rim = sum(shape)
        self._states = np.zeros(capacity, np.uint8)
        self._uses = np.zeros(capacity, np.int32)
        self._log_uses = np.zeros(capacity, np.float32)
        self._totals = np.zeros(_STATES, np.int32)
        self._arrays = (
            np.zeros(capacity * (area + area % 2), np.uint8),
            np.zeros(capacity * (rim + rim % 2), np.uint8),
            self._states,
            np.zeros(capacity, np.uint8),
            self._uses,
            self._log_uses,
            np.zeros(3 * capacity, np.float32),
            np.zeros(capacity, np.uint32),
            np.zeros(4 * capacity, np.int32),
            self._totals,
        )
        self._record = _Record(*shape, capacity, 4 * capacity)
        self._record.arrays[:] = [array.ctypes.data for array in self._arrays]
        self.address = c.addressof(self._record)
        self._hits = np.ones((_CONTEXTS, _STATES), np.int64)
        self._context = 0
        self._state_costs = np.zeros(_STATES, np.float32)
        self._state_costs_address = self._state_costs.ctypes.data

    def __len__(self) -> int:
        return int(self._record.count)

    def sort(self, canvas: Surface, rect: Rect) -> None:
        """Sets the states for a pattern at `rect`. It comes before `match` and `code`."""
        corner = canvas.at(rect) if self._side_match else None
        self._context = self._kernels.sc_sort_patterns(self.address, corner, canvas.stride)

    def match(
        self, source: Surface, rect: Rect, lambda_: float, limit: float = math.inf
    ) -> tuple[int, float, int]:
        """Returns the entry with the least distortion + lambda * bits, that cost and its
        distortion.

        The entry is -1 if none costs under `limit`.
        """
        hits = self._hits[self._context]
        totals = self._totals
        odds = np.maximum(totals, 1) * (float(hits @ (totals > 0)) / hits)
        np.multiply(np.log2(odds), lambda_, out=self._state_costs)
        entry = self._kernels.sc_match_pattern(
            self.address, source.at(rect), source.stride, self._state_costs_address, lambda_, limit
        )
        return entry, self._record.cost, self._record.distortion

    def code(self, coder: Coder, entry: int) -> int:
        hits = self._hits[self._context]
        states = self._states[: len(self)]
        state = int(coder.weighted(hits * (self._totals > 0), states[entry]))
        members = np.flatnonzero(states == state)
        if not len(members):
            raise DecodeError("the coded data names a pattern that does not exist")
        entry = int(members[coder.weighted(self._uses[members], members.searchsorted(entry))])
        hits[state] += _HIT
        self._uses[entry] += _USE
        self._log_uses[entry] = math.log2(self._uses[entry])
        return entry

    def paint(self, entry: int, canvas: Surface, rect: Rect) -> None:
        self._kernels.sc_paint_pattern(self.address, entry, canvas.at(rect), canvas.stride)


class Shelf(dict[Shape, Book]):
    """The books. Patterns that agree after division by `grain` count as one."""

    def __init__(
        self, shapes: tuple[Shape, ...], side_match: bool, grain: int, capacity: int
    ) -> None:
        super().__init__({shape: Book(shape, side_match, capacity) for shape in shapes})
        self._shapes = shapes
        self._grain = grain
        self._kernels = lab_kernels()
        self._addresses = (c.c_void_p * len(self))(*(book.address for book in self.values()))
        self._offer(_LEVELS.reshape(-1, 1, 1), SCALES.index((1, 1)))

    def learn(self, pattern: Array, displace: bool) -> None:
        scale = SCALES.index(pattern.shape)
        self._offer(pattern[None], scale)
        if displace and len(windows := displaced(pattern)):
            self._offer(windows, len(SCALES) + scale)

    def _offer(self, patterns: Array, origin: int) -> None:
        rows = stretched(patterns, self._shapes)
        self._kernels.sc_learn_patterns(
            self._addresses, len(self), rows.ctypes.data, len(rows), origin, self._grain
        )
