"""The browser's encoder, beside Python's."""

import numpy as np
import pytest

from sparsecast import Decoder, Dictionary, Frame, Look, Packet
from sparsecast.encoding.effort import LADDER
from sparsecast.encoding.live import Quality
from sparsecast.metrics import bd_rate, psnr
from sparsecast_client.protocol import Picture
from sparsecast_tools.bench.browser import encode_in, encode_natively, page_with
from tests.support import clip, custom_dictionary, extreme_clip, scrolling

DEFAULT = Dictionary.load("default")


def story():
    """Motion over two key frames, a cut, rest, a scroll, and another size and colour."""
    moving = clip(130, 176, 100)
    still = clip(1, 176, 100, seed=3) * 24
    page = scrolling(176, 100, [0, 0, 0, 0, 0, 37, 37, 37, 37, 80])
    other = [Frame(f.planes, None, Look("bt709", True)) for f in clip(9, 99, 75, seed=1, speed=5)]
    return moving + still + page + other


def encode_both(browser, frames, quality, fps=30, dictionary=DEFAULT, pictures=Picture.of):
    """Returns Python's packets, and the browser's."""
    times = [5 + number / fps for number in range(len(frames))]
    frames = [frame.at(1.8e9 - time) for frame, time in zip(frames, times, strict=True)]
    with page_with(browser, dictionary, [bytes(pictures(frame)) for frame in frames]) as page:
        _, packets = encode_in(page, quality, times)
    return encode_natively(frames, dictionary, quality, times)[1], packets


def size_and_psnr(frames, packets, dictionary=DEFAULT):
    decoded = list(map(Decoder(dictionaries=[dictionary]).decode, packets))
    assert [(f.width, f.height, f.look) for f in decoded] == [
        (f.width, f.height, f.look) for f in frames
    ]
    lumas = (np.concatenate([f.planes[0].ravel() for f in each]) for each in (frames, decoded))
    return sum(map(len, packets)), psnr(*lumas)


@pytest.mark.parametrize(
    ("options", "name", "values", "fps"),
    [
        ({}, "bitrate", ("20k", "60k", "200k"), 30),
        ({"preset": "fast"}, "bitrate", ("12k", "50k", "400k"), 12),
        ({"solver": "mpgbp", "preset": "quality"}, "qp", (22, 32, 42), 60),
    ],
)
def test_it_is_within_3_percent_of_python_by_bd_rate(browser, options, name, values, fps):
    frames = story()
    qualities = [Quality().updated(options | {name: value}) for value in values]
    streams = zip(*(encode_both(browser, frames, each, fps) for each in qualities), strict=True)
    native, web = ([size_and_psnr(frames, packets) for packets in side] for side in streams)
    assert abs(bd_rate(native, web)) < 3
    assert [size for size, _ in web] == pytest.approx([size for size, _ in native], rel=0.03)


def check_alike(browser, frames, quality, dictionary=DEFAULT, pictures=Picture.of):
    streams = encode_both(browser, frames, quality, 30, dictionary, pictures)
    native, web = (size_and_psnr(frames, packets, dictionary) for packets in streams)
    assert web == pytest.approx(native, rel=0.01)
    headers = ([Packet.parse(packet).header for packet in packets] for packets in streams)
    for theirs, ours in zip(*headers, strict=True):
        assert (ours.sequence, ours.elapsed) == (theirs.sequence, theirs.elapsed)


def test_key_frames_timestamps_and_sharpening_at_rest_are_alike(browser):
    check_alike(browser, story(), Quality())


def test_slices_tiny_and_extreme_pictures_and_another_dictionary_are_alike(browser):
    frames = clip(6, 200, 600) + clip(5, 1, 1) + clip(5, 17, 33) + extreme_clip() * 2
    check_alike(browser, frames, Quality(bitrate=3e6), custom_dictionary())


def test_nv12_and_rgba_are_read_as_the_server_reads_them(browser):
    def nv12(frame):
        y, u, v = frame.planes
        data = y.tobytes() + np.dstack([u, v]).tobytes()
        return Picture("nv12", data, frame.width, frame.height, frame.timestamp)

    def rgba(frame):
        return Picture("rgba", pixels.tobytes(), 75, 51, frame.timestamp)

    pixels = np.random.default_rng(0).integers(0, 256, (51, 75, 4), np.uint8)
    for frames, pictures in ((clip(3, 75, 51), nv12), ([Frame.from_rgb(pixels)], rgba)):
        planar = encode_both(browser, frames, Quality())[1]
        assert encode_both(browser, frames, Quality(), pictures=pictures)[1] == planar


@pytest.fixture
def page(browser):
    with page_with(browser, DEFAULT, []) as page:
        yield page


def test_a_slow_device_lowers_its_effort_and_then_its_size_unless_it_shares_text(page):
    script = """async (keepsSize) => {
      const { LinkEncoder } = await import("./encoder/link_encoder.js");
      const { LiveEncoder } = await import("./encoder/live.js");
      const { parseHeader } = await import("./codec/packet.js");
      const live = new LiveEncoder(encoderModule, dictionary, { qp: 30, preset: "realtime", solver: "omp" });
      const picture = { format: "i420", data: new Uint8Array(256 * 192), width: 256, height: 128, timestamp: 0 };
      let now = 0, calls = 0;
      const encoder = new LinkEncoder(live, false, () => now += calls++ % 2 ? 0.05 : 0.001);
      const steps = new Set();
      for (let i = 0, width; i < 80; i++) {
        const packet = encoder.encode({ picture, time: now, sourceFps: 30, linkBitrate: 1e6, keepsSize });
        width = parseHeader(packet).sequence?.width ?? width;
        steps.add(`${width} wide, ${live.preset}`);
      }
      return [...steps];
    }"""
    steps = [f"{width} wide, {preset}" for width in (256, 128) for preset in LADDER]
    assert page.evaluate(script, False) == steps
    assert page.evaluate(script, True) == steps[:3]
