"""A block's own quantiser step; the twin of common/steps.h. Offsets may be arrays."""

from typing import Any

import numpy as np

from ..layout import MAX_STEP, MIN_STEP, MIN_STEP_OFFSET, STEP_CONTEXT, FrameParams, Quantiser
from .block import Block
from .range_coder import Coder

_SCALES = np.rint(256 * 2 ** ((np.arange(16) + MIN_STEP_OFFSET) / 3)).astype(np.int64)


def offset_step(step: int, offset: Any) -> Any:
    return np.clip(step * _SCALES[offset - MIN_STEP_OFFSET] + 128 >> 8, MIN_STEP, MAX_STEP)


def _offset_quantiser(frame: Quantiser, offset: int) -> Quantiser:
    """Lambda goes with the square of the step, so costs that are counted in steps stay."""
    if not offset:
        return frame
    step = int(offset_step(frame.step, offset))
    ratio = np.float32(frame.step) / np.float32(step)
    scale = float(np.float32(frame.scale) * ratio)
    return frame._replace(
        step=step,
        scale=scale,
        sixteenths=min(int(scale * 2**17), 32767),
        inverse_lambda=float(np.float32(frame.inverse_lambda) * ratio * ratio),
    )


def offset_params(frame: FrameParams, offset: int) -> FrameParams:
    """Returns the parameters with a block's own quantisers."""
    return frame._replace(
        luma=_offset_quantiser(frame.luma, offset), chroma=_offset_quantiser(frame.chroma, offset)
    )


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
