"""Adaptive quantisation: a qp offset for each frame and block, from what it passes on.

x264's macroblock tree looks ahead to see how much of a block later frames inherit. With no
look-ahead, the past stands in for the future: content that has been predicted well for n frames is
expected to last as long again. That lifetime sets the depth of the qp cascade too. The constants
were tuned by BD-rate.
"""

from typing import NamedTuple

import numpy as np

from sparsecast_kernels.backend import Workspace
from sparsecast_kernels.formats import Tool
from sparsecast_kernels.layout import LOWEST_STEP_OFFSET, Array, Geometry

from .gop import TIERS, GopPosition

_QP_PER_STEP_OFFSET = 2  # a third of an octave
_HIGHEST_STEP_OFFSET = LOWEST_STEP_OFFSET + 15  # an offset is one symbol of sixteen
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
_BLUR_REACH = 3  # blocks; offsets that change from block to block cost more to send than they save


class QpOffsets(NamedTuple):
    frame: float
    steps: Array | None
    """Each block's step offset, unless all are zero."""


class AdaptiveQuantiser:
    def __init__(self, geometry: Geometry) -> None:
        shape = geometry.rows, geometry.columns
        self._per_block = geometry.tools & Tool.STEP_OFFSETS
        self._places = np.indices(shape, np.float32)
        self._last_places = np.array(shape, np.float32)[:, None, None] - 1
        self._mirrored = np.pad(np.arange(geometry.blocks).reshape(shape), _BLUR_REACH, "symmetric")
        self._distortion = np.zeros(shape, np.float32)
        self._age = 0  # frames since the lifetimes were brought up to date
        self._set_lifetimes(np.full(shape, _FIRST_LIFETIME, np.float32))

    def _set_lifetimes(self, lifetimes: Array) -> None:
        self._lifetimes = lifetimes
        self._doublings = np.log2(1 + lifetimes)
        self._mean_doublings = float(self._doublings.sum()) / lifetimes.size

    def _blurred(self, values: Array) -> Array:
        """By a binomial filter, down and across."""
        values = values.take(self._mirrored)
        for _ in range(2 * _BLUR_REACH):
            values = values[1:] + values[:-1]
            values = values[:, 1:] + values[:, :-1]
        blurred: Array = values * 16.0**-_BLUR_REACH
        return blurred

    def offsets(self, position: GopPosition, changed: bool, focus: Array | None) -> QpOffsets:
        """In a `changed` picture the lifetimes no longer lie in place. `focus` marks blocks."""
        qps = None
        if position.tier:
            frame = _TIER_QPS[position.tier]
            if not position.layer:
                frame -= _TIER_STRENGTH * self._mean_doublings
        else:
            start, strength = (
                (_KEY_QP, _KEY_STRENGTH) if position.key else (_BASE_QP, _BASE_STRENGTH)
            )
            frame = start - strength * self._mean_doublings
            if self._per_block and not changed:
                qps = strength * (self._mean_doublings - self._blurred(self._doublings))
        if focus is not None:
            qps = _FOCUS_QP * (focus.mean() - focus) + (0 if qps is None else qps)
        if qps is None:
            return QpOffsets(frame, None)
        steps = np.rint(qps / _QP_PER_STEP_OFFSET)
        steps = np.minimum(np.maximum(steps, LOWEST_STEP_OFFSET), _HIGHEST_STEP_OFFSET)
        return QpOffsets(frame, steps if steps.any() else None)

    def update(self, position: GopPosition, workspace: Workspace, distance: int, cut: bool) -> None:
        """Takes a base-layer frame that has been written. `distance` is 0 for a key frame.

        Where a cycle of tiers has several such frames, the last stands for them all.
        """
        self._age += distance
        ends_cycle = not position.phase or (position.phase + distance) % len(TIERS) == 0
        stats = workspace.stats()
        if cut:
            self._set_lifetimes(np.full_like(self._lifetimes, _FIRST_LIFETIME))
        elif distance and ends_cycle:
            self._follow_motion(stats["inter_error"], workspace.vectors(), self._age / distance)
        if cut or not distance or ends_cycle:
            self._age = 0
        self._distortion = stats["distortion"].astype(np.float32)

    def _follow_motion(self, errors: Array, vectors: Array, frames: float) -> None:
        """As if `frames` frames in a row had these errors and vectors."""
        # From quarter pixels to the nearest whole block, down and then across.
        moves = np.rint(vectors.transpose(2, 0, 1)[::-1] * np.float32(frames / 64))
        rows, columns = np.minimum(np.maximum(self._places + moves, 0), self._last_places)
        origins = (rows * errors.shape[1] + columns).astype(np.intp)
        inherited = self._distortion.take(origins) + _LEAST_DISTORTION
        innovation = np.maximum(errors.astype(np.float32) - inherited, 0)
        # Of the prediction's error, the part that a better reference would have avoided.
        share = inherited / (inherited + _INNOVATION_WEIGHT * frames * innovation)
        lifetimes = share * (self._lifetimes.take(origins) + self._age)
        self._set_lifetimes(np.minimum(lifetimes, _LONGEST_LIFETIME))
