"""Several streams at once, each on a thread of its own, as a server runs its cameras."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from sparsecast.encoding.config import EncoderConfig
from sparsecast.encoding.stream_encoder import StreamEncoder

from .codec import Clip, encode_all, run


def total_rate(clip: Clip, count: int, **options: Any) -> dict[str, Any]:
    """Every stream must write as many bytes as one that is alone, and whose packets decode."""
    alone = run(clip, None, **options)
    config = EncoderConfig.checked(fps=clip.fps, **options)
    encoders = [StreamEncoder(config) for _ in range(count)]
    with ThreadPoolExecutor(count) as pool:
        began = time.perf_counter()
        streams = list(pool.map(encode_all, encoders, [clip] * count))
        seconds = time.perf_counter() - began
    if any(packets != streams[0] or sum(map(len, packets)) != alone.size for packets in streams):
        raise AssertionError("streams that ran side by side wrote different packets")
    fps = len(clip.frames) / seconds
    return {
        "backend": encoders[0].backend.name,
        "streams": count,
        "total_fps": count * fps,
        "fps_per_stream": fps,
        "total_to_one_alone": count * alone.encode_seconds / seconds,
    }
