"""Mirrors a stream whose source is on another node, for the viewers on this one."""

import time
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from sparsecast import Dictionary, Packet

from ..stream import Facts, Stream
from .bus import SILENCE, Bus


class Relay:
    def __init__(
        self, bus: Bus, stream: Stream, find: Callable[[str], Awaitable[Dictionary | None]]
    ) -> None:
        self._bus, self._stream, self._find, self._name = bus, stream, find, stream.name
        self._wanted, self._subscribed = set[int](), set[int]()
        self._runs: dict[int, str] = {}
        """For each rendition that is in step, which of the origin's histories it mirrors."""
        self._heard, self._origin, self._closed = 0.0, "", False
        bus.listen(f"facts:{self._name}", self._on_facts)
        stream.on_change.append(self._follow_demand)
        self._follow_demand()

    def close(self) -> None:
        self._closed = True
        self._stream.on_change.remove(self._follow_demand)
        self._bus.listen(f"facts:{self._name}", None)
        self._follow_demand()
        self._go_offline()

    def beat(self) -> None:
        """Also runs while Redis is away."""
        if self._stream.facts and time.monotonic() - self._heard > SILENCE:
            self._go_offline()
        self._ask()

    def _go_offline(self) -> None:
        self._origin = ""
        self._runs.clear()
        self._stream.histories.clear()
        self._stream.describe(None)

    def _follow_demand(self) -> None:
        before, self._wanted = self._wanted, set() if self._closed else self._stream.wanted
        for rendition in self._wanted - before:
            self._bus.listen(
                f"packets:{self._name}:{rendition}", partial(self._on_channel, rendition)
            )
        for rendition in before - self._wanted:
            self._bus.listen(f"packets:{self._name}:{rendition}", None)
            self._subscribed.discard(rendition)
            self._runs.pop(rendition, None)
            self._stream.histories.pop(rendition, None)
        if before - self._wanted:
            self._ask()

    def _ask(self) -> None:
        """Asks only for what is subscribed, so no packet falls between a history and the rest."""
        wanted, viewers = sorted(self._subscribed), 0 if self._closed else len(self._stream.viewers)
        missing = [rendition for rendition in wanted if rendition not in self._runs]
        self._bus.publish(
            f"control:{self._name}",
            node=self._bus.node,
            wanted=wanted,
            missing=missing,
            viewers=viewers,
        )

    async def _on_facts(self, message: dict[str, Any] | None) -> None:
        if not message:
            return
        if not (facts := message["facts"]):
            if message["node"] == self._origin:
                self._go_offline()
            return
        self._heard, moved = time.monotonic(), message["node"] != self._origin
        self._origin = message["node"]
        self._stream.describe(Facts(**facts | {"ladder": tuple(facts["ladder"])}))
        if moved:
            self._runs = {n: run for n, run in self._runs.items() if run.startswith(self._origin)}
            self._ask()

    async def _on_channel(self, rendition: int, message: dict[str, Any] | None) -> None:
        if message:
            await self.on_packets(message)
        elif rendition in self._wanted:
            self._subscribed.add(rendition)
            self._runs.pop(rendition, None)
            self._ask()

    async def on_packets(self, message: dict[str, Any]) -> None:
        stream, rendition, now = self._stream, message["rendition"], time.monotonic()
        packets = [(Packet.parse(data), now - age) for data, age in message["packets"]]
        if (setup := packets[0][0].header.setup) and setup.dictionary_id not in stream.dictionaries:
            if not (dictionary := await self._find(setup.dictionary_id)):
                return
            used = {history.setup.dictionary_id for history in stream.histories.values()}
            stream.dictionaries = {name: stream.dictionaries[name] for name in used} | {
                dictionary.id: dictionary
            }
        if rendition not in self._wanted:
            return
        have = (
            len(stream.histories[rendition].entries)
            if self._runs.get(rendition) == message["run"]
            else 0
        )
        if message["first"] > have:
            if self._runs.pop(rendition, None):
                self._ask()
            return
        self._runs[rendition] = message["run"]
        for packet, arrived in packets[have - message["first"] :]:
            stream.deliver(rendition, packet, arrived)
