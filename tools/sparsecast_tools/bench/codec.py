"""The codec's speed, in all and by stage."""

import time
from collections import defaultdict
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

import sparsecast
from sparsecast import Decoder, Encoder, Frame
from sparsecast.encoding.config import EncoderConfig
from sparsecast.encoding.pipeline import Pipeline
from sparsecast.encoding.stream_encoder import StreamEncoder
from sparsecast.files.convert import resized
from sparsecast.metrics import quality
from sparsecast_client.demo import demo_frame


class Clip(NamedTuple):
    frames: list[Frame]
    fps: float

    @classmethod
    def load(cls, path: str | None, count: int, size: tuple[int, int] | None) -> "Clip":
        """Reads the first frames at one even size, which every peer takes. None gives the demo."""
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


def back_and_forth(frames: Sequence[Frame]) -> list[Frame]:
    """Returns a cycle of the frames that can be looped without a cut."""
    return [*frames, *frames[-2:0:-1]]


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


def encode_all(encoder: StreamEncoder, clip: Clip) -> list[bytes]:
    pipeline = Pipeline[None](encoder)
    ready = [pair for frame in clip.frames for pair in pipeline.push(frame, None, None)]
    return [bytes(packet) for packet, _ in ready + pipeline.flush()]


def run(clip: Clip, stages: dict[str, float] | None = None, **options: Any) -> Run:
    """Warms up, then encodes and decodes the clip. Puts each stage's seconds in `stages`."""
    warm = Encoder(fps=clip.fps, **options)
    for frame in clip.frames[:2]:
        warm.encode(frame)
    config = EncoderConfig.checked(fps=clip.fps, **options)
    encoder = StreamEncoder(config, timed=stages is not None)
    began = time.perf_counter()
    packets = encode_all(encoder, clip)
    encoding = time.perf_counter() - began
    if stages is not None:
        stages |= encoder.take_seconds()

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
    """Returns speed, rate and quality, with milliseconds per frame for each stage."""
    stages = defaultdict[str, float](float)
    row = run(clip, stages, **options).row(clip)
    order = ("load", "search", "settle", "inter", "intra", "deblock", "filter", "entropy")
    return row | {
        f"{stage}_ms": round(1000 * stages[stage] / len(clip.frames), 2) for stage in order
    }
