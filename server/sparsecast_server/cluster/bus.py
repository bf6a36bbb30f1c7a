"""This node's way to the broker: routes each command and channel to the shard that has it.

redis-py's own cluster client fails our fault tests, as of 8.2. Its subscriber stays silent after a
channel's slot has moved, and while one shard is down its pipeline holds up the commands for all the
others. Without a pipeline, a stream's packets would each wait for a round trip to keep their order.
"""

import asyncio
import logging
import secrets
import time
from contextlib import suppress
from typing import Any, NamedTuple

from ..streams.tracks import Track, VideoTrack
from .broker_url import connection_options
from .messages import Message, Pulse, track_number
from .shard import RETRY_SECONDS, SILENCE, Command, Handler, Shard
from .topology import BROKER_URL, Address, Topology, discover, options_for

HEARTBEAT = 0.75
"""Seconds. Three heartbeats may be lost within SILENCE."""

_TOPOLOGY_SECONDS = 10  # between looks at a healthy cluster, for shards that have been added

logger = logging.getLogger("sparsecast")


class Name(NamedTuple):
    """A key or a channel. Those with the same `tag` are on one shard, and so stay in order."""

    text: str
    tag: str


def of_stream(kind: str, stream: str) -> Name:
    return Name(f"{kind}:{stream}", stream)


def packets_channel(stream: str, track: Track) -> Name:
    name = track_number(track) if isinstance(track, VideoTrack) else track.kind
    return Name(f"packets:{stream}:{name}", stream)


def node_channel(node: str, stream: str | None = None) -> Name:
    """Carries answers to one node. Those about a `stream` keep their order with its packets."""
    return Name(f"node:{node}", stream or node)


def dictionary_key(dictionary_id: str) -> Name:
    return Name(f"dictionary:{dictionary_id}", dictionary_id)


class Bus:
    """Reconnects by itself. `heartbeat` has to be called every HEARTBEAT seconds."""

    def __init__(self, url: str) -> None:
        self.node = secrets.token_hex(8)
        self._options = connection_options(url)
        # Redis keeps its databases' keys apart, but not their channels.
        database = self._options.get("db", 0)
        self._prefix = f"sparsecast/{database}:" if database else "sparsecast:"
        self._topology = Topology()
        self._shards: dict[Address, Shard] = {}
        self._shard_tags: dict[Address, str] = {}
        self._handlers: dict[Name, Handler] = {}
        self._stopping = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._last_trouble = -SILENCE
        self._trouble_is_logged = False

    @property
    def degraded(self) -> bool:
        """Whether a shard is away, or refuses commands, as it does when it is full."""
        all_up = self._shards and all(shard.up for shard in self._shards.values())
        return not all_up or time.monotonic() - self._last_trouble < 2 * HEARTBEAT

    @property
    def publish_command(self) -> str:
        """A cluster copies what PUBLISH sends to all of its servers, and SPUBLISH does not."""
        return "SPUBLISH" if self._topology.ranges else "PUBLISH"

    async def start(self) -> None:
        """Returns after the first attempt to connect."""
        await self._follow_topology()
        self._task = asyncio.create_task(self._run())

    async def stop(self) -> None:
        """The commands that are queued are still sent."""
        self._stopping.set()
        if self._task:
            await asyncio.wait([self._task])
        await asyncio.gather(*(shard.stop() for shard in self._shards.values()))

    def listen(self, channel: Name, handler: Handler | None) -> None:
        """Subscribes, or with None unsubscribes."""
        if handler:
            self._handlers[channel] = handler
        else:
            self._handlers.pop(channel, None)
        self._share_out_channels()

    def command(self, *words: Any) -> None:
        """Goes to the shard of its first Name. It is dropped while that is away."""
        self._queue(words, None)

    async def ask(self, *words: Any) -> Any:
        """Returns a command's result. Raises BrokerError."""
        answer = asyncio.get_running_loop().create_future()
        self._queue(words, answer)
        return await answer

    def publish(self, channel: Name, message: Message) -> None:
        self.command(self.publish_command, channel, bytes(message))

    def on_every_shard(self, text: str) -> list[Name]:
        return [Name(text, tag) for tag in self._shard_tags.values()]

    def on_shard_of(self, stream: str, text: str) -> Name:
        """Returns the one of `on_every_shard` that is beside the stream's keys."""
        return Name(text, self._shard_tags.get(self._topology.owner(stream), stream))

    def heartbeat(self) -> None:
        """Tries each shard's subscription, and whether it still takes writes."""
        for pulse in self._pulses():
            self.publish(pulse, Pulse())
            self.command("SET", pulse, "", "PX", int(1000 * HEARTBEAT))
        calm = time.monotonic() - self._last_trouble > SILENCE
        if self._trouble_is_logged and calm and not self.degraded:
            self._trouble_is_logged = False
            logger.info("the broker is back")

    def _pulses(self) -> list[Name]:
        return self.on_every_shard(f"pulse:{self.node}")

    def _spelled(self, name: Name) -> str:
        tag = f"{{{name.tag}}}" if self._topology.ranges else ""
        return f"{self._prefix}{name.text}{tag}"

    def _queue(self, words: tuple[Any, ...], answer: asyncio.Future[Any] | None) -> None:
        tag = next(word.tag for word in words if isinstance(word, Name))
        spelled = [self._spelled(word) if isinstance(word, Name) else word for word in words]
        command = Command(spelled, answer)
        if shard := self._shards.get(self._topology.owner(tag)):
            shard.queue(command)
        else:
            command.abandon()

    def _share_out_channels(self) -> None:
        channels: dict[Address, dict[str, Handler | None]] = {each: {} for each in self._shards}
        for name, handler in (dict.fromkeys(self._pulses()) | self._handlers).items():
            channels.get(self._topology.owner(name.tag), {})[self._spelled(name)] = handler
        for address, shard in self._shards.items():
            shard.listen_to(channels[address])

    def _note_trouble(self, error: BaseException) -> None:
        if not self._trouble_is_logged:
            logger.warning("degraded: only this node's streams are sure to be served (%s)", error)
        self._trouble_is_logged = True
        self._last_trouble = time.monotonic()

    async def _run(self) -> None:
        last_look = time.monotonic()
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(RETRY_SECONDS):
                    await self._stopping.wait()
                    return
            cluster_may_differ = self.degraded or time.monotonic() - last_look > _TOPOLOGY_SECONDS
            if not self._shards or (self._topology.ranges and cluster_may_differ):
                await self._follow_topology()
                last_look = time.monotonic()

    async def _follow_topology(self) -> None:
        up = {address for address, shard in self._shards.items() if shard.up}
        down = self._shards.keys() - up
        known = self._topology.servers | {BROKER_URL}
        try:
            likeliest_first = sorted(known, key=lambda each: (each not in up, each in down))
            topology = await discover(likeliest_first, self._options)
        except Exception as error:
            self._note_trouble(error)
            return
        if self._topology.ranges and not topology.ranges:
            return  # the URL's host has left the cluster
        self._topology = topology
        self._shard_tags = {primary: topology.tag_on(primary) for primary in topology.primaries}
        retired = [self._shards.pop(gone) for gone in self._shards.keys() - topology.primaries]
        new = {
            address: Shard(
                options_for(address, self._options), bool(topology.ranges), self._note_trouble
            )
            for address in topology.primaries - self._shards.keys()
        }
        self._shards |= new
        self._share_out_channels()
        await asyncio.gather(*(shard.start() for shard in new.values()))
        await asyncio.gather(*(shard.stop() for shard in retired))
