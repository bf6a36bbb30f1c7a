"""A publisher's rate, against a simulated link and clock."""

import heapq
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsecast import Dictionary, Frame
from sparsecast.encoding.live import Quality
from sparsecast.encoding.scaling import halvings_for
from sparsecast_client import link_encoder
from sparsecast_client.link_encoder import LinkEncoder
from sparsecast_client.send_window import SendWindow
from sparsecast_server.ingest.uplink_control import UplinkControl
from tests.support import clip

CEILING = 2e6
WEIGHTS = (2.1, 0.4, 0.7, 0.4)
KEY_WEIGHT = 11
HEADER = 90


def probe(control, bitrate, round_trip, clock=lambda now: now):
    """The first estimate, and when it reaches the publisher."""
    now = size = 0
    while True:
        arrival = now + round_trip / 2 + 8 * size / bitrate
        estimate = control.on_probe(arrival, clock(now), size)
        now, size = arrival + round_trip / 2, estimate.probe
        if not size:
            return estimate, now


def simulate(bitrate, seconds, round_trip=0.04, stalls=0.0, drift=0.0):
    """Of each frame that is sent: its time, delay and bit rate."""

    def clock(now):
        return 7777 + now * (1 + drift)

    control, window = UplinkControl(0), SendWindow(round_trip)
    estimate, free = probe(control, bitrate(0), round_trip, clock)
    window.bitrate = estimate.bitrate
    random, answers, frames, arrival = np.random.default_rng(0), [], [], 0
    for tick in range(int(30 * free) + 1, int(30 * seconds)):
        now = tick / 30
        while answers and answers[0][0] <= now:
            at, count, estimate = heapq.heappop(answers)
            window.acknowledge(count, at)
            window.bitrate = estimate.bitrate if estimate else window.bitrate
        if not window.is_open(now):
            continue
        rate = min(window.bitrate, CEILING)
        size = int(rate / 240 * (WEIGHTS[len(frames) % 4] if len(frames) % 120 else KEY_WEIGHT))
        window.sent(now, size)
        free = max(free, now) + 8 * (size + HEADER) / bitrate(max(free, now))
        retransmission = 2 * round_trip * (random.random() < stalls)
        arrival = max(arrival, free + round_trip / 2 + retransmission)
        frames.append((now, arrival - now, rate))
        estimate = control.on_packet(arrival, clock(now), size)
        heapq.heappush(answers, (arrival + round_trip / 2, len(frames), estimate))
    return np.array(frames)


def between(frames, start, end):
    return frames[(start <= frames[:, 0]) & (frames[:, 0] < end)]


@pytest.mark.parametrize(
    ("bitrate", "round_trip", "raw"),
    [(5e9, 1e-4, True), (9e8, 1e-4, False), (3e5, 1e-4, False), (5e9, 0.02, False)],
)
def test_only_a_near_and_very_fast_link_gets_raw_frames(bitrate, round_trip, raw):
    estimate, took = probe(UplinkControl(0), bitrate, round_trip)
    assert estimate.raw == raw and took < 0.5


def test_a_probe_that_was_not_asked_for_is_refused():
    control = UplinkControl(0)
    probe(control, 1e6, 0.1)
    with pytest.raises(ValueError, match="had not asked"):
        control.on_probe(9, 9, 0)


@pytest.mark.parametrize("link", [96e3, 300e3, 1e6])
@pytest.mark.parametrize("drift", [0, 1e-3, -1e-3])
def test_a_thin_link_is_well_used_and_keeps_its_frame_rate(link, drift):
    frames = between(simulate(lambda now: link, 200, drift=drift), 2, 200)
    assert len(frames) > 29.5 * 198
    assert np.percentile(frames[:, 1], 99) < 0.4
    assert 0.55 * link < frames[:, 2].mean() < 0.9 * link


@pytest.mark.parametrize("round_trip", [0.01, 0.2])
def test_the_rate_follows_a_step_down_and_is_back_within_ten_seconds(round_trip):
    frames = simulate(lambda now: 96e3 if 10 < now < 40 else 2e7, 60, round_trip)
    thin = between(frames, 25, 40)
    assert len(thin) > 29 * 15 and thin[:, 1].max() < 0.5 + round_trip
    assert between(frames, 50, 60)[:, 2].min() == CEILING


def test_lost_segments_alone_cost_no_bit_rate():
    frames = between(simulate(lambda now: 2e7, 60, round_trip=0.08, stalls=0.1), 5, 60)
    assert len(frames) > 29.5 * 55 and frames[:, 2].mean() > 0.95 * CEILING


@given(st.lists(st.sampled_from([2e4, 1e5, 1e6, 1e9]), min_size=5, max_size=5), st.floats(0, 0.5))
def test_a_good_link_always_gets_its_rate_back(rates, round_trip):
    frames = simulate(lambda now: rates[int(now)] if now < 5 else 2e7, 90, round_trip)
    assert frames[:, 2].min() >= 16e3 and frames[-1, 2] == CEILING


def test_size_falls_after_the_bit_rate_and_does_not_flap():
    def halvings(bitrate, current):
        return halvings_for(bitrate, 1280, 720, 30, current)

    assert [halvings(rate, 0) for rate in (2e6, 400e3, 200e3, 60e3, 1)] == [0, 0, 1, 2, 3]
    assert halvings(400e3, 1) == 1 and halvings(500e3, 1) == 0


def sent_over(link_bitrate, frames, monkeypatch, **quality):
    """The sizes of ten seconds of packets, from a 30 fps source whose frames may have to wait."""
    encoder = LinkEncoder(Quality(preset_named=True, **quality), Dictionary.load("default"), 2)
    sizes, now = [], 0
    monkeypatch.setattr(link_encoder, "time", SimpleNamespace(monotonic=lambda: now))
    while now < 10:
        sizes.append(len(encoder.encode(frames[len(sizes) % len(frames)], 30, link_bitrate)))
        now += max(1 / 30, encoder.data_seconds(link_bitrate))
    return sizes


@pytest.mark.parametrize(("data_bytes", "full_rate"), [(0, True), (700, True), (5000, False)])
def test_a_frames_data_takes_its_share_of_the_link(monkeypatch, data_bytes, full_rate):
    frames = [frame.with_data({"t": "x" * data_bytes}) for frame in clip(20, 160, 128, speed=7)]
    sizes = sent_over(300e3, frames, monkeypatch, bitrate=1e6)
    assert 8 * sum(sizes) / 10 == pytest.approx(300e3, rel=0.1)
    assert (len(sizes) >= 300) == full_rate


def test_a_key_frame_is_a_short_burst_on_the_link(monkeypatch):
    noise = [Frame.from_rgb(np.random.default_rng(0).integers(0, 256, (360, 480), np.uint8))]
    unbounded, bounded = (
        max(sent_over(link, noise, monkeypatch, bitrate=4e6, max_delay=0.6)) for link in (0, 3e6)
    )
    assert bounded < 0.2 * 3e6 / 8 < unbounded
