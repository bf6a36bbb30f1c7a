"""A source's newest frame as a JPEG."""

import asyncio
import time
from concurrent.futures import Executor

from .frame_queue import Arrival

_REUSE_SECONDS = 0.2  # however many ask, a stream makes five JPEGs a second at most


def jpeg_of(arrival: Arrival) -> bytes:
    from sparsecast.files.convert import square_pixels  # these import PyAV, which takes a while
    from sparsecast.files.images import image_bytes

    return image_bytes(square_pixels(arrival.frame()).to_rgb(), "mjpeg")


class SnapshotCache:
    def __init__(self, pool: Executor) -> None:
        self._pool = pool
        self._made = 0.0
        self._jpeg: asyncio.Future[bytes] | None = None

    async def get(self, newest: Arrival) -> bytes | None:
        """Returns None if the frame turns out to be damaged."""
        if not self._jpeg or time.monotonic() - self._made > _REUSE_SECONDS:
            self._made = time.monotonic()
            self._jpeg = asyncio.get_running_loop().run_in_executor(self._pool, jpeg_of, newest)
        try:
            return await asyncio.shield(self._jpeg)
        except ValueError:
            return None
