"""Two connections to one Redis server: ordered commands out, and subscribed channels in.

No task that calls redis-py is ever cancelled, because on Python 3.11 its `wait_for` can swallow the
cancellation. Each loop looks at a flag instead, and every wait has a timeout.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, NamedTuple

from redis.asyncio import ConnectionPool, Redis
from redis.asyncio.client import PubSub
from redis.exceptions import MasterDownError, ReadOnlyError

from . import messages
from .messages import Message

SILENCE = 3.0
"""Seconds after which a lease, a node or Redis itself counts as gone."""
RETRY_SECONDS = 0.3

_POLL_SECONDS = 0.2
_QUEUED_COMMANDS = 2000  # two seconds of 32 streams; beyond it, relays see a gap and ask again

logger = logging.getLogger("sparsecast")

Handler = Callable[[Message | None], Awaitable[None]]
"""Takes each message of a channel, and None once the subscription has begun."""


class BrokerError(Exception):
    """Redis is out of reach, or has refused a command."""


class Command(NamedTuple):
    words: list[Any]
    answer: asyncio.Future[Any] | None

    def settle(self, result: Any) -> None:
        if not self.answer or self.answer.done():
            return
        if isinstance(result, Exception):
            self.answer.set_exception(BrokerError(result))
        else:
            self.answer.set_result(result)

    def abandon(self) -> None:
        self.settle(ConnectionError("the broker is out of reach"))


class Shard:
    """Reconnects by itself. Something has to be published to it at least every SILENCE seconds.

    Attributes:
        up: Whether both connections are open.
    """

    def __init__(
        self, options: dict[str, Any], in_cluster: bool, on_trouble: Callable[[Exception], None]
    ) -> None:
        self.up = False
        self._options = options
        self._subscribe = "SSUBSCRIBE" if in_cluster else "SUBSCRIBE"
        self._unsubscribe = "SUNSUBSCRIBE" if in_cluster else "UNSUBSCRIBE"
        self._note_trouble = on_trouble
        self._handlers: dict[str, Handler | None] = {}
        self._subscribed: dict[str, Handler | None] = {}
        self._outbox: list[Command] = []
        self._wake_up = asyncio.Event()
        self._tried = asyncio.Event()
        self._stopping = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._last_message = 0.0

    async def start(self) -> None:
        """Returns after the first attempt to connect."""
        self._task = asyncio.create_task(self._run())
        await self._tried.wait()

    async def stop(self) -> None:
        """The commands that are queued are still sent."""
        self._stopping.set()
        self._wake_up.set()
        if self._task:
            await asyncio.wait([self._task])

    def listen_to(self, handlers: dict[str, Handler | None]) -> None:
        """Replaces the subscriptions. A channel whose handler is new is subscribed afresh."""
        self._handlers = handlers
        self._wake_up.set()

    def queue(self, command: Command) -> None:
        if self.up and len(self._outbox) < _QUEUED_COMMANDS:
            self._outbox.append(command)
            self._wake_up.set()
        else:
            command.abandon()

    async def _run(self) -> None:
        while not self._stopping.is_set():
            pool = ConnectionPool(**self._options)
            try:
                await self._session(Redis(connection_pool=pool))
            except Exception as error:
                self._note_trouble(error)
            self._tried.set()
            with suppress(Exception):
                await pool.disconnect()
            with suppress(TimeoutError):
                async with asyncio.timeout(RETRY_SECONDS):
                    await self._stopping.wait()

    async def _session(self, redis: Redis) -> None:
        await redis.execute_command("PING")  # type: ignore[no-untyped-call]
        async with redis.pubsub() as channels:
            self._subscribed = {}
            await self._follow_handlers(channels)
            self.up = True
            self._last_message = time.monotonic()
            self._tried.set()
            reader = asyncio.create_task(self._read(channels))
            writer = asyncio.create_task(self._write(redis, channels))
            await asyncio.wait([reader, writer], return_when=asyncio.FIRST_COMPLETED)
            self.up = False
            self._wake_up.set()
            for command in self._take_outbox():
                command.abandon()
            for result in await asyncio.gather(reader, writer, return_exceptions=True):
                if isinstance(result, Exception):
                    raise result

    def _take_outbox(self) -> list[Command]:
        commands = self._outbox
        self._outbox = []
        return commands

    async def _read(self, channels: PubSub) -> None:
        while self.up:
            if event := await channels.get_message(timeout=_POLL_SECONDS):
                self._last_message = time.monotonic()
                await self._dispatch(event)
            elif time.monotonic() - self._last_message > SILENCE:
                raise TimeoutError("the subscription went silent")

    async def _dispatch(self, event: dict[str, Any]) -> None:
        channel = event["channel"].decode(errors="replace")
        handler = self._handlers.get(channel)
        if event["type"] == "sunsubscribe" and channel in self._subscribed:
            # Its slot has moved. Subscribing again fails, and so the move is noticed.
            del self._subscribed[channel]
            self._wake_up.set()
        try:
            if handler and event["type"] in ("subscribe", "ssubscribe"):
                await handler(None)
            elif handler and event["type"] in ("message", "smessage"):
                await handler(messages.parse(event["data"]))
        except (ValueError, LookupError, TypeError) as error:
            logger.warning("a message from the broker was not understood: %r", error)

    async def _follow_handlers(self, channels: PubSub) -> None:
        """Takes one channel at a time, since a cluster takes only one slot's in a command."""
        before = self._subscribed
        self._subscribed = dict(self._handlers)
        gone = before.keys() - self._subscribed.keys()
        new = [
            name for name, handler in self._subscribed.items() if before.get(name, ()) != handler
        ]
        for name in gone:
            await channels.execute_command(self._unsubscribe, name)
        for name in new:
            await channels.execute_command(self._subscribe, name)

    async def _write(self, redis: Redis, channels: PubSub) -> None:
        while self.up:
            self._wake_up.clear()
            last_turn = self._stopping.is_set()
            await self._follow_handlers(channels)
            await self._execute(redis, self._take_outbox())
            if last_turn:
                return
            await self._wake_up.wait()

    async def _execute(self, redis: Redis, commands: list[Command]) -> None:
        """One pipeline carries everything, so a slow Redis never needs more connections."""
        pipeline = redis.pipeline(transaction=False)
        for command in commands:
            pipeline.execute_command(*command.words)
        try:
            results = await pipeline.execute(raise_on_error=False)
        except Exception as error:
            for command in commands:
                command.settle(error)
            raise
        for command, result in zip(commands, results, strict=True):
            command.settle(result)
            if isinstance(result, Exception):
                self._note_trouble(result)
        for result in results:
            # After a failover the old primary is a replica, and its address leads to the new one.
            if isinstance(result, ReadOnlyError | MasterDownError):
                raise result
