"""Playout against a simulated source and clock, and the MJPEG splitter."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from sparsecast_client.sources.mjpeg import JpegSplitter
from sparsecast_client.sources.playout import JitterEstimator, PlayoutClock


def shown_at(arrivals, times, segmented=False):
    jitter, clock, shown, read = JitterEstimator(False, segmented), PlayoutClock(), [0.0], 0
    for arrived, time in zip(arrivals, times, strict=True):
        now = max(shown[-1], arrived)
        while read < len(arrivals) and arrivals[read] <= now:
            waited = arrivals[read] - arrivals[max(read - 1, 0)]
            jitter.arrive(arrivals[read], waited, times[read])
            read += 1
        shown.append(max(now, clock.due(time, arrived + jitter.buffer_seconds, now)))
    return np.array(shown[1:])


@pytest.mark.parametrize(("fps", "claimed"), [(30, 30), (30, 25), (60, 25), (10, 25), (0.5, 0.5)])
def test_a_live_source_is_shown_at_once_after_its_backlog_and_after_a_hiccup(fps, claimed):
    index = np.arange(20 * 60)
    arrivals = np.maximum(index / fps, 2)
    arrivals[(arrivals > 10) & (arrivals < 15)] = 15
    delay = shown_at(arrivals, index / claimed) - arrivals
    assert delay[arrivals > 9].max() < 0.001


@pytest.mark.parametrize("speed", [5, 1000])
def test_a_file_in_a_pipe_keeps_its_pace(speed):
    times = np.arange(600) / 30
    arrivals = times / speed + (times > 1) * 0.3
    assert np.diff(shown_at(arrivals, times)) == pytest.approx(1 / 30)


def test_segments_are_played_out_evenly_and_a_hiccup_is_made_up():
    times = np.arange(1800) / 30
    arrivals = times // 2 * 2 + times % 2 / 10
    arrivals[(arrivals > 20) & (arrivals < 32)] = 32
    shown = shown_at(arrivals, times, segmented=True)
    for part in shown[:570], shown[1300:]:
        assert np.diff(part).min() > 0.03
    assert (shown - times)[1300:].max() < 4.1


def jpeg(seed, **options):
    pixels = np.random.default_rng(seed).integers(0, 256, (24, 24, 3), np.uint8)
    Image.fromarray(pixels).save(file := io.BytesIO(), "JPEG", **options)
    return file.getvalue()


PICTURES = [
    jpeg(0),
    jpeg(1, progressive=True),
    jpeg(2, comment=jpeg(3)),
    jpeg(4, restart_marker_blocks=1),
]


@given(
    st.integers(1, 3000), st.sampled_from([b"", b"\r\n--x\r\nContent-Length: 1\r\n\r\n", b"\xff"])
)
def test_each_picture_is_found_at_its_last_byte_however_it_is_cut(size, between):
    splitter = JpegSplitter()
    assert splitter.feed(PICTURES[0][:-100]) == []
    for picture in PICTURES:
        data = between + picture
        pieces = (data[at : at + size] for at in range(0, len(data), size))
        assert [found for piece in pieces for found in splitter.feed(piece)] == [picture]
