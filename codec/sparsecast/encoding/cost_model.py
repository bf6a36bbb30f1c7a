"""From a qp to the quantiser steps and Lagrange multipliers that the kernels take."""

import math
from functools import lru_cache

from sparsecast_kernels.layout import BIT, SOLVERS, FrameParams, Quantiser, SpeedSettings

from ..packet import MAX_STEP_CODE, step_of
from .gop import FrameType
from .presets import Preset

CHROMA_OFFSET = -11
"""Chroma's step code less luma's, about 4 qp. Any coarser, and slight colour casts stay uncoded."""

# These are in terms of H.264's step at the same qp.
_STEP = 1.13  # coarser, as the dead zones are narrower; quality at a qp then matches x264's
_LAMBDA = 0.136  # squared error per bit: H.264's reference encoder's 0.85 * 2^((qp - 12) / 3)
_MOTION_LAMBDA = 0.48  # SATD per bit: near the root of that, and tuned upwards
_CHROMA_LAMBDA_SCALE = 0.8

EMPTY_FRAMES = {
    key: FrameParams(key, Quantiser(step_of(0)), Quantiser(step_of(0))) for key in (False, True)
}
"""Parameters under which no error is worth a bit, by whether the frame is a key frame."""


def _step_code(step: float) -> int:
    """The code of the nearest step, which is in pixel values."""
    octave = math.floor(math.log2(2 * step))
    code = 16 * octave + round(32 * step / 2**octave) - 16
    return min(max(code, 0), MAX_STEP_CODE)


def _speed_settings(preset: Preset, solver: str, step: int, key: bool) -> SpeedSettings:
    speed = preset.speed
    if key:  # intra prediction spreads whatever is left uncoded, which shows as a colour cast
        speed = speed._replace(
            skip_threshold=min(speed.skip_threshold, 9),
            least_gain=min(speed.least_gain, BIT),
            zero_threshold=min(speed.zero_threshold, 0.7),
        )
    return speed._replace(
        solver=SOLVERS.index(solver),
        early_exit_satd=round(speed.early_exit_satd * step / 32),
        split_satd=round(speed.split_satd * step / 32),
        wide_search_sad=round(speed.wide_search_sad * step / 32),
        skip_threshold=speed.skip_threshold * BIT,
    )


@lru_cache(maxsize=64)
def frame_params(preset: Preset, solver: str, qp: float, frame_type: FrameType) -> FrameParams:
    h264_step = 2 ** ((qp + preset.qp_offset + frame_type.qp_offset - 4) / 6)
    step_code = _step_code(_STEP * h264_step)
    luma_step = step_of(step_code)
    chroma_step = step_of(step_code + CHROMA_OFFSET)
    luma_lambda = _LAMBDA * h264_step**2 * frame_type.lambda_scale
    chroma_lambda = luma_lambda * (chroma_step / luma_step) ** 2 * _CHROMA_LAMBDA_SCALE
    return FrameParams(
        frame_type.key,
        Quantiser.with_lambda(luma_step, luma_lambda),
        Quantiser.with_lambda(chroma_step, chroma_lambda),
        round(16 * _MOTION_LAMBDA * h264_step),
        _speed_settings(preset, solver, luma_step, frame_type.key),
        step_code,
    )
