"""Serves a stream whose source is on this node to the other nodes."""

import asyncio
import hashlib
import time
from collections.abc import Callable
from typing import Any

import msgpack

from sparsecast import Packet
from sparsecast.dictionary import shipped_ids

from ..history import Entry
from ..hub import summary
from ..stream import Stream
from .bus import PREFIX, SILENCE, Bus

_LEASE_MS = int(1000 * SILENCE)
_DICTIONARY_SECONDS = 30

# A lease holds its node and its publisher. That publisher may take it to another node at once.
_CLAIM = """
local held = redis.call('GET', KEYS[1])
if held and held ~= ARGV[1] and (ARGV[2] == '' or string.sub(held, 17) ~= ARGV[2]) then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[3])
return 1
"""
_RELEASE = """
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
redis.call('PUBLISH', ARGV[2], ARGV[3])
return redis.call('DEL', KEYS[1], KEYS[2])
"""


class Origin:
    def __init__(self, bus: Bus, stream: Stream, secret: str, evict: Callable[[], None]) -> None:
        self._bus, self._stream, self._evict, self._name = bus, stream, evict, stream.name
        self._publisher = hashlib.sha256(secret.encode()).hexdigest() if secret else ""
        self._relays: dict[str, tuple[float, list[int], int]] = {}
        """When each other node was last heard, the renditions it wants, and its viewers."""
        self._replies: set[asyncio.Task[None]] = set()

    async def claim(self, renewing: bool = False) -> bool:
        lease = self._bus.node + self._publisher, "" if renewing else self._publisher, _LEASE_MS
        return bool(await self._bus.redis.eval(_CLAIM, 1, f"{PREFIX}lease:{self._name}", *lease))

    def open(self) -> None:
        self._bus.listen(f"control:{self._name}", self._on_control)
        self._stream.listeners.append(self._forward)
        self._stream.on_change.append(self._announce)

    def close(self) -> None:
        self._bus.listen(f"control:{self._name}", None)
        self._stream.listeners.remove(self._forward)
        self._stream.on_change.remove(self._announce)
        for node in list(self._relays):
            self._note(node, [], 0)
        keys = f"{PREFIX}lease:{self._name}", f"{PREFIX}info:{self._name}"
        farewell = (
            f"{PREFIX}facts:{self._name}",
            msgpack.packb({"facts": None, "node": self._bus.node}),
        )
        self._bus.command("EVAL", _RELEASE, 2, *keys, self._bus.node + self._publisher, *farewell)

    async def beat(self) -> None:
        if not await self.claim(renewing=True):
            self._evict()
            return
        for node, (heard, _, _) in list(self._relays.items()):
            if time.monotonic() - heard > SILENCE:
                self._note(node, [], 0)
        for name in self._stream.dictionaries.keys() - shipped_ids().keys():
            if not await self._bus.redis.expire(f"{PREFIX}dictionary:{name}", _DICTIONARY_SECONDS):
                self._share_dictionary(name)
        self._announce()

    def _share_dictionary(self, name: str) -> None:
        if name not in shipped_ids() and (dictionary := self._stream.dictionaries.get(name)):
            self._bus.command(
                "SET", f"{PREFIX}dictionary:{name}", bytes(dictionary), "EX", _DICTIONARY_SECONDS
            )

    def _announce(self) -> None:
        stream, key = self._stream, f"{PREFIX}info:{self._name}"
        self._bus.publish(
            f"facts:{self._name}", facts=stream.facts and vars(stream.facts), node=self._bus.node
        )
        if not stream.facts:
            self._bus.command("DEL", key)
            return
        viewers = len(stream.viewers) + sum(count for _, _, count in self._relays.values())
        self._bus.command(
            "SET",
            key,
            msgpack.packb(summary(self._name, stream.facts, viewers, stream.bitrate)),
            "PX",
            _LEASE_MS,
        )
        self._bus.command("SADD", f"{PREFIX}names", self._name)

    def _note(self, node: str, wanted: list[int], viewers: int) -> None:
        _, before, _ = self._relays.pop(node, (0, [], 0))
        if wanted or viewers:
            self._relays[node] = time.monotonic(), wanted, viewers
        for rendition in {*before, *wanted}:
            self._stream.want((node, rendition), rendition if rendition in wanted else None)

    def _send(self, channel: str, rendition: int, first: int, entries: list[Entry]) -> None:
        history, now = self._stream.histories[rendition], time.monotonic()
        if not first:
            self._share_dictionary(history.setup.dictionary_id)
        packets = [(entry.packet.data, now - entry.arrived) for entry in entries]
        run = f"{self._bus.node}:{history.serial}"
        self._bus.publish(
            channel, stream=self._name, rendition=rendition, run=run, first=first, packets=packets
        )

    def _forward(self, rendition: int, packet: Packet, arrived: float) -> None:
        if any(rendition in wanted for _, wanted, _ in self._relays.values()):
            entries = self._stream.histories[rendition].entries
            self._send(
                f"packets:{self._name}:{rendition}", rendition, len(entries) - 1, entries[-1:]
            )

    async def _on_control(self, message: dict[str, Any] | None) -> None:
        if not message:
            self._announce()
        elif "snapshot" in message:
            self._replies.add(task := asyncio.create_task(self._send_snapshot(message)))
            task.add_done_callback(self._replies.discard)
        else:
            self._note(message["node"], message["wanted"], message["viewers"])
            if message["missing"]:
                self._announce()
            for rendition in set(message["missing"]) & self._stream.histories.keys():
                self._send(
                    f"node:{message['node']}",
                    rendition,
                    0,
                    self._stream.histories[rendition].entries,
                )

    async def _send_snapshot(self, request: dict[str, Any]) -> None:
        image = await self._stream.snapshot() if self._stream.snapshot else None
        self._bus.publish(f"node:{request['node']}", snapshot=request["snapshot"], image=image)
