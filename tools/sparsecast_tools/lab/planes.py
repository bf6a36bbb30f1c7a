"""Pictures as planes, and planes as square tiles."""

import numpy as np

from sparsecast import Frame, Look
from sparsecast_kernels.layout import Array

Shape = tuple[int, int]

FULL_RANGE = Look(full_range=True)


def planes_of(pixels: Array) -> list[Array]:
    """A grey picture is one plane. RGB becomes full-range BT.601 4:2:0, as in JPEG."""
    return [pixels] if pixels.ndim == 2 else list(Frame.from_rgb(pixels, look=FULL_RANGE).planes)


def plane_shapes(height: int, width: int, colour: bool) -> list[Shape]:
    return [(height, width), *[((height + 1) // 2, (width + 1) // 2)] * (2 * colour)]


def frame_of(planes: list[Array]) -> Frame:
    neutral = np.full(
        plane_shapes(len(planes[0]), planes[0].shape[1], colour=True)[1], 128, np.uint8
    )
    y, u, v = (*planes, neutral, neutral)[:3]
    return Frame.from_planes(y, u, v, look=FULL_RANGE)


def pixels_of(planes: list[Array]) -> Array:
    return planes[0] if len(planes) == 1 else frame_of(planes).to_rgb()


def as_bytes(samples: Array) -> Array:
    return np.asarray(np.clip(np.rint(samples), 0, 255).astype(np.uint8))


def whole_blocks(shape: tuple[int, ...], side: int) -> Shape:
    return -(-shape[0] // side) * side, -(-shape[1] // side) * side


def padded(pixels: Array, side: int) -> Array:
    """Pads to whole blocks, by repeating the last row and column."""
    margins = [(0, -length % side) for length in pixels.shape[:2]]
    return np.pad(pixels, margins + [(0, 0)] * (pixels.ndim - 2), "edge")


def tiles_of(pixels: Array, side: int) -> Array:
    """Returns one row for each tile, in raster order, with any channels interleaved."""
    pixels = padded(pixels, side)
    rows, columns = pixels.shape[0] // side, pixels.shape[1] // side
    return pixels.reshape(rows, side, columns, -1).swapaxes(1, 2).reshape(rows * columns, -1)


def from_tiles(tiles: Array, side: int, shape: tuple[int, ...]) -> Array:
    height, width = whole_blocks(shape, side)
    rows = tiles.reshape(height // side, width // side, side, -1).swapaxes(1, 2)
    return rows.reshape(height, width, *shape[2:])[: shape[0], : shape[1]].copy()


def cosines(side: int) -> Array:
    """Returns the orthonormal DCT of a tile, a basis function to a row."""
    waves = np.cos(np.pi * np.arange(side)[:, None] * (np.arange(side) + 0.5) / side)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    return np.kron(waves, waves)
