"""A predicted frame's bits: its vectors, then its terms in order of place."""

import numpy as np

from sparsecast import DecodeError
from sparsecast_kernels.layout import Array

from ..entropy import Coder, bit_lengths, fold, unfold
from .motion import BLOCK, LONGEST, expected
from .pursuit import Term

MAX_PER_BLOCK = 255

_CLASSES = 5
_SIZE = 256
_USE = 256


class Tally:
    """Odds for values under 256 in a few contexts. They change only between frames."""

    def __init__(self, prior: Array) -> None:
        self._counts = np.broadcast_to(prior, (_CLASSES, _SIZE)) + 1
        self._last: tuple[Array, Array]

    def code(self, coder: Coder, sizes: Array, values: Array) -> Array:
        """Each value's context is the magnitude of its entry in `sizes`."""
        contexts = np.minimum(bit_lengths(sizes), _CLASSES - 1)
        coded = np.zeros_like(values)
        for context in np.unique(contexts):
            members = contexts == context
            coded[members] = coder.weighted(self._counts[context], values[members])
        self._last = contexts, coded
        return coded

    def learn(self) -> None:
        np.add.at(self._counts, self._last, _USE)


class Syntax:
    """What both ends have learned from the frames so far."""

    def __init__(self, grid: tuple[int, int], families: Array) -> None:
        falling = 16 * _USE // (1 + np.arange(_SIZE)) ** 2
        self._across, self._down, self._counts, self._exponents = (Tally(falling) for _ in range(4))
        self._gaps = Tally(_USE - np.arange(_SIZE))
        self._families = families
        self._uses = np.zeros(len(families), np.int64)
        self._grid = grid
        self._busy = np.zeros(grid[0] * grid[1], int)
        self._last: tuple[Array, Array]

    def _shape_weights(self) -> Array:
        """Returns an atom's own uses, and a share of its family's, which are sooner known."""
        shared = np.bincount(self._families, self._uses).astype(np.int64) + 1
        shared = shared * _USE * len(self._uses) // (2 * shared.sum() * np.bincount(self._families))
        return np.asarray(_USE * self._uses + shared[self._families] + 1)

    def surprises(self, vectors: Array) -> Array:
        return np.array([vectors[at] - expected(vectors, *at) for at in np.ndindex(self._grid)])

    def vectors(self, surprises: Array) -> Array:
        vectors = np.zeros((*self._grid, 2), int)
        for at, surprise in zip(np.ndindex(self._grid), surprises, strict=True):
            vectors[at] = expected(vectors, *at) + surprise
        if np.abs(vectors).max() > LONGEST:
            raise DecodeError("a motion vector is too long")
        return vectors

    def code_motion(self, coder: Coder, surprises: Array) -> Array:
        down, across = fold(surprises).T
        across = self._across.code(coder, np.zeros_like(across), across)
        return unfold(np.stack([self._down.code(coder, across, down), across], axis=1))

    def code_terms(self, coder: Coder, terms: list[Term]) -> list[Term]:
        """A reader passes no terms."""
        table = np.array(terms, int).reshape(-1, 5)
        (rows, down), (columns, across) = (np.divmod(table[:, i], BLOCK) for i in (0, 1))
        blocks = rows * self._grid[1] + columns
        places = down * BLOCK + across
        order = np.lexsort((places, blocks))
        counts = self._counts.code(
            coder, self._busy, np.bincount(blocks, minlength=self._busy.size)
        )
        blocks = np.repeat(np.arange(len(counts)), counts)
        fields = np.zeros((4, len(blocks)), int)
        if not coder.reads:
            fields[:] = places[order], *table[order, 2:].T
        places, atoms, exponents, signs = fields

        firsts = (counts.cumsum() - counts)[blocks]
        gaps = np.where(np.arange(len(blocks)) == firsts, places, np.diff(places, prepend=0))
        gaps = self._gaps.code(coder, counts[blocks] - 1, gaps)
        places = gaps.cumsum() - (gaps.cumsum() - gaps)[firsts]
        atoms = coder.weighted(self._shape_weights(), atoms)
        deepest = int(coder.bits(8, exponents.max(initial=0)))
        exponents = deepest - self._exponents.code(coder, 0 * blocks, deepest - exponents)
        if places.max(initial=0) >= BLOCK**2 or exponents.min(initial=0) < 0:
            raise DecodeError("an atom's place or exponent is out of range")
        self._last = counts, atoms
        centres = BLOCK * np.array(np.divmod(blocks, self._grid[1])) + np.divmod(places, BLOCK)
        table = np.stack([*centres, atoms, exponents, coder.bits(1, signs)], axis=1)
        return [Term(*row) for row in table.tolist()]

    def learn(self) -> None:
        """Learns from the frame that was coded last."""
        for tally in (self._across, self._down, self._counts, self._exponents, self._gaps):
            tally.learn()
        self._busy, atoms = self._last
        np.add.at(self._uses, atoms, 1)
