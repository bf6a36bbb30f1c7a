"""Where streams are found. This one serves a single process; `cluster` joins several."""

from collections import Counter
from typing import Any, Protocol

from sparsecast import Dictionary
from sparsecast.dictionary import find_shipped

from .stream import Stream


class Claimant(Protocol):
    """A source on this server that holds a stream's name."""

    stream: Stream
    secret: str
    """With which the same publisher may take the name over; may be empty."""

    def fail(self, error: Exception) -> None: ...

    async def snapshot(self, is_preview: bool) -> bytes | None: ...


class Hub:
    def __init__(self) -> None:
        self.streams: dict[str, Stream] = {}
        self._holders = Counter[str]()
        self._claimants: dict[str, Claimant] = {}

    @property
    def degraded(self) -> bool:
        """Whether other servers' streams are out of reach."""
        return False

    async def start(self) -> None:
        pass

    async def stop(self) -> None:
        pass

    def hold(self, name: str) -> Stream:
        """Returns the stream of that name, live or not. It exists until every hold is released."""
        self._holders[name] += 1
        if name not in self.streams:
            self.streams[name] = Stream(name)
        return self.streams[name]

    def release(self, stream: Stream) -> None:
        self._holders[stream.name] -= 1
        if not self._holders[stream.name]:
            del self._holders[stream.name]
            del self.streams[stream.name]

    async def claim(self, claimant: Claimant) -> bool:
        """Takes the name, unless another server has it. If it is lost later, the claimant fails."""
        self._claimants[claimant.stream.name] = claimant
        return True

    def give_up(self, stream: Stream) -> None:
        self._claimants.pop(stream.name, None)

    async def listing(self) -> list[dict[str, Any]]:
        """Returns the live streams' summaries, by name."""
        streams = (self.streams[name] for name in sorted(self._claimants))
        return [stream.summary() for stream in streams if stream.info]

    async def snapshot(self, name: str, is_preview: bool = False) -> bytes | None:
        claimant = self._claimants.get(name)
        return await claimant.snapshot(is_preview) if claimant else None

    async def other_keepers(self, name: str) -> list[str]:
        """Returns the host and port of each other server that has kept some of a stream's past."""
        return []

    async def dictionary(self, name: str) -> Dictionary | None:
        held = (stream.dictionaries.get(name) for stream in self.streams.values())
        return find_shipped(name) or next(filter(None, held), None)
