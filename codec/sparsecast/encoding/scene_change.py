"""Tells a scene cut or a scroll from the prediction error of a frame's inter stage."""

from sparsecast_kernels.backend import Workspace
from sparsecast_kernels.layout import SizeEstimate

_JUMP = 2.0  # times the expected error; a lower one codes too many camera frames twice
_SUDDEN_JUMP = 10.0  # fast motion and fades stay under this, though they may pass for cuts
_NOISE = 256  # per block: an error of 1 in each pixel is no change, however still the scene was
_CUT_SHARE = 0.5  # of the picture's variance; beyond it, intra prediction does about as well
# A key frame has no prediction error. Two frames later, this share of its variance is typical.
_KEY_SHARE = 0.1
_KEY_DISTANCE = 2


class ChangeDetector:
    def __init__(self, blocks: int) -> None:
        self._blocks = blocks
        self._error = 0.0
        self._distance = _KEY_DISTANCE

    def has_changed(self, inter_error: int, distance: int) -> bool:
        return self._has_jumped(inter_error, distance, _JUMP)

    def is_sudden(self, survey: SizeEstimate, distance: int) -> bool:
        error = survey.inter_error * self._blocks / survey.blocks
        return self._has_jumped(error, distance, _SUDDEN_JUMP)

    def _has_jumped(self, error: float, distance: int, factor: float) -> bool:
        expected = self._error * max(1, distance / self._distance)
        return error > factor * expected + _NOISE * self._blocks

    @staticmethod
    def is_cut(survey: SizeEstimate) -> bool:
        """Whether a changed frame has little in common with its reference, at any vector."""
        return survey.inter_error > _CUT_SHARE * survey.variance

    def update(self, workspace: Workspace, distance: int) -> None:
        """For frames of the base layer. `distance` is 0 for a key frame."""
        self._distance = distance or _KEY_DISTANCE
        if distance:
            self._error = workspace.inter_error()
        else:
            stats = workspace.stats()
            distortion = int(stats["distortion"].sum())
            self._error = max(2 * distortion, _KEY_SHARE * int(stats["variance"].sum()))
