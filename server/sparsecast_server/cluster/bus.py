"""This node's connection to Redis: ordered commands out, subscribed channels in."""

import asyncio
import logging
import secrets
import time
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any

import msgpack
from redis.asyncio import Redis
from redis.asyncio.client import PubSub
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisError

from ..settings import SettingsError

PREFIX = "sparsecast:"
BEAT = 0.75
SILENCE = 3.0  # seconds after which a lease, a node or Redis itself counts as gone
TROUBLE = (RedisError, OSError)
_QUEUED_COMMANDS = 2000

logger = logging.getLogger("sparsecast")

Handler = Callable[[dict[str, Any] | None], Awaitable[None]]
"""Takes each message of a channel, and None once the subscription has begun."""


class Bus:
    def __init__(self, url: str, beat: Callable[[], Awaitable[None]]) -> None:
        # With retries, redis-py would resubscribe by itself and hide that messages were lost.
        try:
            self.redis: Any = Redis.from_url(
                url, socket_timeout=2, socket_connect_timeout=1, retry=Retry(NoBackoff(), 0)
            )
        except ValueError:
            raise SettingsError("broker: it must be a redis://, rediss:// or unix:// URL") from None
        self.node, self.up, self._beat = secrets.token_hex(8), False, beat
        self.tried = asyncio.Event()
        self._handlers: dict[str, Handler] = {}
        # When it overflows, receivers see a gap and ask for the stream again.
        self._outbox = deque[tuple[Any, ...]](maxlen=_QUEUED_COMMANDS)
        self._news, self._heard = asyncio.Event(), 0.0

    def listen(self, channel: str, handler: Handler | None) -> None:
        """Subscribes, or with None unsubscribes."""
        if handler:
            self._handlers[PREFIX + channel] = handler
        else:
            self._handlers.pop(PREFIX + channel, None)
        self._news.set()

    def command(self, *words: Any) -> None:
        if self.up:
            self._outbox.append(words)
            self._news.set()

    def publish(self, channel: str, **content: Any) -> None:
        self.command("PUBLISH", PREFIX + channel, msgpack.packb(content))

    async def run(self) -> None:
        while True:
            try:
                async with self.redis.pubsub() as channels, asyncio.TaskGroup() as group:
                    await channels.subscribe(f"{PREFIX}pulse:{self.node}")
                    if self.tried.is_set():
                        logger.info("the broker is back")
                    self.up, self._heard = True, time.monotonic()
                    self.tried.set()
                    for work in (self._read(channels), self._write(channels), self._keep_time()):
                        group.create_task(work)
            except* TROUBLE as errors:
                if self.up or not self.tried.is_set():
                    logger.warning(
                        "degraded: only this node's streams are served (%s)", errors.exceptions[0]
                    )
                self.up = False
                self.tried.set()
                self._outbox.clear()
            await self.redis.connection_pool.disconnect()
            await asyncio.sleep(0.3)

    async def _read(self, channels: PubSub) -> None:
        while True:
            if not (message := await channels.get_message(timeout=1)):
                continue
            self._heard = time.monotonic()
            handler = self._handlers.get(message["channel"].decode(errors="replace"))
            try:
                if handler and message["type"] in ("message", "subscribe"):
                    await handler(
                        msgpack.unpackb(message["data"]) if message["type"] == "message" else None
                    )
            except (ValueError, KeyError, TypeError) as error:
                logger.warning("a message from the broker was not understood: %r", error)

    async def _write(self, channels: PubSub) -> None:
        subscribed: dict[str, Handler] = {}
        while True:
            self._news.clear()
            wanted = dict(self._handlers)
            if gone := subscribed.keys() - wanted.keys():
                await channels.unsubscribe(*gone)
            if fresh := [
                name for name, handler in wanted.items() if subscribed.get(name) is not handler
            ]:
                await channels.subscribe(*fresh)
            subscribed, pipeline = wanted, self.redis.pipeline(transaction=False)
            while self._outbox:
                pipeline.execute_command(*self._outbox.popleft())
            await pipeline.execute()
            await self._news.wait()

    async def _keep_time(self) -> None:
        while time.monotonic() - self._heard < SILENCE:
            self.publish(f"pulse:{self.node}")
            await self._beat()
            await asyncio.sleep(BEAT)
        raise TimeoutError("the subscription went silent")
