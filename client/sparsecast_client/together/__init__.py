"""Watches several streams in step, by their timestamps."""

import math
import ssl
import threading
import time
import weakref
from collections.abc import Iterable
from functools import partial

from sparsecast import Frame
from sparsecast.arguments import number

from ..address import Address
from ..connection import ConnectOptions
from ..downlink import Downlink, array_names
from ..protocol import StreamError
from ..receiver import POLL_SECONDS, Receiver
from .matcher import Matcher


class _Inbox:
    """Holds the newest set of frames. The connections' threads fill it."""

    def __init__(self, matcher: Matcher) -> None:
        self.matcher = matcher
        self.changed = threading.Condition()
        self.newest: tuple[Frame, ...] = ()

    def add(self, index: int, frame: Frame) -> None:
        """Raises StreamError, which ends that connection."""
        with self.changed:
            self.newest = self.matcher.add(index, frame, time.monotonic()) or self.newest
            self.changed.notify_all()


def _close_all(downlinks: list[Downlink]) -> None:
    for downlink in downlinks:
        downlink.close()


class Viewers(Receiver[tuple[Frame, ...]]):
    """An iterator of tuples of frames, for `for` or `async for`; see `watch_together`."""

    def __init__(self, downlinks: list[Downlink], tolerance: float, timeout: float | None) -> None:
        self._downlinks = downlinks
        self._timeout = timeout
        self._inbox = _Inbox(Matcher([each.address.name for each in downlinks], tolerance))
        for index, downlink in enumerate(downlinks):
            downlink.on_frame = partial(self._inbox.add, index)
        weakref.finalize(self, _close_all, downlinks)

    def _timed_out(self, seconds: float) -> StreamError:
        with self._inbox.changed:
            matcher = self._inbox.matcher
            silent = matcher.silent_since(time.monotonic() - seconds)
            cause = matcher.mismatch() if silent is None else ""
        return StreamError(
            "timeout", cause or self._downlinks[silent or 0].describe_silence(seconds)
        )

    def _poll(self, since: float) -> bool:
        self._start()
        with self._inbox.changed:
            if self._inbox.changed.wait_for(lambda: self._inbox.newest, POLL_SECONDS):
                return True
        if error := next((each.error for each in self._downlinks if each.error), None):
            self.close()
            raise error
        if self._timeout is not None and time.monotonic() - since > self._timeout:
            raise self._timed_out(self._timeout)
        return any(each.closed for each in self._downlinks)

    def _take(self) -> tuple[Frame, ...] | None:
        with self._inbox.changed:
            frames = self._inbox.newest
            self._inbox.newest = ()
        return frames or None

    def _start(self) -> None:
        for downlink in self._downlinks:
            downlink.start()

    def close(self) -> None:
        _close_all(self._downlinks)


def watch_together(
    urls: Iterable[str],
    tolerance: float = 0.01,
    timeout: float | None = None,
    *,
    token: str | None = None,
    reconnect: bool = True,
    tls: ssl.SSLContext | None = None,
    wait: bool = False,
    arrays: bool | Iterable[str] = False,
) -> Viewers:
    """Returns the newest frames, one of each stream, that lie within `tolerance` seconds.

    The other arguments are those of `watch`.

    Raises:
        StreamError: While iterating, as for `watch`, or if the streams share no clock.
    """
    if isinstance(urls, str) or not (urls := list(urls)):
        raise ValueError("watch_together takes a list of the streams' addresses")
    tolerance = number("tolerance", tolerance, 0, math.inf)
    names = array_names(arrays)
    options = (ConnectOptions(Address.parse(url, token), reconnect, wait, tls) for url in urls)
    return Viewers([Downlink(each, False, names) for each in options], tolerance, timeout)
