"""From a qp to the quantiser steps and Lagrange multipliers that the kernels take."""

import math
from functools import lru_cache

from sparsecast_kernels.layout import SOLVERS, FrameParams, Quantiser, SpeedSettings

from ..packet import MAX_STEP_CODE, step_of
from .gop import TIERS
from .presets import Preset, for_new_picture

CHROMA_OFFSET = -11
"""Chroma's step code less luma's, about 4 qp. Any coarser, and slight colour casts stay uncoded."""

# These are in terms of H.264's step at the same qp.
_STEP = 1.27  # coarser, as the dead zones are narrower; quality at a qp then matches x264's
_LAMBDA = 0.136  # squared error per bit: H.264's reference encoder's 0.85 * 2^((qp - 12) / 3)
_KEY_LAMBDA_SCALE = 0.8  # what a key frame leaves uncoded stays for long
_CHROMA_LAMBDA_SCALE = 0.75
_TOP_TIER_SLACK = 1.25  # on its search thresholds; little is predicted from what it misses
_PIVOT_STEP = 16 * 32  # in 32nds, as steps are; about qp 27, where the presets' thresholds hold
_SEARCH_SLOPE = 0.65  # they fall with this power of the step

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
    speed = (for_new_picture(preset) if key else preset).speed
    slack = _TOP_TIER_SLACK if tier == max(TIERS) else 1
    # At coarse steps most blocks get only a vector, so it is worth more of a search.
    scale = slack * (_PIVOT_STEP / step) ** _SEARCH_SLOPE
    return speed._replace(
        solver=SOLVERS.index(solver),
        early_exit=round(speed.early_exit * scale),
        full_pel_cost=round(speed.full_pel_cost * scale),
        wide_search_cost=round(speed.wide_search_cost * scale),
        still_ratio=speed.still_ratio if tier else 0,
        split_cost=round(speed.split_cost * slack),
    )


@lru_cache(maxsize=1024)
def frame_params(
    preset: Preset, solver: str, qp: float, key: bool, tier: int = 0, lambda_scale: float = 1.0
) -> FrameParams:
    h264_step = 2 ** ((qp + preset.qp_offset - 4) / 6)
    step_code = _step_code(_STEP * h264_step)
    luma_step = step_of(step_code)
    chroma_step = step_of(step_code + CHROMA_OFFSET)
    luma_lambda = _LAMBDA * h264_step**2 * lambda_scale * (_KEY_LAMBDA_SCALE if key else 1)
    chroma_lambda = luma_lambda * (chroma_step / luma_step) ** 2 * _CHROMA_LAMBDA_SCALE
    return FrameParams(
        key,
        Quantiser.with_lambda(luma_step, luma_lambda),
        Quantiser.with_lambda(chroma_step, chroma_lambda),
        _speed_settings(preset, solver, luma_step, key, tier),
        step_code,
        tier=tier,
    )
