"""Writes a stream's sound to the viewers that have asked for it."""

import asyncio

from sparsecast_client.protocol import Audio

from .socket_writer import Payload, SocketWriter

# A write costs the same for one packet as for three, so a crowd trades delay for room.
_CROWD = 100
_CROWD_SECONDS = 0.11
_MAX_BATCH = 100
_MAX_UNSENT_BYTES = 1 << 20  # a viewer that is so far behind has stalled


class Listeners:
    def __init__(self) -> None:
        self.writers: set[SocketWriter] = set()
        self._waiting: list[bytes] = []

    def send(self, packet: bytes) -> None:
        if not self._waiting:
            delay = _CROWD_SECONDS * (len(self.writers) >= _CROWD)
            asyncio.get_running_loop().call_later(delay, self._write)
        self._waiting.append(packet)

    def _write(self) -> None:
        for first in range(0, len(self._waiting), _MAX_BATCH):
            payload = Payload(Audio(self._waiting[first : first + _MAX_BATCH]).bare())
            for writer in self.writers:
                if writer.unsent_bytes < _MAX_UNSENT_BYTES:
                    writer.write(payload)
        self._waiting = []
