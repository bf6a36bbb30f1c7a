"""Several servers as one service, through Redis. docs/deployment.md explains it."""

import asyncio
import secrets
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgpack

from sparsecast import Dictionary

from ..hub import Hub
from ..stream import Stream
from .bus import BEAT, PREFIX, TROUBLE, Bus
from .origin import Origin
from .relay import Relay


class RedisHub(Hub):
    """Each stream held here is either an Origin or a Relay."""

    def __init__(self, url: str) -> None:
        super().__init__()
        self._bus = Bus(url, self._renew_leases)
        self._origins: dict[str, Origin] = {}
        self._relays: dict[str, Relay] = {}
        self._snapshots: dict[str, asyncio.Future[bytes | None]] = {}
        self._tasks: list[asyncio.Task[None]] = []

    @property
    def degraded(self) -> bool:
        return not self._bus.up

    async def start(self) -> None:
        self._bus.listen(f"node:{self._bus.node}", self._on_reply)
        self._tasks = [asyncio.create_task(work) for work in (self._bus.run(), self._tend_relays())]
        await self._bus.tried.wait()

    async def stop(self) -> None:
        await asyncio.sleep(0.05)  # for the last leases to be released
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self._bus.redis.aclose()

    async def _renew_leases(self) -> None:
        for name, origin in list(self._origins.items()):
            if self._origins.get(name) is origin:
                await origin.beat()

    async def _tend_relays(self) -> None:
        while True:
            await asyncio.sleep(BEAT)
            for relay in self._relays.values():
                relay.beat()

    def hold(self, name: str) -> Stream:
        stream = super().hold(name)
        if name not in self._origins and name not in self._relays:
            self._relays[name] = Relay(self._bus, stream, self.dictionary)
        return stream

    def release(self, stream: Stream) -> None:
        super().release(stream)
        if stream.name not in self.streams and (relay := self._relays.pop(stream.name, None)):
            relay.close()

    async def claim(self, stream: Stream, secret: str, evict: Callable[[], None]) -> bool:
        """Without Redis the claim stands, until the first renewal says otherwise."""
        origin = Origin(self._bus, stream, secret, evict)
        with suppress(*TROUBLE):
            if self._bus.up and not await origin.claim():
                return False
        self._relays.pop(stream.name).close()
        self._origins[stream.name] = origin
        origin.open()
        return True

    async def give_up(self, stream: Stream) -> None:
        if origin := self._origins.pop(stream.name, None):
            origin.close()
            self._relays[stream.name] = Relay(self._bus, stream, self.dictionary)

    async def _on_reply(self, message: dict[str, Any] | None) -> None:
        if message and "snapshot" in message:
            if (waiting := self._snapshots.pop(message["snapshot"], None)) and not waiting.done():
                waiting.set_result(message["image"])
        elif message and (relay := self._relays.get(message["stream"])):
            await relay.on_packets(message)

    async def listing(self) -> list[dict[str, Any]]:
        found = {
            item["name"]: item for item in await super().listing() if item["name"] in self._origins
        }
        with suppress(*TROUBLE):
            names = (
                [name.decode() for name in await self._bus.redis.smembers(f"{PREFIX}names")]
                if self._bus.up
                else []
            )
            entries = (
                await self._bus.redis.mget([f"{PREFIX}info:{name}" for name in names])
                if names
                else []
            )
            for name, entry in zip(names, entries, strict=True):
                if entry:
                    found[name] = msgpack.unpackb(entry)
                else:
                    self._bus.command("SREM", f"{PREFIX}names", name)
        return [found[name] for name in sorted(found)]

    async def snapshot(self, name: str) -> bytes | None:
        if name in self._origins or not self._bus.up:
            return await super().snapshot(name)
        request = secrets.token_hex(8)
        waiting = self._snapshots[request] = asyncio.get_running_loop().create_future()
        try:
            asking = msgpack.packb({"node": self._bus.node, "snapshot": request})
            heard = await self._bus.redis.publish(f"{PREFIX}control:{name}", asking)
            return await asyncio.wait_for(waiting, 2) if heard else None
        except TROUBLE:
            return None
        finally:
            self._snapshots.pop(request, None)

    async def dictionary(self, name: str) -> Dictionary | None:
        if (local := await super().dictionary(name)) or not self._bus.up:
            return local
        with suppress(*TROUBLE):
            if data := await self._bus.redis.get(f"{PREFIX}dictionary:{name}"):
                return await asyncio.to_thread(Dictionary.from_bytes, data)
        return None
