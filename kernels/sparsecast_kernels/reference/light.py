"""Light compensation; the twin of common/light.h and light_samples.h."""

import numpy as np

from ..bases import rounded_shift
from ..errors import MalformedSlice
from ..layout import KNOT_SPACING, MAX_LIGHT_PARAMETER, PATCHES, Array, Light, Planes
from .context import BlockContext, FrameContext
from .motion import load_block, patch_of
from .range_coder import Coder
from .search import extrapolated

_GOLDEN = 40503
_MAX_CODE_LENGTH = 12


def sample_light(fc: FrameContext, samples: Array) -> None:
    """Fills LIGHT_SAMPLE records."""
    for i, sample in enumerate(samples):
        row = i * fc.geometry.rows // len(samples)
        column = i * _GOLDEN % 65536 * fc.geometry.columns >> 16
        x, y = extrapolated(fc, column, row)
        source = load_block(fc.source, column, row)
        prediction = BlockContext(fc, column, row).predict([(x + 2 & ~3, y + 2 & ~3)] * 4)
        for patch in range(PATCHES):
            now, before = patch_of(source, patch), patch_of(prediction, patch)
            sample["source"][patch] = now.sum()
            sample["reference"][patch] = before.sum()
            sample["errors"][patch] = ((now - before) ** 2).sum()


def compensate(light: Light, reference: Planes, out: Planes) -> None:
    luma = reference[0].astype(np.int32)
    knot, beyond = np.divmod(luma, KNOT_SPACING)
    curve = np.array(light.curve, np.int32)
    change = rounded_shift(curve[knot] * (KNOT_SPACING - beyond) + curve[knot + 1] * beyond, 7)
    out[0][:] = np.clip(luma + change, 0, 255)
    for plane, (offset, own_gain, luma_gain) in enumerate(light.chroma, 1):
        chroma = reference[plane].astype(np.int32)
        eighths = rounded_shift((chroma - 128) * own_gain, 5) + 2 * offset
        eighths += rounded_shift((luma[::2, ::2] - 128) * luma_gain, 5)
        out[plane][:] = np.clip(chroma + rounded_shift(eighths, 3), 0, 255)


def _code_signed(coder: Coder, value: int) -> int:
    size = abs(value) + 1
    length = 1
    while length < _MAX_CODE_LENGTH and coder.bit(size >> length > 0):
        length += 1
    coded = 1
    for bit in reversed(range(length - 1)):
        coded = 2 * coded + coder.bit(size >> bit & 1)
    return 1 - coded if coded > 1 and coder.bit(value < 0) else coded - 1


def code_light(coder: Coder, light: Light) -> None:
    """Writes the parameters, or reads them into `light`."""
    light.is_used = coder.bit(light.is_used)
    for plane, parameters in enumerate((light.curve, *light.chroma) if light.is_used else ()):
        for i in range(len(parameters) if coder.bit(any(parameters)) else 0):
            predicted = parameters[i - 1] if i and not plane else 0
            parameters[i] = predicted + _code_signed(coder, parameters[i] - predicted)
            if abs(parameters[i]) > MAX_LIGHT_PARAMETER:
                raise MalformedSlice
