"""Adaptive quantisation: a qp offset for each frame and block, from what it passes on.

x264's macroblock tree looks ahead to see how much of a block later frames inherit. With no
look-ahead, the past stands in for the future: content that has been predicted well for n frames is
expected to last as long again. That lifetime sets the depth of the qp cascade too. The constants
were tuned by BD-rate.
"""

from typing import NamedTuple

import numpy as np

from sparsecast_kernels.layout import LOWEST_STEP_OFFSET, Array, Geometry

from .gop import GopPosition

_QP_PER_STEP_OFFSET = 2
_TIER_QPS = {1: 3.5, 2: 6.0}  # with these, quality at a qp is close to x264's
_TIER_STRENGTH = 0.5  # where such a frame is in the base layer, and so passes a little on
# For tier 0: the offset at a lifetime of zero, and its fall per doubling of that.
_BASE_QP, _BASE_STRENGTH = 4.0, 1.5
_KEY_QP, _KEY_STRENGTH = 3.0, 2.0
_FOCUS_QP = 8.0  # between a focus box and the rest: about 4 dB
_FIRST_LIFETIME = 20.0  # frames; what a new scene is assumed to last
_LONGEST_LIFETIME = 100.0  # about the time to the next key frame
_INNOVATION_WEIGHT = 0.5  # the rest of the new error is noise, which ends no lifetime
_LEAST_DISTORTION = 64  # per block; the rounding error, which keeps a lossless block's share finite
_BLUR_PASSES = 3  # offsets that change from block to block cost more to send than they save


class QpOffsets(NamedTuple):
    frame: float
    steps: Array | None
    """Each block's step offset, unless all are zero."""


def _blurred(values: Array) -> Array:
    """By [1, 2, 1] / 4 down and across."""
    for _ in range(2):
        total = 2 * values
        total[1:] += values[:-1]
        total[:-1] += values[1:]
        total[0] += values[0]
        total[-1] += values[-1]
        values = total.T / 4
    return values


class AdaptiveQuantiser:
    def __init__(self, geometry: Geometry) -> None:
        shape = geometry.rows, geometry.columns
        self._per_block = geometry.version >= 2
        self._lifetime = np.full(shape, _FIRST_LIFETIME, np.float32)
        self._distortion = np.zeros(shape, np.float32)
        self._rows, self._columns = np.indices(shape)

    def offsets(self, position: GopPosition, changed: bool, focus: Array | None) -> QpOffsets:
        """In a `changed` picture the lifetimes no longer lie in place. `focus` marks blocks."""
        qps = None
        if position.tier:
            frame = _TIER_QPS[position.tier]
            if not position.layer:
                frame -= _TIER_STRENGTH * float(np.log2(1 + self._lifetime).mean())
        else:
            start, strength = (
                (_KEY_QP, _KEY_STRENGTH) if position.key else (_BASE_QP, _BASE_STRENGTH)
            )
            lasting = start - strength * np.log2(1 + self._lifetime)
            frame = float(lasting.mean())
            if self._per_block and not changed:
                qps = lasting - frame
                for _ in range(_BLUR_PASSES):
                    qps = _blurred(qps)
        if focus is not None:
            qps = _FOCUS_QP * (focus.mean() - focus) + (0 if qps is None else qps)
        if qps is None:
            return QpOffsets(frame, None)
        steps = np.rint(qps / _QP_PER_STEP_OFFSET).clip(LOWEST_STEP_OFFSET, LOWEST_STEP_OFFSET + 15)
        return QpOffsets(frame, steps if steps.any() else None)

    def update(self, stats: Array, vectors: Array, distance: int, cut: bool) -> None:
        """Takes a base-layer frame's BLOCK_STATS and vectors. `distance` is 0 for a key frame."""
        if cut:
            self._lifetime[:] = _FIRST_LIFETIME
        elif distance:
            height, width = self._lifetime.shape
            moves = vectors + 32 >> 6  # from quarter pixels to the nearest whole block
            rows = (self._rows + moves[..., 1]).clip(0, height - 1)
            columns = (self._columns + moves[..., 0]).clip(0, width - 1)
            inherited = self._distortion[rows, columns] + _LEAST_DISTORTION
            innovation = np.maximum(stats["inter_error"] - inherited, 0)
            # Of the prediction's error, the part that a better reference would have avoided.
            share = inherited / (inherited + _INNOVATION_WEIGHT * innovation)
            lifetime = share * (self._lifetime[rows, columns] + distance)
            self._lifetime = np.minimum(lifetime, _LONGEST_LIFETIME)
        self._distortion = stats["distortion"].astype(np.float32)
