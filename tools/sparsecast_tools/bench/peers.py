"""Rate and distortion beside other real-time encoders, all on one thread with no look-ahead."""

import logging
import os
import time
from fractions import Fraction
from typing import Any, NamedTuple

import av

from sparsecast import Frame
from sparsecast.files.convert import Converter, to_av
from sparsecast.metrics import bd_rate
from sparsecast_kernels.driver import PRESETS

from ..lab import patch_omp
from ..lab.patch_omp.learning import learn
from ..plot import svg_plot
from .codec import Clip, Run, mean_quality, run

FPS = 30
QPS = (22, 27, 32, 37)
ANCHOR = "x264 veryfast"

logger = logging.getLogger("sparsecast")


class Peer(NamedTuple):
    encoder: str
    decoder: str
    options: dict[str, str]
    """`{}` in a value stands for the level."""
    levels: tuple[int, ...] = ()

    def at(self, level: int) -> dict[str, str]:
        return {name: value.format(level) for name, value in self.options.items()}


def _x264(preset: str) -> Peer:
    return Peer("libx264", "h264", {"preset": preset, "tune": "zerolatency,psnr", "qp": "{}"}, QPS)


_FIXED = {"qmin": "{}", "qmax": "{}"}
_VP8 = {"deadline": "realtime", "cpu-used": "-6", "lag-in-frames": "0", "b": "50M"}
_AV1 = {"preset": "10", "svtav1-params": "pred-struct=1:rtc=1:lp=1:rc=0:crf={}"}
PEERS = {
    ANCHOR: _x264("veryfast"),
    "x264 medium": _x264("medium"),
    "VP8": Peer("libvpx", "vp8", _VP8 | _FIXED, (12, 24, 38, 51)),
    "SVT-AV1": Peer("libsvtav1", "libdav1d", _AV1, (18, 32, 46, 60)),
    "MJPEG": Peer("mjpeg", "mjpeg", {"strict": "-2"} | _FIXED, (2, 4, 9, 20)),
}


class Coding(NamedTuple):
    sizes: list[int]
    decoded: list[Frame]
    encode_seconds: float
    decode_seconds: float


def code_with(peer: Peer, clip: Clip, options: dict[str, str]) -> Coding:
    os.environ.setdefault("SVT_LOG", "1")
    encoder = av.CodecContext.create(peer.encoder, "w")
    decoder = av.CodecContext.create(peer.decoder, "r")
    assert isinstance(encoder, av.VideoCodecContext) and isinstance(decoder, av.VideoCodecContext)
    encoder.width, encoder.height = clip.frames[0].width, clip.frames[0].height
    encoder.pix_fmt = "yuv420p"
    encoder.time_base = Fraction(1, FPS)
    encoder.framerate = Fraction(FPS)
    encoder.options = options
    encoder.thread_count = decoder.thread_count = 1
    encoder.open()
    pictures = [to_av(frame) for frame in clip.frames]
    for index, picture in enumerate(pictures):
        picture.pts = index
    began = time.perf_counter()
    packets = [packet for picture in (*pictures, None) for packet in encoder.encode(picture)]
    middle = time.perf_counter()
    decoded = [picture for packet in (*packets, None) for picture in decoder.decode(packet)]
    ended = time.perf_counter()
    sizes = [packet.size for packet in packets]
    if peer.encoder == "libx264":  # its version banner is not video
        units = bytes(packets[0]).split(b"\0\0\1")
        sizes[0] -= sum(len(unit) + 3 for unit in units if unit[:1] == b"\6")
    frames = [Converter()(picture, None) for picture in decoded]
    return Coding(sizes, frames, middle - began, ended - middle)


def run_peer(clip: Clip, peer: Peer, level: int) -> Run:
    coding = code_with(peer, clip, peer.at(level) | {"g": "9999"})
    db = mean_quality(clip.frames, coding.decoded)
    return Run(sum(coding.sizes), db, coding.encode_seconds, coding.decode_seconds)


def run_patch_codec(clip: Clip, backend: str) -> list[Run]:
    """Runs the published codec at four sparsities, with atoms learned untimed from the clip."""
    pictures = [frame.to_rgb() for frame in clip.frames]
    look = clip.frames[0].look
    atoms = learn(pictures, *patch_omp.PRESETS["recording-quality"])
    runs = []
    for sparsity in (1, 2, 5, 10):
        encoder = patch_omp.Encoder(atoms, sparsity, pictures[0].shape, backend)
        began = time.perf_counter()
        packets = [encoder.solve(picture).packet() for picture in pictures]
        middle = time.perf_counter()
        decoded = list(map(patch_omp.Decoder(encoder.head).decode, packets))
        ended = time.perf_counter()
        db = mean_quality(clip.frames, [Frame.from_rgb(pixels, look=look) for pixels in decoded])
        runs.append(Run(sum(map(len, packets)), db, middle - began, ended - middle))
    return runs


def compare(clip: Clip, **options: Any) -> tuple[list[dict[str, Any]], bytes]:
    """Returns one row per codec against x264 veryfast, and a plot of their curves."""
    curves: dict[str, list[Run]] = {}
    for name, peer in PEERS.items():
        try:
            curves[name] = [run_peer(clip, peer, level) for level in peer.levels]
        except (av.FFmpegError, ValueError) as error:
            if name == ANCHOR:
                raise
            logger.warning("%s is left out: %s", name, error)
    curves["patch OMP"] = run_patch_codec(clip, options["backend"])
    for preset in [options.pop("preset")] if "preset" in options else PRESETS:
        curves[f"sparsecast {preset}"] = [
            run(clip, None, **options | {"qp": qp, "preset": preset}) for qp in QPS
        ]

    anchor = curves[ANCHOR]
    rows = []
    lines = {}
    for name, runs in curves.items():
        rate = bd_rate([point[:2] for point in anchor], [point[:2] for point in runs])
        speeds = [
            sum(point[i] for point in anchor) / sum(point[i] for point in runs) for i in (2, 3)
        ]
        rows.append(
            {
                "codec": name,
                "bd_rate_percent": rate,
                "encode_speed": speeds[0],
                "decode_speed": speeds[1],
            }
        )
        label = name if name == ANCHOR else f"{name} ({rate:+.0f}%)"
        lines[label] = [(point.row(clip)["kbit_per_second"], point.db) for point in runs]
    title = f"Rate and distortion, with BD-rates against {ANCHOR}"
    return rows, svg_plot(lines, title, "kbit/s", "PSNR, dB", log_x=True)
