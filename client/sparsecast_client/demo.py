"""A generated picture, so that there is something to watch without a camera."""

from functools import cache

import numpy as np

from sparsecast import Frame
from sparsecast_kernels.layout import Array, Planes

_BALLS = ((255, 122, 89), (255, 214, 102), (94, 234, 212), (244, 114, 182), (147, 197, 253))


@cache
def _landscape(width: int, height: int) -> Planes:
    """Hills at dusk, twice as wide as the frame, with ends that meet."""
    y, x = np.linspace(0, 1, height)[:, None], np.arange(width) * 2 * np.pi / width
    sky = np.array([24, 28, 74]) + y[..., None] ** 1.5 * np.array([330, 150, 40])
    pixels = np.broadcast_to(sky, (height, width, 3))
    for depth in range(4):
        waves = sum(np.sin(k * x + k * k * (depth + 1)) / k for k in (1, 2, 5, 11, 23))
        cover = np.clip((y - 0.55 - 0.11 * depth - 0.045 * waves) * height, 0, 1)[..., None]
        furrows = 1 + 0.06 * np.sin(150 * (y - 0.045 * waves) / (depth + 1))[..., None]
        pixels = pixels + cover * (np.array([96, 62, 120]) * 0.62**depth * furrows - pixels)
    return Frame.from_rgb(np.tile(pixels.clip(0, 255), (1, 2, 1)).astype(np.uint8)).planes


@cache
def _ball(size: int, colour: tuple[int, int, int]) -> tuple[Planes, Array]:
    y, x = (np.mgrid[:size, :size] + 0.5) * 2 / size - 1
    light = 1.1 - 0.5 * np.hypot(x + 0.4, y + 0.4)
    pixels = (light[..., None] * colour).clip(0, 255).astype(np.uint8)
    return Frame.from_rgb(pixels).planes, np.clip((1 - np.hypot(x, y)) * size / 2, 0, 1)


def demo_frame(index: int, width: int = 960, height: int = 540) -> Frame:
    """Returns frame `index` of an endless 30 fps scene. The sizes must be even, and at least 32."""
    scroll = index % (width // 2)
    y, u, v = (
        plane[:, scroll * scale : (scroll + width // 2) * scale].copy()
        for plane, scale in zip(_landscape(width, height), (2, 1, 1), strict=True)
    )
    for number, colour in enumerate(_BALLS):
        half = max(min(width, height) // (14 + 3 * number), 2)
        ball, cover = _ball(2 * half, colour)
        left = int(
            (width // 2 - half) * (0.5 + 0.45 * np.sin(index / (47 + 9 * number) + 2 * number))
        )
        top = int(
            (height // 2 - half) * (0.9 - 0.8 * abs(np.sin(index / (19 + 3 * number) + number)))
        )
        for plane, sprite, scale in zip((y, u, v), ball, (2, 1, 1), strict=True):
            area = plane[top * scale :, left * scale :][: half * scale, : half * scale]
            area[:] = area + cover[:: 2 // scale, :: 2 // scale] * (sprite.astype(int) - area)
    return Frame.from_planes(y, u, v, index / 30)
