"""Checks the packets that a publisher encoded itself, and decodes them only on demand."""

import threading
from collections import deque
from collections.abc import Iterable
from functools import partial

from sparsecast import Decoder, Dictionary, Frame, Packet
from sparsecast.packet import MAX_DISTANCE, ChainState, verify
from sparsecast_client.sources import LazyFrame

from ..streams.gop_cache import Cursor, GopCache


class ChainChecker:
    """Follows the chain of checksums, so that no viewer is sent a packet of another stream."""

    def __init__(self) -> None:
        self._states = deque[ChainState](maxlen=MAX_DISTANCE)

    def check(self, packet: Packet) -> None:
        """Raises ValueError."""
        if packet.key:
            self._states.clear()
            reference = ChainState()
        elif len(self._states) >= packet.header.distance:
            reference = self._states[-packet.header.distance]
        else:
            raise ValueError("the stream must start with a key frame")
        self._states.append(verify(packet.data, packet.header, reference))


class LazyDecoder:
    """Decodes as little of a GOP as a frame needs. Any thread may call it."""

    def __init__(self) -> None:
        self._decoder = Decoder()
        self._cursor = Cursor()
        self._lock = threading.Lock()
        self._frame: Frame

    def newest(self, gop: GopCache, dictionaries: Iterable[Dictionary]) -> LazyFrame:
        """Returns what decodes the frame that is now the newest."""
        return partial(self._frame_at, gop, len(gop.entries) - 1, list(dictionaries))

    def _frame_at(self, gop: GopCache, position: int, dictionaries: list[Dictionary]) -> Frame:
        """A later frame that has been decoded already stands in for it."""
        with self._lock:
            if gop.serial < self._cursor.serial:
                return self._frame
            if gop.serial != self._cursor.serial:
                self._decoder = Decoder(dictionaries=dictionaries)
            for index in gop.path(self._cursor, position):
                self._frame = self._decoder.decode(gop.entries[index].packet)
                self._cursor = Cursor(gop.serial, index)
            return self._frame
