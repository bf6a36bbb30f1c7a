"""Encodes frames that are at hand, so that a GPU and the host work at the same time."""

from typing import Generic, TypeVar

from ..frame import Frame
from ..packet import Packet
from .coded_frame import CodedFrame
from .stream_encoder import StreamEncoder

Tag = TypeVar("Tag")


class Pipeline(Generic[Tag]):
    """While a GPU runs one frame's kernels, the next goes up and the last is entropy coded.

    Packets then come out two frames late, and are those that `encode` gives. Under a bit rate or a
    cap, a frame's size decides the next qp, so only the upload overlaps. A CPU holds nothing back.
    """

    def __init__(self, encoder: StreamEncoder) -> None:
        self._encoder = encoder
        self._waiting: tuple[Frame, float | None, Tag] | None = None
        self._coded: list[tuple[CodedFrame, Tag]] = []

    def push(self, frame: Frame, time: float | None, tag: Tag) -> list[tuple[Packet, Tag]]:
        """Returns the packets that are ready, each with its frame's `tag`."""
        self._submit_waiting(upcoming=frame)
        self._waiting = frame, time, tag
        if not self._encoder.backend.is_asynchronous:
            return self.flush()
        return self._take(max(len(self._coded) - 1, 0))

    def flush(self) -> list[tuple[Packet, Tag]]:
        self._submit_waiting(upcoming=None)
        return self._take(len(self._coded))

    def _submit_waiting(self, upcoming: Frame | None) -> None:
        if self._waiting:
            frame, time, tag = self._waiting
            self._waiting = None
            self._coded.append((self._encoder.submit(frame, time=time, upcoming=upcoming), tag))

    def _take(self, count: int) -> list[tuple[Packet, Tag]]:
        ready = [(coded.packet, tag) for coded, tag in self._coded[:count]]
        del self._coded[:count]
        return ready
