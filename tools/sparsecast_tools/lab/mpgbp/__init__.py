"""A luma video coder: motion, then matching pursuit with generalised bit planes at any pixel."""

import math
import struct
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate

import numpy as np

from sparsecast import DecodeError
from sparsecast.arguments import choice, number
from sparsecast_kernels.layout import Array

from .. import still
from ..entropy import Coder
from ..planes import as_bytes, padded
from .atoms import DICTIONARIES, REACH, UNIT, dictionary
from .motion import BLOCK, compensate, estimate
from .pursuit import SCALE, Pursuit, Step, Term
from .syntax import MAX_PER_BLOCK, Syntax

ALPHA = 0.56
KEY_SHARE = 4
"""The first frame's bytes, over another's."""

_HEAD = struct.Struct("<BH")  # the dictionary, and alpha in thousandths
_ALPHAS = range(100, 951)
_FRACTION = 1 << 12
_DEAR_TERM = 5  # bytes


class _Loop:
    """The prediction loop that both ends run."""

    def __init__(self, packet: bytes) -> None:
        if len(packet) < _HEAD.size:
            raise DecodeError("the first packet is cut short")
        name, thousandths = _HEAD.unpack_from(packet)
        first = still.decode(packet[_HEAD.size :])
        if name >= len(DICTIONARIES) or thousandths not in _ALPHAS or first.ndim != 2:
            raise DecodeError("the first packet's dictionary, alpha or picture is out of range")
        self.atoms = dictionary(list(DICTIONARIES)[name])
        self.alpha = thousandths / 1000
        self._shape = first.shape
        self.reference = padded(first, BLOCK)
        rows, columns = self.reference.shape
        self.syntax = Syntax((rows // BLOCK, columns // BLOCK), self.atoms.families)
        self._powers = list(
            accumulate(range(255), lambda a, _: a * thousandths // 1000, initial=SCALE * _FRACTION)
        )

    @property
    def picture(self) -> Array:
        return self.reference[: self._shape[0], : self._shape[1]]

    def advance(self, prediction: Array, terms: list[Term]) -> None:
        total = np.pad(prediction.astype(np.int64) * (UNIT * _FRACTION), REACH)
        for row, column, atom, exponent, negative in terms:
            self.atoms.add(atom, self._powers[exponent] * (1 - 2 * negative), total, row, column)
        self.reference = as_bytes(total[REACH:-REACH, REACH:-REACH] / (UNIT * _FRACTION))
        self.syntax.learn()


def _predicted(loop: _Loop, plane: Array, room: int, exhaustive: bool) -> tuple[bytes, list[Step]]:
    """Returns as many steps as fit in `room` bytes, found by coding them."""

    def code(steps: list[Step]) -> bytes:
        coder = Coder.writer(4 * plane.size)
        loop.syntax.code_motion(coder, surprises)
        loop.syntax.code_terms(coder, [step.term for step in steps])
        return coder.finish()

    vectors = estimate(plane, loop.reference)
    surprises = loop.syntax.surprises(vectors)
    if len(code([])) > room:
        vectors = 0 * vectors
        surprises = 0 * surprises
    prediction = compensate(loop.reference, vectors)
    steps = list[Step]()
    pursuit = Pursuit(plane - prediction, loop.atoms, loop.alpha, exhaustive)
    crowds = Counter[tuple[int, int]]()
    due = 0
    while step := pursuit.step():
        crowds[block := (step.term.row // BLOCK, step.term.column // BLOCK)] += 1
        if crowds[block] > MAX_PER_BLOCK:
            break
        steps.append(step)
        if len(steps) >= due:
            if (spare := room - len(code(steps))) < 0:
                break
            due = len(steps) + spare // _DEAR_TERM
    while len(packet := code(steps)) > room:
        if not steps:
            raise ValueError(f"the bit rate is too low: an empty frame takes {len(packet)} bytes")
        steps.pop()
    loop.advance(prediction, [step.term for step in steps])
    return packet, steps


def encode(
    planes: Sequence[Array], size: int, name: str, alpha: float = ALPHA, exhaustive: bool = False
) -> Iterator[tuple[bytes, Array, list[Step]]]:
    """Yields each grey picture's packet, decoded picture and steps, in `size` bytes at most."""
    head = _HEAD.pack(
        list(DICTIONARIES).index(choice("dictionary", name, DICTIONARIES)),
        round(1000 * number("alpha", alpha, _ALPHAS[0] / 1000, _ALPHAS[-1] / 1000)),
    )
    share = size * KEY_SHARE // (len(planes) - 1 + KEY_SHARE) - len(head)
    packet = head + still.encode(planes[0], "sparse", 8 * max(share, 1) / planes[0].size)
    loop = _Loop(packet)
    yield packet, loop.picture, []
    for done, plane in enumerate(planes[1:], 1):
        size -= len(packet)
        room = size // (len(planes) - done)
        packet, steps = _predicted(loop, padded(plane, BLOCK), room, exhaustive)
        yield packet, loop.picture, steps


def decode(packets: Iterable[bytes]) -> Iterator[Array]:
    """Raises DecodeError."""
    loop = None
    for packet in packets:
        if loop is None:
            loop = _Loop(packet)
        else:
            coder = Coder.reader(packet)
            blank = np.zeros((loop.reference.size // BLOCK**2, 2), int)
            vectors = loop.syntax.vectors(loop.syntax.code_motion(coder, blank))
            loop.advance(compensate(loop.reference, vectors), loop.syntax.code_terms(coder, []))
        yield loop.picture


def angles(steps: Sequence[Step], alpha: float) -> tuple[float, float]:
    """Returns the largest and mean angle between residual and atom, in degrees, as published."""
    if not steps:
        return math.nan, math.nan
    gain = (1 - np.mean([step.shrink for step in steps]) ** 2) / (2 * alpha - alpha**2)
    cosines = min(step.cosine for step in steps), math.sqrt(min(max(gain, 0), 1))
    return math.degrees(math.acos(cosines[0])), math.degrees(math.acos(cosines[1]))
