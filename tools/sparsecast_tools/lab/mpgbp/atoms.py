"""The five dictionaries. Each begins with the 400 separable atoms of NZ."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from sparsecast_kernels.layout import Array

from .profiles import GABOR, Profile, meyer

REACH = 24
STRIDE = 64
"""An atom lies within REACH of its centre. Its taps are offsets in rows of STRIDE samples."""
UNIT = 1 << 14

Families = Iterator[Array]
"""Each is one shape at several angles: (angles, side, side), centred."""

_TAP = np.dtype([("offset", np.uint16), ("value", np.int16)])
_MEYER_WIDTHS = (1, 3, 5, 7, 7, 9, 9, 11, 13, 15, 21, 21, 23, 27, 29, 35, 35)
_MEYER_SCALES = (0, 1, 2, 1.5, 2, 2, 2.5, 3, 3, 3, 3, 3.5, 4, 4, 4, 4.5, 5)


class Atoms(NamedTuple):
    taps: Array
    starts: Array
    """Atom i has taps[starts[i]:starts[i + 1]], a multiple of four."""
    families: Array

    def add(self, atom: int, factor: float, plane: Array, row: int, column: int) -> None:
        """Adds the atom, UNIT long, to a plane with REACH of margin."""
        taps = self.taps[self.starts[atom] : self.starts[atom + 1]]
        taps = taps[taps["value"] != 0]
        down, across = np.divmod(taps["offset"].astype(np.intp), STRIDE)
        plane[row + down, column + across] += taps["value"].astype(plane.dtype) * factor


def _grid(reach: int) -> tuple[Array, Array]:
    steps = np.arange(-reach, reach + 1)
    return steps[:, None], steps


def _turned(first: Profile, second: Profile, steps: Callable[[int], list[int]]) -> Families:
    """Crosses two ridges, at the angles that move the longer one's end by `steps(its reach)`."""
    reach = max(first.width, second.width) // 2
    if chosen := steps(reach):
        angles = np.arctan2(chosen, reach)[:, None, None]
        cos = np.cos(angles)
        sin = np.sin(angles)
        down, across = _grid(math.floor(math.hypot(first.width, second.width) / 2))
        yield first(down * cos + across * sin) * second(across * cos - down * sin)


def _crossed(profiles: tuple[Profile, ...], steps: Callable[[int], list[int]]) -> Families:
    for first, second in product(profiles, repeat=2):
        yield from _turned(first, second, steps)


def _square(scale_step: float) -> Families:
    """Ridges across a square, in every direction that joins two pixels of its rim."""
    for side in range(3, 36, 2):
        top = 1 + sum(side >= least for least in (5, 11, 23)) + (side >= 29 and scale_step == 1)
        down, across = _grid(side // 2)
        slopes = np.linspace(-1, 1, side)[:, None, None]
        t = np.concatenate([across + slopes[:-1] * down, down + slopes[1:] * across])
        for scale, wavelet in product(np.arange(1, top + 0.1, scale_step), (False, True)):
            yield meyer(wavelet, scale, 2 * side)(t)


def _meyer_pairs() -> Families:
    sizes = zip(_MEYER_SCALES, _MEYER_WIDTHS, strict=True)
    profiles = tuple(meyer(wavelet, *size) for size in sizes for wavelet in (False, True))
    return _crossed(profiles, lambda reach: list(range(-reach, reach)))


_IMPULSE = (np.ones((1, 1, 1)),)
DICTIONARIES: dict[str, Callable[[], Families]] = {
    "NZ": lambda: iter(()),
    "RO": lambda: chain(_IMPULSE, _square(1)),
    "RS": lambda: _square(0.5),
    "MEYER": lambda: chain(_IMPULSE, _meyer_pairs()),
    "GR": lambda: _crossed(GABOR, lambda reach: [s for s in range(-reach, reach + 1) if s]),
}
"""What each adds to NZ."""


def _taps(shape: Array) -> Array:
    values = np.rint(shape * (UNIT / max(float(np.linalg.norm(shape)), 1e-9)))
    down, across = np.nonzero(values)
    taps = np.zeros(-(-len(down) // 4) * 4, _TAP)
    margin = REACH - len(shape) // 2
    taps["offset"][: len(down)] = (down + margin) * STRIDE + across + margin
    taps["value"][: len(down)] = values[down, across]
    return taps


@cache
def dictionary(name: str) -> Atoms:
    families = chain(_crossed(GABOR, lambda reach: [0]), DICTIONARIES[name]())
    numbers, atoms = zip(
        *((number, _taps(shape)) for number, family in enumerate(families) for shape in family),
        strict=True,
    )
    starts = np.cumsum([0, *map(len, atoms)], dtype=np.int32)
    return Atoms(np.concatenate(atoms), starts, np.array(numbers))
