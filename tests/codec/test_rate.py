import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsecast import Decoder, Encoder
from sparsecast.metrics import psnr
from sparsecast_tools.bench.live import largest_backlog
from tests.support import clip, extreme_clip, packets_of, same


def bits(packets):
    return 8 * np.array([len(packet) for packet in packets])


@pytest.mark.parametrize("layers", [1, 3])
@pytest.mark.parametrize("bitrate", [40_000, 300_000])
def test_the_rate_holds_across_scene_cuts(bitrate, layers):
    frames = [frame for seed in range(6) for frame in clip(50, 176, 144, seed, speed=seed)]
    spent = bits(packets_of(frames, bitrate=bitrate, layers=layers, keyint=120))
    assert spent.sum() / 10 == pytest.approx(bitrate, rel=0.03)
    assert largest_backlog(spent / 8, bitrate, 30) <= 0.6


def test_the_rate_changes_without_a_key_frame():
    encoder, packets = Encoder(bitrate="200k"), []
    for index, frame in enumerate(clip(240, 176, 144)):
        if index == 60:
            encoder.bitrate = "50k"
        packets.append(encoder.encode(frame))
    assert sum(packet.key for packet in packets) == 1
    assert bits(packets[60:]).sum() / 6 == pytest.approx(50_000, rel=0.05)


def test_a_still_scene_is_not_padded():
    assert bits(packets_of(clip(1) * 90, bitrate=500_000)[60:]).sum() < 10_000


def test_a_ceiling_changes_nothing_until_it_is_reached():
    frames = clip(60, 176, 144)
    assert packets_of(frames, qp=30, bitrate="20M") == packets_of(frames, qp=30)
    assert bits(packets_of(frames, qp=10, bitrate="50k")).sum() / 2 < 1.15 * 50_000


@given(
    st.integers(45, 1500),
    st.sampled_from(["omp", "mpgbp"]),
    st.sampled_from([{"qp": 10}, {"bitrate": "1M"}]),
)
def test_no_packet_is_over_the_cap(cap, solver, rate):
    encoder, decoder = Encoder(max_frame_bytes=cap, solver=solver, keyint=4, **rate), Decoder()
    for index, frame in enumerate(clip(3, speed=7) + extreme_clip(64, 48)):
        packet = encoder.encode(frame.at(1.7e9 + index))
        assert len(packet) <= cap
        assert same(decoder.decode(packet), encoder.reconstruction())


def test_a_cap_costs_the_whole_picture_alike():
    (frame,) = clip(1, 160, 160)
    (packet,) = packets_of([frame], qp=5, max_frame_bytes=2000)
    decoded = Decoder().decode(packet)
    top, bottom = (
        psnr(frame.planes[0][half], decoded.planes[0][half]) for half in (np.s_[:80], np.s_[80:])
    )
    assert len(packet) > 1600
    assert abs(top - bottom) < 1.5


def test_too_small_a_cap_is_refused_with_the_smallest_that_works():
    frames = [frame.at(3.9e9) for frame in extreme_clip(320, 640)]
    with pytest.raises(ValueError, match="smallest that works") as refusal:
        packets_of(frames, max_frame_bytes=10)
    least = int(re.search(r"\d+$", str(refusal.value))[0])
    assert max(map(len, packets_of(frames, max_frame_bytes=least))) == least
    with pytest.raises(ValueError, match=str(least)):
        packets_of(frames, max_frame_bytes=least - 1)
