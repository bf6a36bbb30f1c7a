"""`max_delay`: the longest wait on a link of exactly the bit rate."""

from itertools import accumulate

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsecast import Decoder, Encoder, Frame
from tests.support import clip, extreme_clip, fixed_camera, packets_of, relit

CUTS = clip(20, 160, 96) + clip(20, 160, 96, seed=1, speed=9) + extreme_clip(160, 96) * 4


def longest_wait(packets, bitrate, fps=30):
    def after(wait, packet):
        return max(wait - 1 / fps, 0) + 8 * len(packet) / bitrate

    return max(accumulate(packets, after, initial=0))


@settings(max_examples=25)
@given(
    st.floats(0.1, 1.5),
    st.integers(8_000, 900_000),
    st.integers(0, 30),
    st.integers(1, 3),
    st.integers(1, 3),
)
def test_no_packet_waits_longer(max_delay, bitrate, keyint, layers, version):
    options = {"keyint": keyint if keyint > 9 else 0, "layers": layers, "version": version}
    packets = packets_of(CUTS, bitrate=bitrate, max_delay=max_delay, **options)
    assert longest_wait(packets, bitrate) <= max_delay
    assert len(list(map(Decoder().decode, packets))) == len(CUTS)


def test_the_default_is_three_tenths_of_a_second_and_is_used():
    assert 0.2 < longest_wait(packets_of(CUTS, bitrate=100_000), 100_000) <= 0.3


def noisy(frames):
    random = np.random.default_rng(0)
    return relit(
        frames, (random.normal(1, 0.02, (frame.height, frame.width, 1)) for frame in frames)
    )


@pytest.mark.parametrize("max_delay", [0.1, 0.2, 0.3])
@pytest.mark.parametrize(
    "frames",
    [lambda: noisy(fixed_camera(300, speed=1)), lambda: CUTS[:40] * 7 + CUTS[:20]],
    ids=["a fixed camera", "cuts"],
)
def test_ten_seconds_come_within_three_per_cent(frames, max_delay):
    packets = packets_of(frames(), bitrate=120_000, keyint=120, layers=3, max_delay=max_delay)
    assert 8 * sum(map(len, packets)) / 10 == pytest.approx(120_000, rel=0.03)


@pytest.mark.parametrize("value", [0.09, 0, -1, float("nan"), float("inf"), "0.3", True, None])
def test_a_value_out_of_range_is_refused(value):
    with pytest.raises(ValueError, match=r"max_delay, in seconds, must be a number from 0\.1"):
        Encoder(max_delay=value)


def test_a_value_shorter_than_a_frame_is_refused_and_changes_nothing():
    with pytest.raises(ValueError, match="cannot be met at 2 fps"):
        Encoder(bitrate="100k", fps=2, max_delay=0.3)
    encoder = Encoder(bitrate="100k", max_delay=0.2)
    with pytest.raises(ValueError, match="cannot be met at 4 fps"):
        encoder.fps = 4
    assert encoder.fps == 30


def test_a_value_that_no_key_frame_meets_is_refused_until_the_rate_is_raised():
    frame = Frame.from_rgb(np.zeros((720, 1280), np.uint8))
    encoder = Encoder(bitrate=2000, max_delay=0.1)
    with pytest.raises(ValueError, match="the smallest key frame of 1280x720 takes"):
        encoder.encode(frame)
    encoder.bitrate = "200k"
    assert encoder.encode(frame).key


def test_the_default_gives_way_as_released_programs_expect():
    slow = packets_of(clip(20, 160, 96, speed=9), bitrate=20_000, fps=1)
    assert 8 * sum(map(len, slow)) / 20 > 12_000  # a delay of 0.3 s would allow 6,000
    assert packets_of(clip(2, 1280, 720), bitrate=1000)
