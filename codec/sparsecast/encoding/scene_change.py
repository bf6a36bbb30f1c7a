"""Tells a scene cut or a scroll from the prediction error of a frame's first encoding."""

from sparsecast_kernels.layout import Array

_JUMP = 2.0  # times the expected error; a lower one codes too many camera frames twice
_SUDDEN_JUMP = 10.0  # fast motion and fades stay under this, though they may pass for cuts
_NOISE = 256  # per block: an error of 1 in each pixel is no change, however still the scene was
_CUT_SHARE = 0.5  # of the picture's variance; beyond it, intra prediction does about as well
# A key frame has no prediction error. Two frames later, this share of its variance is typical.
_KEY_SHARE = 0.1
_KEY_DISTANCE = 2


class ChangeDetector:
    """Each method takes a frame's BLOCK_STATS."""

    def __init__(self) -> None:
        self._error = 0.0
        self._distance = _KEY_DISTANCE

    def has_changed(self, stats: Array, distance: int) -> bool:
        return self._has_jumped(stats, distance, _JUMP)

    def is_sudden(self, stats: Array, distance: int) -> bool:
        return self._has_jumped(stats, distance, _SUDDEN_JUMP)

    def _has_jumped(self, stats: Array, distance: int, factor: float) -> bool:
        expected = self._error * max(1, distance / self._distance)
        return int(stats["inter_error"].sum()) > factor * expected + _NOISE * stats.size

    @staticmethod
    def is_cut(stats: Array) -> bool:
        """Whether a changed frame has little in common with its reference, at any vector."""
        return int(stats["inter_error"].sum()) > _CUT_SHARE * int(stats["variance"].sum())

    def update(self, stats: Array, distance: int) -> None:
        """For frames of the base layer. `distance` is 0 for a key frame."""
        self._distance = distance or _KEY_DISTANCE
        if distance:
            self._error = int(stats["inter_error"].sum())
        else:
            distortion = int(stats["distortion"].sum())
            self._error = max(2 * distortion, _KEY_SHARE * int(stats["variance"].sum()))
