"""The codec's speed, by stage, thread count and frame size."""

import time
from collections import defaultdict
from collections.abc import Sequence
from itertools import cycle, islice, pairwise
from typing import Any, NamedTuple

import numpy as np

import sparsecast
from sparsecast import Decoder, Encoder, Frame
from sparsecast.encoding.config import EncoderConfig
from sparsecast.encoding.stream_encoder import StreamEncoder
from sparsecast.files.convert import resized
from sparsecast.metrics import quality
from sparsecast_client.demo import demo_frame


class Clip(NamedTuple):
    frames: list[Frame]
    fps: float

    @classmethod
    def load(cls, path: str | None, count: int, size: tuple[int, int] | None) -> "Clip":
        """The first frames at one even size, which every peer can take. None gives the demo."""
        if path is None:
            return cls([demo_frame(i, 1280, 720) for i in range(count)], 30).resized(size)
        with sparsecast.open(path) as reader:
            return cls(list(islice(reader, count)), reader.fps).resized(size)

    def resized(self, size: tuple[int, int] | None) -> "Clip":
        if not self.frames:
            raise ValueError("the clip holds no whole frame")
        width, height = size or (self.frames[0].width, self.frames[0].height)
        even = width + width % 2, height + height % 2
        return Clip(
            [resized(frame, *even, self.frames[0].look).at(None) for frame in self.frames], self.fps
        )


class Run(NamedTuple):
    size: int
    db: float
    encode_seconds: float
    decode_seconds: float

    def row(self, clip: Clip) -> dict[str, float]:
        count = len(clip.frames)
        return {
            "encode_fps": count / self.encode_seconds,
            "decode_fps": count / self.decode_seconds,
            "kbit_per_second": self.size / 125 * clip.fps / count,
            "psnr": self.db,
        }


def mean_quality(originals: Sequence[Frame], decoded: Sequence[Frame]) -> float:
    return float(np.mean([quality(a, b) for a, b in zip(originals, decoded, strict=True)]))


def run(clip: Clip, stages: dict[str, float] | None = None, **options: Any) -> Run:
    """Warms up, then encodes and decodes the clip. Adds each stage's seconds to `stages`."""
    warm = Encoder(fps=clip.fps, **options)
    for frame in clip.frames[:2]:
        warm.encode(frame)
    marks: list[tuple[str, Any]] = []

    def mark(stage: str) -> None:
        if stages is not None:
            marks.append((stage, encoder.frame_coder.workspace.clock()))

    encoder = StreamEncoder(EncoderConfig.checked(fps=clip.fps, **options), mark)
    began = time.perf_counter()
    packets = [bytes(encoder.encode(frame)) for frame in clip.frames]
    encoding = time.perf_counter() - began
    for (_, start), (stage, end) in pairwise(marks):
        assert stages is not None
        stages[stage] += end() - start()

    decoder = Decoder(encoder.backend.name, options.get("threads", 1), [encoder.config.dictionary])
    decoding = 0.0
    total = 0.0
    for frame, packet in zip(clip.frames, packets, strict=True):
        began = time.perf_counter()
        decoded = decoder.decode(packet)
        decoding += time.perf_counter() - began
        total += quality(frame, decoded)
    if not all(map(np.array_equal, decoded.planes, encoder.frame_coder.reconstruction().planes)):
        raise AssertionError("the decoder's picture differs from the encoder's")
    return Run(sum(map(len, packets)), total / len(packets), encoding, decoding)


def profile(clip: Clip, **options: Any) -> dict[str, Any]:
    """Speed, rate and quality, with milliseconds per frame for each stage."""
    stages = defaultdict[str, float](float)
    row = run(clip, stages, **options).row(clip)
    order = ("load", "search", "settle", "inter", "intra", "deblock", "filter", "entropy")
    return row | {
        f"{stage}_ms": round(1000 * stages[stage] / len(clip.frames), 2) for stage in order
    }


def _resident_megabytes() -> float:
    with open("/proc/self/statm") as file:
        return int(file.read().split()[1]) * 4096 / 1e6


def scaling(clip: Clip, **options: Any) -> dict[str, Any]:
    """Threads at 1080p, growth from 720p to 2160p, and memory. Times are the best of three."""
    full = clip.resized((1920, 1080))
    Encoder(**options).encode(full.frames[0])
    before = _resident_megabytes()
    encoder = Encoder(**options)
    for frame in full.frames:
        encoder.encode(frame)
    per_encoder = _resident_megabytes() - before

    small = clip.resized((320, 180))
    sizes = []
    encoder, decoder = Encoder(**options), Decoder(dictionaries=[encoder.dictionary])
    for index, frame in enumerate(islice(cycle(small.frames), 10_001)):
        decoder.decode(encoder.encode(frame))
        sizes += [_resident_megabytes()] if index in (500, 10_000) else []

    cases = [(full, 1), (full, 2), (clip.resized((1280, 720)), 1), (clip.resized((3840, 2160)), 1)]
    times = [
        [run(case, None, **options | {"threads": threads})[2:] for case, threads in cases]
        for _ in range(3)
    ]
    one, two, low, high = np.min(times, axis=0)
    return {
        "two_threads_encode_speedup": one[0] / two[0],
        "two_threads_decode_speedup": one[1] / two[1],
        "encode_time_per_pixel_2160p_to_720p": high[0] / low[0] / 9,
        "decode_time_per_pixel_2160p_to_720p": high[1] / low[1] / 9,
        "megabytes_per_1080p_encoder": per_encoder,
        "megabytes_gained_over_10000_frames": sizes[1] - sizes[0],
    }
