"""From a qp to the quantiser steps and Lagrange multipliers that the kernels take."""

import math
from functools import lru_cache

from sparsecast_kernels.layout import BIT, SOLVERS, FrameParams, Quantiser, SpeedSettings

from ..packet import MAX_STEP_CODE, step_of
from .gop import TIERS
from .presets import Preset

CHROMA_OFFSET = -11
"""Chroma's step code less luma's, about 4 qp. Any coarser, and slight colour casts stay uncoded."""

# These are in terms of H.264's step at the same qp.
_STEP = 1.13  # coarser, as the dead zones are narrower; quality at a qp then matches x264's
_LAMBDA = 0.136  # squared error per bit: H.264's reference encoder's 0.85 * 2^((qp - 12) / 3)
_MOTION_LAMBDA = 0.38  # SATD per bit: the root of that
_CHROMA_LAMBDA_SCALE = 0.8
_TOP_TIER_SLACK = 1.75  # on its search thresholds; little is predicted from what it misses
_PIVOT_STEP = 16  # about qp 27, where the presets' search thresholds are in steps

EMPTY_FRAMES = {
    key: FrameParams(
        key, Quantiser(step_of(0)), Quantiser(step_of(0)), speed=SpeedSettings(filter_groups=0)
    )
    for key in (False, True)
}
"""Parameters under which no error is worth a bit, by whether the frame is a key frame."""


def _step_code(step: float) -> int:
    """The code of the nearest step, which is in pixel values."""
    octave = math.floor(math.log2(2 * step))
    code = 16 * octave + round(32 * step / 2**octave) - 16
    return min(max(code, 0), MAX_STEP_CODE)


def _speed_settings(preset: Preset, solver: str, step: int, key: bool, tier: int) -> SpeedSettings:
    speed = preset.speed
    if key:  # intra prediction spreads whatever is left uncoded, which shows as a colour cast
        speed = speed._replace(
            skip_threshold=min(speed.skip_threshold, 9),
            least_gain=min(speed.least_gain, BIT),
            zero_threshold=min(speed.zero_threshold, 0.7),
        )
    slack = _TOP_TIER_SLACK if tier == max(TIERS) else 1
    # These thresholds grow with the step's root: at coarse steps most blocks get only a vector.
    search_step = slack * math.sqrt(_PIVOT_STEP * step / 32)
    return speed._replace(
        solver=SOLVERS.index(solver),
        early_exit_satd=round(speed.early_exit_satd * search_step),
        split_satd=round(speed.split_satd * slack * step / 32),
        wide_search_sad=round(speed.wide_search_sad * search_step),
        skip_threshold=speed.skip_threshold * BIT,
    )


@lru_cache(maxsize=64)
def frame_params(
    preset: Preset, solver: str, qp: float, key: bool, tier: int = 0, lambda_scale: float = 1.0
) -> FrameParams:
    h264_step = 2 ** ((qp + preset.qp_offset - 4) / 6)
    step_code = _step_code(_STEP * h264_step)
    luma_step = step_of(step_code)
    chroma_step = step_of(step_code + CHROMA_OFFSET)
    luma_lambda = _LAMBDA * h264_step**2 * lambda_scale
    chroma_lambda = luma_lambda * (chroma_step / luma_step) ** 2 * _CHROMA_LAMBDA_SCALE
    return FrameParams(
        key,
        Quantiser.with_lambda(luma_step, luma_lambda),
        Quantiser.with_lambda(chroma_step, chroma_lambda),
        round(16 * _MOTION_LAMBDA * h264_step),
        _speed_settings(preset, solver, luma_step, key, tier),
        step_code,
    )
