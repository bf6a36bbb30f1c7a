"""The codec's speed by thread count and frame size, its slowest frame, and its memory."""

import time
from itertools import cycle, islice
from typing import Any

import numpy as np

from sparsecast import Decoder, Encoder

from .codec import Clip, run
from .streams import total_rate


def _frame_seconds(clip: Clip, **options: Any) -> list[float]:
    """Times each frame but the first, as in a live stream with a key frame halfway through."""
    options |= {"layers": 3, "keyint": max(len(clip.frames) // 2, 1)}
    encoder = Encoder(**options)
    encoder.encode(clip.frames[0])
    times = []
    for frame in clip.frames[1:] or clip.frames:
        began = time.perf_counter()
        encoder.encode(frame)
        times.append(time.perf_counter() - began)
    return times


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
    moving = np.min([_frame_seconds(full, **options) for _ in range(3)], axis=0)
    still = _frame_seconds(Clip(full.frames[:1] * 30, full.fps), **options)
    return {
        "slowest_frame_to_mean": moving.max() / moving.mean(),
        "still_frame_to_mean": np.median(still) / moving.mean(),
        "two_threads_encode_speedup": one[0] / two[0],
        "two_separate_streams_speedup": total_rate(full, 2, **options)["total_to_one_alone"],
        "two_threads_decode_speedup": one[1] / two[1],
        "encode_time_per_pixel_2160p_to_720p": high[0] / low[0] / 9,
        "decode_time_per_pixel_2160p_to_720p": high[1] / low[1] / 9,
        "megabytes_per_1080p_encoder": per_encoder,
        "megabytes_gained_over_10000_frames": sizes[1] - sizes[0],
    }
