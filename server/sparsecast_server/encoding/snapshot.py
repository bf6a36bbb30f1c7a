"""A source's newest frame as a JPEG."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import Executor

from .frame_queue import Arrival

_REUSE_SECONDS = 0.2  # however many ask, a stream makes five JPEGs a second at most
# These make about 5 kB, which is a fifth of a second at 200 kbit/s.
_PREVIEW_SIDE = 320
_PREVIEW_QUANTISER = 12


def jpeg_of(arrival: Arrival) -> bytes:
    from sparsecast.files.convert import square_pixels  # these import PyAV, which takes a while
    from sparsecast.files.images import image_bytes

    return image_bytes(square_pixels(arrival.frame()).to_rgb(), "mjpeg")


def preview_of(arrival: Arrival) -> bytes:
    from sparsecast.files.convert import resized, square_pixels
    from sparsecast.files.images import image_bytes

    frame = square_pixels(arrival.frame())
    scale = min(_PREVIEW_SIDE / max(frame.width, frame.height), 1)
    width, height = (max(round(side * scale), 1) for side in (frame.width, frame.height))
    return image_bytes(
        resized(frame, width, height, frame.look).to_rgb(), "mjpeg", _PREVIEW_QUANTISER
    )


class SnapshotCache:
    def __init__(self, pool: Executor, encode: Callable[[Arrival], bytes]) -> None:
        self._encode = encode
        self._pool = pool
        self._made = 0.0
        self._jpeg: asyncio.Future[bytes] | None = None

    async def get(self, newest: Arrival) -> bytes | None:
        """Returns None if the frame turns out to be damaged."""
        if not self._jpeg or time.monotonic() - self._made > _REUSE_SECONDS:
            self._made = time.monotonic()
            self._jpeg = asyncio.get_running_loop().run_in_executor(
                self._pool, self._encode, newest
            )
        try:
            return await asyncio.shield(self._jpeg)
        except ValueError:
            return None
