"""What a viewer sees while the light changes, and in smooth areas."""

import numpy as np
import pytest

from sparsecast import Decoder, Encoder, Frame
from tests.support import fixed_camera, packets_of, relit

DIP = 1 - 0.4 * np.sin(np.linspace(0, np.pi, 48)) ** 2
CHANGES = {"exposure": DIP, "white balance": np.stack([DIP, DIP**0.3, DIP**0], axis=1)}


def blotch(frames, plane=0, **options):
    """The PSNR of 16x16 means, as a mean over the frames."""
    decibels = []
    for frame, decoded in zip(
        frames, map(Decoder().decode, packets_of(frames, **options)), strict=True
    ):
        error = frame.planes[plane] - decoded.planes[plane].astype(float)
        means = error.reshape(len(error) // 16, 16, -1, 16).mean((1, 3))
        decibels.append(10 * np.log10(255**2 / np.mean(means**2)))
    return np.mean(decibels)


@pytest.mark.parametrize("change", CHANGES)
def test_changing_light_leaves_far_fewer_blotches_than_in_format_2(change):
    frames = relit(fixed_camera(48, 320, 192, speed=2), CHANGES[change])
    new, old = (blotch(frames, bitrate=50_000, layers=3, version=version) for version in (3, 2))
    assert new > old + 4


def test_a_shift_of_white_balance_is_followed_in_chroma():
    frames = relit(fixed_camera(48, 320, 192, speed=2), CHANGES["white balance"])
    new, old = (blotch(frames, 2, bitrate=50_000, layers=3, version=version) for version in (3, 2))
    assert new > old + 3


def test_steady_light_is_not_compensated():
    encoder = Encoder(32, backend="cpu")
    for frame in fixed_camera(12, 320, 192):
        encoder.encode(frame)
        assert not encoder._stream.frame_coder.workspace.stages.params.light.is_used


def test_a_faint_shadow_that_no_block_would_code_does_not_stay():
    wall = np.full((192, 320), 120, np.uint8)
    shadowed = wall.copy()
    shadowed[:, 128:256] -= 3
    frames = [Frame.from_rgb(pixels) for pixels in (wall, *[shadowed] * 8)]
    errors = []
    for version in (3, 2):
        *_, last = map(Decoder().decode, packets_of(frames, qp=44, version=version))
        difference = last.planes[0].astype(int) - frames[-1].planes[0]
        errors.append(abs(difference[:, 140:244].mean() - difference[:, :116].mean()))
    assert errors[0] <= 1 and errors[1] > 2


def test_what_a_square_uncovers_is_nearly_free():
    frames = fixed_camera(40, speed=16)
    new, old = (sum(map(len, packets_of(frames, version=version)[20:])) for version in (3, 2))
    assert new < 0.5 * old
