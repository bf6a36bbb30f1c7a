"""Receives frames from a server."""

import asyncio
import ssl
import time
import weakref
from collections.abc import Iterable
from typing import Any

from sparsecast import AudioChunk, Frame
from sparsecast.sound import RATE

from .address import Address
from .connection import ConnectOptions
from .downlink import Downlink, array_names
from .input.event import Kind
from .protocol import StreamError
from .receiver import POLL_SECONDS, Receiver
from .sound.inbox import AudioChunks


class Viewer(Receiver[Frame]):
    """An iterator of frames, for `for` or `async for`; see `watch`.

    It disconnects on `close`, at the end of a `with` block, or when it is dropped.
    """

    def __init__(self, downlink: Downlink, timeout: float | None) -> None:
        self._downlink = downlink
        self._timeout = timeout
        self._sending = asyncio.Lock()
        weakref.finalize(self, downlink.close)

    @property
    def live(self) -> bool:
        """Whether the server is connected and the stream has a source."""
        return self._downlink.connected and self._downlink.live

    @property
    def problem(self) -> str:
        """Why the server's processing gives no frames, or an empty string."""
        return self._downlink.problem if self._downlink.connected else ""

    @property
    def dropped(self) -> int:
        """Frames that a newer one replaced before they were asked for."""
        return self._downlink.dropped

    def send(self, data: Any) -> bool:
        """Gives the stream's publisher a "message" event. `data` is what a frame's data may hold.

        Returns False if the connection is down. Such a message is lost, and is never sent later.

        Raises:
            StreamError: The viewer lacks the control token, the server is too old, or the message
                is over the limit of size or of rate.
        """
        return self._downlink.send(Kind.MESSAGE, data)

    async def asend(self, data: Any) -> bool:
        """Works like `send`, without blocking the event loop."""
        async with self._sending:  # which keeps messages in the order of the calls
            return await asyncio.to_thread(self.send, data)

    def audio(self, timeout: float | None = None) -> AudioChunks:
        """Returns the stream's sound, for `for` or `async for`. A minute of it may wait.

        It ends after `timeout` seconds without any. With 0 it gives what is waiting.
        """
        if not self._downlink.sound:
            raise ValueError("sound has to be asked for: pass audio=True to watch")
        self._downlink.start()
        return AudioChunks(self._downlink.sound, timeout, self)

    def send_audio(self, samples: Any, rate: float = RATE) -> None:
        """Talks back to the publisher. It takes what `Publisher.send_audio` does.

        Raises:
            StreamError: The viewer lacks the control token, or the server is too old.
        """
        self._downlink.speak(AudioChunk.of(samples, rate))

    def _poll(self, since: float) -> bool:
        self._downlink.start()
        ready = self._downlink.wait(POLL_SECONDS)
        if not ready and self._timeout is not None and time.monotonic() - since > self._timeout:
            raise StreamError("timeout", self._downlink.describe_silence(self._timeout))
        return ready

    def _start(self) -> None:
        self._downlink.start()

    def _take(self) -> Frame | None:
        return self._downlink.take()

    def close(self) -> None:
        self._downlink.close()


def watch(
    url: str,
    *,
    token: str | None = None,
    every_frame: bool = False,
    timeout: float | None = None,
    reconnect: bool = True,
    tls: ssl.SSLContext | None = None,
    wait: bool = False,
    arrays: bool | Iterable[str] = False,
    audio: bool = False,
) -> Viewer:
    """Returns the frames of the stream at `url`. It waits while the stream is offline.

    Args:
        token: The watch or control token, if it is not in the URL's fragment.
        every_frame: Hand over every frame received, however late, and not just the newest.
        timeout: Seconds without a frame after which to raise.
        reconnect: Whether to keep trying after a connection that had worked is lost.
        tls: For a server with its own certificate.
        wait: If the server is not up yet, keep trying and do not raise.
        arrays: The names of the arrays to receive with each frame, or True for all.
        audio: Whether to receive the sound, which `Viewer.audio` gives.

    Raises:
        StreamError: While iterating, if the server cannot be reached at first, or refuses.
    """
    options = ConnectOptions(Address.parse(url, token), reconnect, wait, tls)
    return Viewer(Downlink(options, every_frame, array_names(arrays), audio), timeout)
