"""This node's two connections to Redis: ordered commands out, and subscribed channels in.

No task that calls redis-py is ever cancelled, because on Python 3.11 its `wait_for` can swallow the
cancellation. Each loop looks at a flag instead, and every wait has a timeout.
"""

import asyncio
import logging
import secrets
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, NamedTuple

from redis.asyncio import ConnectionPool, Redis
from redis.asyncio.client import PubSub

from . import messages
from .broker_url import connection_options
from .messages import Message, Pulse

HEARTBEAT = 0.75
"""Seconds. Three heartbeats may be lost within SILENCE."""
SILENCE = 3.0
"""Seconds after which a lease, a node or Redis itself counts as gone."""

_POLL_SECONDS = 0.2
_RETRY_SECONDS = 0.3
_QUEUED_COMMANDS = 2000  # two seconds of 32 streams; beyond it, relays see a gap and ask again

logger = logging.getLogger("sparsecast")

Handler = Callable[[Message | None], Awaitable[None]]
"""Takes each message of a channel, and None once the subscription has begun."""


class BrokerError(Exception):
    """Redis is out of reach, or has refused a command."""


class _Command(NamedTuple):
    words: tuple[Any, ...]
    answer: asyncio.Future[Any] | None

    def settle(self, result: Any) -> None:
        if not self.answer or self.answer.done():
            return
        if isinstance(result, Exception):
            self.answer.set_exception(BrokerError(result))
        else:
            self.answer.set_result(result)


class Bus:
    """Reconnects by itself. `heartbeat` has to be called every HEARTBEAT seconds.

    Attributes:
        prefix: Starts every key and channel.
        up: Whether both connections are open.
    """

    def __init__(self, url: str) -> None:
        self._options = connection_options(url)
        # Redis keeps its databases' keys apart, but not their channels.
        database = self._options.get("db", 0)
        self.prefix = f"sparsecast/{database}:" if database else "sparsecast:"
        self.node = secrets.token_hex(8)
        self.up = False
        self._handlers: dict[str, Handler] = {}
        self._outbox: list[_Command] = []
        self._wake_up = asyncio.Event()
        self._tried = asyncio.Event()
        self._stopping = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._last_message = 0.0
        self._last_refusal = -SILENCE
        self._last_trouble: float | None = None  # None once recovery has been logged

    @property
    def degraded(self) -> bool:
        """Whether Redis is away, or refuses commands, as it does when it is full."""
        return not self.up or time.monotonic() - self._last_refusal < 2 * HEARTBEAT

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

    def listen(self, channel: str, handler: Handler | None) -> None:
        """Subscribes, or with None unsubscribes."""
        if handler:
            self._handlers[self.prefix + channel] = handler
        else:
            self._handlers.pop(self.prefix + channel, None)
        self._wake_up.set()

    def command(self, *words: Any) -> None:
        """Is dropped while Redis is away."""
        self._queue(_Command(words, None))

    async def ask(self, *words: Any) -> Any:
        """A command's result. Raises BrokerError."""
        answer = asyncio.get_running_loop().create_future()
        self._queue(_Command(words, answer))
        return await answer

    def publish(self, channel: str, message: Message) -> None:
        self.command("PUBLISH", self.prefix + channel, bytes(message))

    def heartbeat(self) -> None:
        """Tries the subscription, and whether Redis still takes writes."""
        self.publish(f"pulse:{self.node}", Pulse())
        self.command("SET", f"{self.prefix}pulse:{self.node}", "", "PX", int(1000 * HEARTBEAT))
        if self.up and self._last_trouble and time.monotonic() - self._last_trouble > SILENCE:
            self._last_trouble = None
            logger.info("the broker is back")

    def _queue(self, command: _Command) -> None:
        if self.up and len(self._outbox) < _QUEUED_COMMANDS:
            self._outbox.append(command)
            self._wake_up.set()
        else:
            command.settle(ConnectionError("the broker is out of reach"))

    def _note_trouble(self, error: BaseException) -> None:
        if not self._last_trouble:
            logger.warning("degraded: only this node's streams are sure to be served (%s)", error)
        self._last_trouble = time.monotonic()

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
                async with asyncio.timeout(_RETRY_SECONDS):
                    await self._stopping.wait()

    async def _session(self, redis: Redis) -> None:
        await redis.execute_command("PING")  # type: ignore[no-untyped-call]
        async with redis.pubsub() as channels:
            await channels.subscribe(f"{self.prefix}pulse:{self.node}")
            self.up = True
            self._last_message = time.monotonic()
            self._tried.set()
            reader = asyncio.create_task(self._read(channels))
            writer = asyncio.create_task(self._write(redis, channels))
            await asyncio.wait([reader, writer], return_when=asyncio.FIRST_COMPLETED)
            self.up = False
            self._wake_up.set()
            for command in self._take_outbox():
                command.settle(ConnectionError("the broker is out of reach"))
            for result in await asyncio.gather(reader, writer, return_exceptions=True):
                if isinstance(result, Exception):
                    raise result

    def _take_outbox(self) -> list[_Command]:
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
        handler = self._handlers.get(event["channel"].decode(errors="replace"))
        try:
            if handler and event["type"] == "subscribe":
                await handler(None)
            elif handler and event["type"] == "message":
                await handler(messages.parse(event["data"]))
        except (ValueError, LookupError, TypeError) as error:
            logger.warning("a message from the broker was not understood: %r", error)

    async def _write(self, redis: Redis, channels: PubSub) -> None:
        subscribed: dict[str, Handler] = {}
        while self.up:
            self._wake_up.clear()
            last_turn = self._stopping.is_set()
            wanted = dict(self._handlers)
            if gone := subscribed.keys() - wanted.keys():
                await channels.unsubscribe(*gone)
            if new := [name for name in wanted if subscribed.get(name) is not wanted[name]]:
                await channels.subscribe(*new)
            subscribed = wanted
            await self._execute(redis, self._take_outbox())
            if last_turn:
                return
            await self._wake_up.wait()

    async def _execute(self, redis: Redis, commands: list[_Command]) -> None:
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
                self._last_refusal = time.monotonic()
                self._note_trouble(result)
