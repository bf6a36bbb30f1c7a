"""Where the motion search starts: the last frame's motion, and the shifts of a scroll."""

import numpy as np

from sparsecast_kernels.layout import MAX_VECTOR, SHIFTS, Array, Geometry, Plane

_CORRELATION_WIDTH = 256  # columns are summed down to about this; lines stay, as scrolls need them
_LEAST_PEAK = 8  # standard deviations; unrelated pictures reach about 5
_LONGEST_SCROLL = 0.9  # of the height; beyond it too little is left to predict from


class MotionHistory:
    """Assumes that each block keeps its speed."""

    def __init__(self, geometry: Geometry) -> None:
        self._velocity: Array = np.zeros((geometry.rows, geometry.columns, 2), np.float32)

    def predict(self, distance: int) -> Array:
        vectors: Array = np.rint(self._velocity * distance)
        return np.maximum(np.minimum(vectors, MAX_VECTOR), -MAX_VECTOR)

    def update(self, vectors: Array, distance: int) -> None:
        if distance:
            self._velocity = vectors / np.float32(distance)


def _spectrum(plane: Plane, factor: int) -> Array:
    narrowed = np.zeros((len(plane), plane.shape[1] // factor), np.float32)
    for column in range(factor):
        narrowed += plane[:, column::factor]
    return np.fft.rfft2(narrowed)


def find_shifts(source: Plane, reference: Plane) -> tuple[tuple[int, int], ...]:
    """The vectors by which much of the picture has moved, by phase correlation."""
    height, width = source.shape
    factor = 1 << min(max(width // _CORRELATION_WIDTH, 1).bit_length() - 1, 4)
    cross = _spectrum(reference, factor) * _spectrum(source, factor).conj()
    surface = np.fft.irfft2(cross / (np.abs(cross) + 1), (height, width // factor))
    surface[0, 0] = 0
    least = _LEAST_PEAK * surface.std()
    shifts = []
    for _ in range(SHIFTS // 2):
        line, column = divmod(int(surface.argmax()), surface.shape[1])
        if surface[line, column] <= least:
            break
        surface[line, column] = 0
        across = (column * factor + width // 2) % width - width // 2
        # The transform wraps round, so a peak may be a move either way.
        for down in sorted((line, line - height), key=abs):
            if abs(down) < _LONGEST_SCROLL * height:
                shifts.append((4 * across, 4 * down))
    return tuple(shift for shift in shifts if max(map(abs, shift)) <= MAX_VECTOR)
