"""Bits beside other encoders in live conditions: a target bit rate and regular key frames."""

import logging
import math
import time
from typing import Any, NamedTuple

import av
import numpy as np

from sparsecast import Decoder, Encoder
from sparsecast.encoding.gop import KEY_SECONDS
from sparsecast.metrics import bd_rate, psnr, ssim
from sparsecast_kernels.driver import PRESETS
from sparsecast_kernels.layout import MAX_LAYERS

from ..plot import svg_plot
from . import peers
from .codec import Clip
from .peers import FPS, Coding, Peer, code_with

_KEYINT = round(KEY_SECONDS * FPS)
_BITS_PER_PIXEL = (0.015, 0.03, 0.06, 0.12)  # 0.4 to 3.3 Mbit/s at 720p
_MIN_BITRATE = 10_000  # SVT-AV1 counts in whole kbit/s
_SSIM_STRIDE = 7  # SSIM is slow; this stride still meets every layer
_JPEG_LEVELS = (3, 6, 13, 31)
_AV1 = {"maxrate": "0", "svtav1-params": "pred-struct=1:rtc=1:lp=1:rc=2"}
_ANCHOR_PRESET = 10
_AV1_PRESETS = (7, 8, 9, 11, 12, 13)  # its other real-time ones


def _svt_av1(preset: int) -> Peer:
    return Peer("libsvtav1", "libdav1d", _AV1 | {"preset": str(preset)})


PEERS = {
    "SVT-AV1": _svt_av1(_ANCHOR_PRESET),
    **{f"SVT-AV1 {preset}": _svt_av1(preset) for preset in _AV1_PRESETS},
    "x264 veryfast": Peer("libx264", "h264", {"preset": "veryfast", "tune": "zerolatency,psnr"}),
    "x264 veryfast, for SSIM": Peer(
        "libx264", "h264", {"preset": "veryfast", "tune": "zerolatency,ssim"}
    ),
}
"""x264's own tuning is for the eye, and loses by both measures, so it has a row for each."""

logger = logging.getLogger("sparsecast")


class _Point(NamedTuple):
    size: int
    psnr: float
    ssim_db: float
    backlog: float
    encode_seconds: float
    decode_seconds: float


def largest_backlog(sizes: list[int], bitrate: float, fps: float) -> float:
    """Returns the longest wait for a packet on a link of exactly this bit rate, in seconds."""
    backlog = largest = 0.0
    for size in sizes:
        backlog = max(backlog - 1 / fps, 0) + 8 * size / bitrate
        largest = max(largest, backlog)
    return largest


def _measure(clip: Clip, coding: Coding, bitrate: int) -> _Point:
    pairs = [(a.planes[0], b.planes[0]) for a, b in zip(clip.frames, coding.decoded, strict=True)]
    similarity = np.mean([ssim(*pair) for pair in pairs[::_SSIM_STRIDE]])
    return _Point(
        sum(coding.sizes),
        float(np.mean([min(psnr(*pair), 60) for pair in pairs])),
        float(-10 * np.log10(max(1 - similarity, 1e-6))),
        largest_backlog(coding.sizes, bitrate, FPS),
        coding.encode_seconds,
        coding.decode_seconds,
    )


def _run_peer(clip: Clip, peer: Peer, bitrate: int) -> _Point:
    rate = {"b": bitrate, "maxrate": bitrate, "bufsize": bitrate // 2, "g": _KEYINT}
    options = {name: str(value) for name, value in rate.items()} | peer.options
    return _measure(clip, code_with(peer, clip, options), bitrate)


def _run(clip: Clip, bitrate: int, **options: Any) -> _Point:
    encoder = Encoder(bitrate=bitrate, fps=FPS, keyint=_KEYINT, layers=MAX_LAYERS, **options)
    decoder = Decoder(dictionaries=[encoder.dictionary])
    began = time.perf_counter()
    packets = [bytes(encoder.encode(frame)) for frame in clip.frames]
    middle = time.perf_counter()
    decoded = [decoder.decode(packet) for packet in packets]
    ended = time.perf_counter()
    coding = Coding(list(map(len, packets)), decoded, middle - began, ended - middle)
    return _measure(clip, coding, bitrate)


def compare(clip: Clip, **options: Any) -> list[dict[str, Any]]:
    """Returns one row per codec, against the first peer that runs here. Quality is luma's."""
    pixel_rate = clip.frames[0].width * clip.frames[0].height * FPS
    scale = max(pixel_rate, _MIN_BITRATE / _BITS_PER_PIXEL[0])
    bitrates = [round(bits * scale) for bits in _BITS_PER_PIXEL]
    curves: dict[str, list[_Point]] = {}
    for name, peer in PEERS.items():
        try:
            curves[name] = [_run_peer(clip, peer, bitrate) for bitrate in bitrates]
        except (av.FFmpegError, ValueError) as error:
            logger.warning("%s is left out of the live comparison: %s", name, error)
    jpeg = peers.PEERS["MJPEG"]  # it has no rate control, so it gets fixed levels
    curves["JPEG"] = [
        _measure(clip, code_with(jpeg, clip, jpeg.at(level)), bitrates[-1])
        for level in _JPEG_LEVELS
    ]
    for preset in [options.pop("preset")] if "preset" in options else PRESETS:
        curves[f"sparsecast {preset}"] = [
            _run(clip, bitrate, preset=preset, **options) for bitrate in bitrates
        ]
    anchor = next(iter(curves.values()))
    return [{"live_codec": name} | _row(anchor, points) for name, points in curves.items()]


def speed_plot(rows: list[dict[str, Any]]) -> bytes:
    """Draws the rows of `compare`, with a line through each codec's presets."""
    lines: dict[str, list[tuple[float, float]]] = {}
    notes = {}
    for row in rows:
        name = row["live_codec"]
        codec, _, preset = name.partition(" ")
        point = row["encode_speed"], row["bd_rate_psnr"]
        if name != "JPEG" and "SSIM" not in name and math.isfinite(point[1]):
            lines.setdefault(codec, []).append(point)
            notes[point] = preset or str(_ANCHOR_PRESET)
    title = "Bits against speed in a live stream; lower and further right is better"
    axes = "Encoding speed, as a multiple of the anchor's", "BD-rate by luma PSNR, %"
    return svg_plot(lines or {"no curves overlap": [(1, 0)]}, title, *axes, log_x=True, notes=notes)


def _row(anchor: list[_Point], points: list[_Point]) -> dict[str, float]:
    def rate_by(measure: str) -> float:
        before, after = ([(p.size, getattr(p, measure)) for p in each] for each in (anchor, points))
        return bd_rate(before, after)

    def speed(seconds: str) -> float:
        before, after = (sum(getattr(p, seconds) for p in each) for each in (anchor, points))
        return float(before / after)

    return {
        "bd_rate_psnr": rate_by("psnr"),
        "bd_rate_ssim": rate_by("ssim_db"),
        "encode_speed": speed("encode_seconds"),
        "decode_speed": speed("decode_seconds"),
        "backlog_seconds": max(point.backlog for point in points),
    }
