"""Work that the encoder must not do, counted and never timed."""

import numpy as np
import pytest

from sparsecast import Frame
from sparsecast.encoding.config import EncoderConfig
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
    assert stages.count("entropy") <= 1.05 * len(frames)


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


@pytest.mark.parametrize("share", [0.7, 0.4, 0.15])
def test_a_target_size_is_met_at_the_first_coding(share):
    spans = []
    frames = clip(4, 640, 368)
    usual = StreamEncoder(EncoderConfig.checked(20, backend="cpu")).encode(frames[0])
    cap = round(share * len(usual))
    config = EncoderConfig.checked(20, max_frame_bytes=cap, keyint=1, backend="cpu")
    encoder = StreamEncoder(config, spans.append)
    for frame in frames:
        spans.clear()
        packet = encoder.encode(frame)
    assert spans.count("entropy") == 1
    assert 0.8 * cap < len(packet) <= cap


@pytest.mark.parametrize("size", [8, 16])
def test_the_16_bit_dct_is_within_a_pixel_of_the_exact_one(size):
    random = np.random.default_rng(size)
    extremes = [np.full((size, size), 255), *random.choice([-255, 255], (20, size, size))]
    for residual in [*extremes, *random.integers(-30, 30, (20, size, size))]:
        assert np.abs(forward_dct(residual) - exact_dct(residual[None])[0]).max() <= 8
