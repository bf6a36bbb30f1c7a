"""Cluster: several servers as one service, through Redis. docs/deployment.md explains it."""

import asyncio
import secrets
from contextlib import suppress
from typing import Any

import msgpack

from sparsecast import Dictionary

from ..streams.hub import Claimant, Hub
from ..streams.stream import Stream
from ..threads import in_thread
from .bus import HEARTBEAT, Bus, Name, dictionary_key, node_channel, of_stream
from .messages import Message, Packets, SnapshotReply, SnapshotRequest
from .origin import Origin
from .relay import Relay
from .shard import BrokerError

_SNAPSHOT_SECONDS = 2.0
_KEEPER_SECONDS = 30 * 86400  # after its source has gone


class RedisHub(Hub):
    """Each stream held here has either an Origin or a Relay."""

    def __init__(self, url: str, keeper: str = "") -> None:
        """`keeper` is this node's host and port, if it keeps its streams' past."""
        super().__init__()
        self._keeper = keeper
        self._bus = Bus(url)
        self._origins: dict[str, Origin] = {}
        self._relays: dict[str, Relay] = {}
        self._snapshots: dict[tuple[str, bool], asyncio.Task[bytes | None]] = {}
        self._replies: dict[str, asyncio.Future[bytes | None]] = {}  # by request
        self._tasks: list[asyncio.Task[None]] = []

    @property
    def degraded(self) -> bool:
        return self._bus.degraded

    async def start(self) -> None:
        self._bus.listen(node_channel(self._bus.node), self._on_reply)
        await self._bus.start()
        self._tasks = [asyncio.create_task(self._beat()), asyncio.create_task(self._renew())]

    async def stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self._bus.stop()

    async def _beat(self) -> None:
        while True:
            self._bus.heartbeat()
            for relay in self._relays.values():
                relay.heartbeat()
            for name in self._origins if self._keeper else ():
                self._bus.command("SADD", of_stream("keepers", name), self._keeper)
                self._bus.command("EXPIRE", of_stream("keepers", name), _KEEPER_SECONDS)
            await asyncio.sleep(HEARTBEAT)

    async def _renew(self) -> None:
        """Runs apart from `_beat`, because it waits for Redis."""
        while True:
            await asyncio.sleep(HEARTBEAT)
            renewals = (origin.heartbeat() for origin in self._origins.values())
            await asyncio.gather(*renewals, return_exceptions=True)

    def hold(self, name: str) -> Stream:
        if name not in self.streams:
            self._bus.listen(node_channel(self._bus.node, name), self._on_reply)
        stream = super().hold(name)
        if name not in self._origins and name not in self._relays:
            self._relays[name] = Relay(self._bus, stream, self.dictionary)
        return stream

    def release(self, stream: Stream) -> None:
        super().release(stream)
        if stream.name not in self.streams:
            self._bus.listen(node_channel(self._bus.node, stream.name), None)
            if relay := self._relays.pop(stream.name, None):
                relay.close()

    async def claim(self, claimant: Claimant) -> bool:
        """Without Redis the claim stands, until the first renewal says otherwise."""
        origin = Origin(self._bus, claimant)
        with suppress(BrokerError):
            if not await origin.lease.take():
                return False
        self._relays.pop(claimant.stream.name).close()
        self._origins[claimant.stream.name] = origin
        origin.open()
        return await super().claim(claimant)

    def give_up(self, stream: Stream) -> None:
        super().give_up(stream)
        self._origins.pop(stream.name).close()
        self._relays[stream.name] = Relay(self._bus, stream, self.dictionary)

    async def _on_reply(self, message: Message | None) -> None:
        if isinstance(message, SnapshotReply):
            reply = self._replies.get(message.snapshot)
            if reply and not reply.done():
                reply.set_result(message.image)
        elif isinstance(message, Packets) and message.stream in self._relays:
            await self._relays[message.stream].on_packets(message)

    async def listing(self) -> list[dict[str, Any]]:
        found = {item["name"]: item for item in await super().listing()}
        for names in self._bus.on_every_shard("names"):
            with suppress(BrokerError):
                found |= await self._shared_listing(names)
        return [found[name] for name in sorted(found)]

    async def _shared_listing(self, key: Name) -> dict[str, dict[str, Any]]:
        names = [name.decode() for name in await self._bus.ask("SMEMBERS", key)]
        asked = (self._bus.ask("GET", of_stream("info", name)) for name in names)
        summaries = await asyncio.gather(*asked)
        found = {}
        for name, summary in zip(names, summaries, strict=True):
            if summary:
                found[name] = msgpack.unpackb(summary)
            else:
                self._bus.command("SREM", key, name)
        return found

    async def snapshot(self, name: str, is_preview: bool = False) -> bytes | None:
        if name in self._origins:
            return await super().snapshot(name, is_preview)
        # Requests share one reply, since many at once would overflow this node's subscription.
        wanted = name, is_preview
        if wanted not in self._snapshots:
            self._snapshots[wanted] = asyncio.create_task(self._fetch_snapshot(*wanted))
        return await asyncio.shield(self._snapshots[wanted])

    async def _fetch_snapshot(self, name: str, is_preview: bool) -> bytes | None:
        request = SnapshotRequest(self._bus.node, secrets.token_hex(8), is_preview)
        reply = self._replies[request.snapshot] = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(_SNAPSHOT_SECONDS):
                channel = of_stream("control", name)
                heard = await self._bus.ask(self._bus.publish_command, channel, bytes(request))
                return await reply if heard else None
        except (BrokerError, TimeoutError):
            return None
        finally:
            del self._replies[request.snapshot]
            del self._snapshots[name, is_preview]

    async def other_keepers(self, name: str) -> list[str]:
        with suppress(BrokerError):
            keepers = await self._bus.ask("SMEMBERS", of_stream("keepers", name))
            return sorted({keeper.decode() for keeper in keepers} - {self._keeper})
        return []

    async def dictionary(self, name: str) -> Dictionary | None:
        if local := await super().dictionary(name):
            return local
        with suppress(BrokerError):
            if data := await self._bus.ask("GET", dictionary_key(name)):
                return await in_thread(Dictionary.from_bytes, data)
        return None
