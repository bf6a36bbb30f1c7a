"""A block's own quantiser step; the twin of common/steps.h. Offsets may be arrays."""

from typing import Any

import numpy as np

from ..layout import MAX_STEP, MIN_STEP, MIN_STEP_OFFSET, STEP_CONTEXT, FrameParams
from .block import Block
from .range_coder import Coder

_SCALES = np.rint(256 * 2 ** ((np.arange(16) + MIN_STEP_OFFSET) / 3)).astype(np.int64)


def offset_step(step: Any, offset: Any) -> Any:
    return np.clip(step * _SCALES[offset - MIN_STEP_OFFSET] + 128 >> 8, MIN_STEP, MAX_STEP)


def offset_params(frame: FrameParams, offset: int) -> FrameParams:
    """Returns a block's own. Lambda goes with the square of the step, so costs in steps stay."""
    params = FrameParams.from_buffer_copy(frame)
    for quantiser in (params.luma, params.chroma) if offset else ():
        step = int(offset_step(quantiser.step, offset))
        ratio = np.float32(quantiser.step) / np.float32(step)
        quantiser.step = step
        quantiser.scale = np.float32(quantiser.scale) * ratio
        quantiser.sixteenths = min(int(quantiser.scale * 2**17), 32767)
        quantiser.inverse_lambda = np.float32(quantiser.inverse_lambda) * ratio * ratio
    return params


def code_step_offset(
    coder: Coder, block: Block, left: Block | None, up: Block | None, last: int
) -> int:
    """`last` is that of the slice's last block with terms."""
    near = [b.step_offset for b in (left, up) if b and any(b.counts)]
    predicted = near[0] if near else last
    context = STEP_CONTEXT + len(near) + (len(set(near)) == 2)
    difference = coder.symbol(context, (block.step_offset - predicted) % 16)
    block.step_offset = (predicted + difference - MIN_STEP_OFFSET) % 16 + MIN_STEP_OFFSET
    return block.step_offset
