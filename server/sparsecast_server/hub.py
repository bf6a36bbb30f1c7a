"""Where streams are found. This one serves a single process; `cluster` joins several."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from sparsecast import Dictionary
from sparsecast.dictionary import find_shipped

from .stream import Facts, Stream


def summary(name: str, facts: Facts, viewers: int, bitrate: float) -> dict[str, Any]:
    """A stream as the JSON API shows it."""
    shape = {"width": facts.width, "height": facts.height, "fps": facts.fps}
    return {"name": name, **shape, "viewers": viewers, "bitrate": round(bitrate)}


class Hub:
    def __init__(self) -> None:
        self.streams: dict[str, Stream] = {}
        self._holders = Counter[str]()

    @property
    def degraded(self) -> bool:
        """Whether other servers' streams are out of reach."""
        return False

    async def start(self) -> None:
        pass

    async def stop(self) -> None:
        pass

    def hold(self, name: str) -> Stream:
        """The stream of that name, live or not. It exists until every hold is released."""
        self._holders[name] += 1
        if name not in self.streams:
            self.streams[name] = Stream(name)
        return self.streams[name]

    def release(self, stream: Stream) -> None:
        self._holders[stream.name] -= 1
        if not self._holders[stream.name]:
            del self._holders[stream.name], self.streams[stream.name]

    async def claim(self, stream: Stream, secret: str, evict: Callable[[], None]) -> bool:
        """Takes the name for a source on this server, unless another server has it.

        `evict()` is called if the name is lost later.
        """
        return True

    async def give_up(self, stream: Stream) -> None:
        pass

    async def listing(self) -> list[dict[str, Any]]:
        return [
            summary(name, stream.facts, len(stream.viewers), stream.bitrate)
            for name, stream in sorted(self.streams.items())
            if stream.facts
        ]

    async def snapshot(self, name: str) -> bytes | None:
        stream = self.streams.get(name)
        return await stream.snapshot() if stream and stream.snapshot else None

    async def dictionary(self, name: str) -> Dictionary | None:
        held = (stream.dictionaries.get(name) for stream in self.streams.values())
        return find_shipped(name) or next(filter(None, held), None)
