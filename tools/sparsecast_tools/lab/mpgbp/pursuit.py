"""Takes atoms out of a residual one at a time, each at a whole power of alpha."""

import math
from typing import NamedTuple

import numpy as np

from sparsecast_kernels.layout import Array
from sparsecast_kernels.memory import aligned

from ..native import lab_kernels
from .atoms import REACH, STRIDE, UNIT, Atoms
from .profiles import GABOR

WINDOW = 16
SCALE = 1 << 14
"""No correlation reaches it, so that dividing by it gives a signal of length under 1."""

_CELL = 4
_FINALISTS = 32
_LEAST = 0.5
_OFFSETS = np.arange(2 * REACH * (STRIDE + 1) + 1)[:, None]
_SEPARABLE = np.s_[7:-7, 7:-7]  # the 50x50 of a region that NZ's atoms can reach


class Term(NamedTuple):
    row: int
    column: int
    atom: int
    exponent: int
    negative: bool


class Step(NamedTuple):
    term: Term
    cosine: float
    """Of the angle between the atom and the 50x50 of residual around the window."""
    shrink: float
    """That residual's length after the step, over its length before."""


def correlate(atoms: Atoms, chosen: Array, samples: Array, spacing: int, rows: int) -> Array:
    """Returns (chosen, rows, 16) correlations, times UNIT; see kernels/cpu/lab_atoms.cpp."""
    chosen, out = chosen.astype(np.int32), np.empty((len(chosen), rows, WINDOW), np.float32)
    lab_kernels(wide=True).sc_correlate_taps(
        *(array.ctypes.data for array in (atoms.taps, atoms.starts, chosen)),
        *(len(chosen), samples.ctypes.data, spacing, rows, STRIDE, out.ctypes.data),
    )
    return out


def _shifted_profiles() -> Array:
    """Returns (profile and shift, 50): two products with it try all of NZ all over a window."""
    t = np.arange(50) - 17 - np.arange(WINDOW)[:, None]
    rows = np.concatenate([profile(t) for profile in GABOR])
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True), np.float32)


_SHIFTED = _shifted_profiles()


class Pursuit:
    """The residual's sides are multiples of 16.

    NZ's atoms are all tried at every pixel of a window. Unless `exhaustive`, the others are tried
    at NZ's best 16 pixels, and only the best 32 of them everywhere.
    """

    def __init__(self, residual: Array, atoms: Atoms, alpha: float, exhaustive: bool) -> None:
        self._atoms = atoms
        self._alpha = alpha
        self._exhaustive = exhaustive
        self._plane = np.pad(residual.astype(np.float32), REACH)
        self._inside = np.pad(np.ones(residual.shape, np.float32), REACH)
        self._shape, self._energies = residual.shape, self._cells(self._plane)
        self._samples = aligned((len(_OFFSETS), 16), np.float32)

    @staticmethod
    def _cells(samples: Array) -> Array:
        rows = np.square(samples).reshape(-1, _CELL, samples.shape[1]).sum(axis=1)
        return np.asarray(rows.reshape(len(rows), -1, _CELL).sum(axis=2))

    def _window(self) -> tuple[int, int]:
        """Returns the window around the 12x12 block of most energy."""
        margin = REACH // _CELL
        cells = self._energies[margin:-margin, margin:-margin]
        rows = cells[:-2] + cells[1:-1] + cells[2:]
        blocks = rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]
        block = divmod(int(blocks.argmax()), blocks.shape[1])
        top, left = (
            min(max(_CELL * cell - 2, 0), side - WINDOW)
            for cell, side in zip(block, self._shape, strict=True)
        )
        return top, left

    def _candidates(self, region: Array) -> Array:
        count = len(self._atoms.families)
        separable = len(GABOR) ** 2
        sizes = np.abs(_SHIFTED @ region[_SEPARABLE] @ _SHIFTED.T)
        first, second = divmod(int(sizes.argmax()), len(sizes))
        best = first // WINDOW * len(GABOR) + second // WINDOW
        others = np.arange(separable, count)
        if len(others) and not self._exhaustive:
            peaks = sizes.reshape(len(GABOR), WINDOW, -1).max(axis=0)
            peaks = peaks.reshape(WINDOW, -1, WINDOW).max(axis=1)
            down, across = np.divmod(np.argsort(-peaks, axis=None, kind="stable")[:16], WINDOW)
            region.take(_OFFSETS + (down * STRIDE + across), out=self._samples, mode="clip")
            found = correlate(self._atoms, others, self._samples, 16, 1)
            scores = np.abs(found[:, 0].T, order="C").max(axis=0)
            others = others[np.argpartition(-scores, _FINALISTS)[:_FINALISTS]]
        return np.append(best, others)

    def step(self) -> Step | None:
        """Returns None once nothing is left that a pixel would show."""
        top, left = self._window()
        place = np.s_[top : top + STRIDE, left : left + STRIDE]
        region = self._plane[place].copy()
        candidates = self._candidates(region)
        found = correlate(self._atoms, candidates, region, 1, WINDOW)
        which, down, across = map(int, np.unravel_index(np.abs(found).argmax(), found.shape))
        value = float(found[which, down, across]) / UNIT
        if abs(value) < _LEAST:
            return None
        exponent = max(math.ceil(math.log(abs(value) / SCALE, self._alpha)), 0)
        term = Term(top + down, left + across, int(candidates[which]), exponent, value < 0)
        taken = math.copysign(SCALE * self._alpha**exponent, value)
        self._atoms.add(term.atom, -taken / UNIT, self._plane, term.row, term.column)
        self._plane[place] *= self._inside[place]
        cells = np.s_[top // _CELL :, left // _CELL :]
        changed = self._plane[top - top % _CELL :, left - left % _CELL :]
        side = STRIDE // _CELL + 1
        self._energies[cells][:side, :side] = self._cells(changed[: side * _CELL, : side * _CELL])
        before, after = (float(np.linalg.norm(r[_SEPARABLE])) for r in (region, self._plane[place]))
        return Step(term, min(abs(value) / before, 1), after / before)
