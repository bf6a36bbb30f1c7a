"""Work that the encoder must not do, counted and never timed."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsecast import Frame
from sparsecast.encoding.config import EncoderConfig
from sparsecast.encoding.scroll import find_shifts
from sparsecast.encoding.size_model import HIGHEST_QP, qp_for_size
from sparsecast.encoding.stream_encoder import StreamEncoder
from sparsecast.metrics import psnr
from sparsecast_client.demo import demo_frame
from sparsecast_kernels.bases import forward_dct as exact_dct
from sparsecast_kernels.reference.dct import forward_dct
from tests.support import clip


@pytest.mark.parametrize("bitrate", [40_000, 150_000, 600_000])
def test_under_a_bit_rate_nearly_every_frame_is_coded_once(bitrate):
    stages = []
    config = EncoderConfig.checked(bitrate=bitrate, layers=3, keyint=40, backend="cpu")
    encoder = StreamEncoder(config, stages.append)
    frames = [demo_frame(i, 320, 176).at(None) for i in range(50)] + clip(50, 320, 176)
    for frame in frames:
        encoder.encode(frame)
    assert stages.count("entropy") <= 1.03 * len(frames)


def test_still_squares_are_not_searched_and_wake_at_a_small_change():
    encoder = StreamEncoder(EncoderConfig.checked(backend="cpu", layers=3))
    y, u, v = (np.full((128 // n, 192 // n), 100, np.uint8) for n in (1, 2, 2))
    for _ in range(6):
        encoder.encode(Frame.from_planes(y, u, v))
    blocks = encoder.frame_coder.workspace.symbols().blocks
    assert blocks["still"].all()

    y[20:28, 20:23] ^= 128  # a cursor
    u[48:52, 80:84] ^= 32  # a change of colour alone
    encoder.encode(Frame.from_planes(y, u, v))
    assert blocks["still"][::4, ::4].tolist() == [[0, 1, 1], [1, 1, 0]]
    shown = encoder.frame_coder.reconstruction().planes
    assert psnr(shown[0][20:28, 20:23], y[20:28, 20:23]) > 18
    assert psnr(shown[1][48:52, 80:84], u[48:52, 80:84]) > 24


@given(st.floats(2, 9), st.floats(50, 1e5), st.floats(0, 51))
def test_the_qp_for_a_size_is_found_whatever_the_slope(qp_per_halving, aim, start):
    def size_at(qp):
        return 2e4 * 2 ** ((30 - qp) / qp_per_halving)

    qp = qp_for_size(size_at, 5, aim, start, lowest=0)
    assert qp in (0, HIGHEST_QP) or size_at(qp) == pytest.approx(aim, rel=0.15)


@pytest.mark.parametrize(("across", "down"), [(0, 77), (0, -150), (61, 0), (-200, 0)])
def test_a_scroll_is_found_to_the_pixel(across, down):
    page = np.random.default_rng(0).integers(0, 2, (700, 900), np.uint8) * 200
    before = page[200:520, 220:700]
    after = page[200 + down : 520 + down, 220 + across : 700 + across]
    assert (4 * across, 4 * down) in find_shifts(after, before)[:2]
    assert find_shifts(page[:320, :480], page[340:660, 400:880]) == ()


@pytest.mark.parametrize("size", [8, 16])
def test_the_16_bit_dct_is_within_a_pixel_of_the_exact_one(size):
    random = np.random.default_rng(size)
    extremes = [np.full((size, size), 255), *random.choice([-255, 255], (20, size, size))]
    for residual in [*extremes, *random.integers(-30, 30, (20, size, size))]:
        assert np.abs(forward_dct(residual) - exact_dct(residual[None])[0]).max() <= 8
