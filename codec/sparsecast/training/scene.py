"""Finds a fixed camera's background in its footage, as the median of each pixel over time."""

from collections.abc import Sequence

import numpy as np

from sparsecast_kernels.layout import Array

from ..dictionary import Dictionary
from ..encoder import Encoder
from ..frame import Frame

_FRAMES = 31  # the median of more is no cleaner to the eye, and takes longer
_MIN_FRAMES = 5
# A block's variance about the background, as a share of the background's own. A moving camera's
# median is a blur, which leaves more than all of it.
_MAX_DIFFERENCE = 0.4
_QP = 22  # key frames inherit this quality, and a viewer downloads it once
_MAX_BYTES = 200_000


def _block_variances(plane: Array) -> Array:
    rows, columns = (side // 16 for side in plane.shape)
    blocks = plane[: 16 * rows, : 16 * columns].reshape(rows, 16, columns, 16)
    return np.asarray(blocks.var(axis=(1, 3), dtype=np.float32))


def background_of(frames: Sequence[Frame]) -> Frame | None:
    """Returns None unless the frames come from one camera that stands still."""
    shapes = {(frame.width, frame.height, frame.look) for frame in frames}
    if len(shapes) > 1 or len(frames) < _MIN_FRAMES or min(frames[0].planes[0].shape) < 16:
        return None
    places = np.unique(np.linspace(0, len(frames) - 1, _FRAMES).round().astype(int))
    stacks = [np.stack([frames[place].planes[plane] for place in places]) for plane in range(3)]
    middle = len(places) // 2
    y, u, v = (np.partition(stack, middle, axis=0)[middle] for stack in stacks)
    texture = _block_variances(y)
    is_textured = texture >= max(np.median(texture), 1)
    shares = [
        _block_variances(luma - y.astype(np.int16))[is_textured] / texture[is_textured]
        for luma in stacks[0]
    ]
    if not is_textured.any() or np.median(shares) > _MAX_DIFFERENCE:
        return None
    return Frame.from_planes(y, u, v, look=frames[0].look)


def with_scene(dictionary: Dictionary, background: Frame) -> Dictionary:
    encoder = Encoder(
        _QP, max_frame_bytes=_MAX_BYTES, preset="quality", dictionary=dictionary, backend="cpu"
    )
    parts = dictionary.banks, dictionary.cdfs, dictionary.atom_rates, dictionary.filters
    return Dictionary(*parts, scene=bytes(encoder.encode(background)))
