"""Where a source's events wait until its program reads them."""

import asyncio
import logging
import math
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import NamedTuple, Self

from sparsecast.arguments import number

from ..protocol import Input
from ..sound.inbox import SoundInbox
from .event import Event, Kind, data_of
from .presence import Presence

TICK_SECONDS = 0.05
"""Between calls of `Inbox.tick`."""

_MAX_EVENTS = 4096
_MAX_BYTES = 8 << 20
_MAX_DEVICES = 16  # of one sender
_LONGEST_TICK = 0.2  # a longer gap is a pause of this process, which condemns no sender
_MEMORY_SECONDS = 600  # for a sender that never said goodbye, whose stale input may yet come
_SIGNAL_SECONDS = 0.2  # on Windows a wait for a lock does not end for Ctrl-C

logger = logging.getLogger("sparsecast")


class _Waiting(NamedTuple):
    message: Input
    stream: str


class _State(NamedTuple):
    """A waiting event that a newer one may replace."""

    serial: int
    pressed: list[object]


def _state_of(message: Input) -> tuple[object, list[object]] | None:
    """Returns the device and its pressed buttons, if the message only says where it is."""
    if message.kind not in (Kind.MOUSE, Kind.GAMEPAD):
        return None
    data = data_of(message)
    if message.kind == Kind.GAMEPAD:
        return data["index"], [value > 0.5 for value in data["buttons"]]
    return (Kind.MOUSE, data["buttons"]) if data["action"] == "move" else None


class Inbox:
    """One thread fills it and calls `tick`, and any may read it. Beyond its bounds the oldest go.

    Attributes:
        is_read: Whether the program has asked for events.
        sound: What viewers say back.
    """

    def __init__(self) -> None:
        self.is_read = False
        self.sound = SoundInbox()
        self._changed = threading.Condition()
        self._waiting = OrderedDict[int, _Waiting]()
        self._bytes = 0
        self._serials = count()
        self._senders: dict[tuple[str, str], Presence] = {}  # by stream and sender
        self._states: dict[str, dict[object, _State]] = {}  # by sender and device
        self._wakers: set[Callable[[], object]] = set()
        self._ticked = 0.0
        self._has_overflowed = False
        self._is_closed = False
        self._error: Exception | None = None

    @property
    def has_senders(self) -> bool:
        return bool(self._senders)

    def put(self, message: Input, stream: str) -> None:
        name = stream, message.sender
        now = time.monotonic()
        if message.kind == Kind.RESULT:
            self._add(message, stream)
        elif message.kind == Kind.LEFT:
            self._forget(name)
        elif message.kind in list(Kind):  # a later release may have more
            if not self._senders:
                self._ticked = now
            presence = self._senders.setdefault(name, Presence(message.sender))
            if not presence.admits(message, now):
                return
            if message.kind != Kind.AUDIO:
                self._add(message, stream)
            elif isinstance(packet := data_of(message), bytes):
                self.sound.put(packet, message.sender)

    def tick(self) -> None:
        """Lets go of the senders that have fallen silent."""
        now = time.monotonic()
        if now - self._ticked < TICK_SECONDS / 2:
            return
        seconds = min(now - self._ticked, _LONGEST_TICK)
        self._ticked = now
        for name, presence in list(self._senders.items()):
            presence.silent_seconds += seconds
            if presence.is_overdue:
                self._let_go(name)
            elif presence.silent_seconds > _MEMORY_SECONDS:
                self._forget(name)

    def disconnect(self, stream: str) -> None:
        """All of the stream's senders have left, since the way to them has gone."""
        for name in list(self._senders):
            if name[0] == stream:
                self._forget(name)

    def _let_go(self, name: tuple[str, str]) -> None:
        for message in self._senders[name].leave():
            self._add(message, name[0])

    def _forget(self, name: tuple[str, str]) -> None:
        if name in self._senders:
            self._let_go(name)
            del self._senders[name]

    def _remove(self, serial: int) -> _Waiting | None:
        waiting = self._waiting.pop(serial, None)
        self._bytes -= len(waiting.message.data) if waiting else 0
        return waiting

    def _replace_state(self, message: Input, serial: int) -> None:
        """A press or a release is never replaced, and nothing moves past its sender's next one."""
        if not (state := _state_of(message)):
            self._states.pop(message.sender, None)
            return
        device, pressed = state
        states = self._states.setdefault(message.sender, {})
        if (last := states.pop(device, None)) and last.pressed == pressed:
            self._remove(last.serial)
        if len(states) < _MAX_DEVICES:
            states[device] = _State(serial, pressed)

    def _add(self, message: Input, stream: str) -> None:
        with self._changed:
            serial = next(self._serials)
            self._replace_state(message, serial)
            self._waiting[serial] = _Waiting(message, stream)
            self._bytes += len(message.data)
            while len(self._waiting) > _MAX_EVENTS or self._bytes > _MAX_BYTES:
                self._remove(next(iter(self._waiting)))
                if self.is_read and not self._has_overflowed:
                    self._has_overflowed = True
                    logger.warning("events come faster than they are read, so the oldest are lost")
            self._wake()

    def _wake(self) -> None:
        self._changed.notify_all()
        for wake in self._wakers:
            with suppress(RuntimeError):  # its loop has closed
                wake()

    def close(self, error: Exception | None = None) -> None:
        """Readers get what is waiting, and then the end, or the error."""
        self.sound.close(error)
        with self._changed:
            self._is_closed = True
            self._error = self._error or error
            self._wake()

    def _is_ready(self) -> bool:
        return bool(self._waiting) or self._is_closed

    def take(self, seconds: float) -> Event | None:
        """Returns None if no event has come in time."""
        deadline = time.monotonic() + seconds
        with self._changed:
            while not self._is_ready() and (left := deadline - time.monotonic()) > 0:
                self._changed.wait(min(left, _SIGNAL_SECONDS))
            waiting = self._remove(next(iter(self._waiting), -1))
        if not waiting and self._error:
            raise self._error
        return Event.of(*waiting) if waiting else None

    async def take_async(self, seconds: float) -> Event | None:
        """Works like `take`. Cancelling it loses no event."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + seconds
        changed = asyncio.Event()

        def wake() -> None:
            loop.call_soon_threadsafe(changed.set)

        with self._changed:
            self._wakers.add(wake)
        try:
            while not ((event := self.take(0)) or self._is_closed or loop.time() >= deadline):
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(deadline if deadline < math.inf else None):
                        await changed.wait()
                changed.clear()
            return event
        finally:
            with self._changed:
                self._wakers.remove(wake)


class Events:
    """Iterates over events, also in `async for`, until `timeout` seconds pass without one."""

    def __init__(self, inbox: Inbox, timeout: float | None, owner: object = None) -> None:
        """`owner` stays alive for as long as this does."""
        self._inbox = inbox
        self._owner = owner
        is_endless = timeout is None or timeout == math.inf
        self._seconds = math.inf if is_endless else number("timeout", timeout, 0, 1e9)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Event:
        if event := self._inbox.take(self._seconds):
            return event
        raise StopIteration

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Event:
        if event := await self._inbox.take_async(self._seconds):
            return event
        raise StopAsyncIteration
