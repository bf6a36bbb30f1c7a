"""A TCP proxy on loopback that behaves like a thin or distant link."""

import asyncio
import socket
import threading
import time
from contextlib import suppress
from typing import Self


class Throttle:
    """`bitrate` limits each direction, and may be changed at any time; 0 stalls the link.

    Like a real link's buffer, it takes in whatever it is sent, so `send` never shows the limit.
    """

    def __init__(
        self, host: str, port: int, bitrate: float = float("inf"), round_trip: float = 0
    ) -> None:
        self.bitrate = bitrate
        self.carried_bytes = 0
        self._delay = round_trip / 2
        self.target = (host, port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self._stop = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)

    async def _serve(self) -> None:
        server = await asyncio.start_server(self._connect, sock=self._listener)
        await asyncio.to_thread(self._stop.wait)
        server.close()

    async def _connect(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, asyncio.CancelledError):
            writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            far_reader, far_writer = await asyncio.open_connection(*self.target)
            await asyncio.gather(self._carry(reader, far_writer), self._carry(far_reader, writer))
        writer.close()

    async def _carry(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        queue = asyncio.Queue[tuple[float, bytes]]()

        async def take_in() -> None:
            with suppress(OSError):
                while data := await reader.read(int(min(max(self.bitrate / 400, 500), 2**18))):
                    queue.put_nowait((time.monotonic() + self._delay, data))
            queue.put_nowait((0, b""))

        intake = asyncio.create_task(take_in())
        free = 0.0
        try:
            while (item := await queue.get())[1]:
                while not (bitrate := self.bitrate):
                    await asyncio.sleep(0.02)
                    free = time.monotonic()
                free = max(free, item[0]) + 8 * len(item[1]) / bitrate
                await asyncio.sleep(free - time.monotonic())
                writer.write(item[1])
                self.carried_bytes += len(item[1])
        finally:
            intake.cancel()
            writer.close()

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop.set()
        self._thread.join()
