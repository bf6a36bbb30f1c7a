"""Writes .spc files. Nothing is ever rewritten, so a file is sound at every moment."""

import os
from typing import Any

from ..clocked import ClockedEncoder
from ..dictionary import Dictionary, shipped_ids
from ..frame import Frame
from ..packet import Packet
from . import records
from .output import Writer, create
from .records import Record


class PacketFile:
    """Appends coded packets, each of which reaches the system before `append` returns."""

    def __init__(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        self._file = create(path, overwrite)
        self.size = self._count = self._microseconds = 0
        self._keys = bytearray()
        self._dictionaries: dict[str, Dictionary] = {}
        self._put(records.MAGIC + bytes([records.VERSION]))

    def _put(self, data: bytes | Record) -> None:
        try:
            self.size += self._file.write(bytes(data))
            self._file.flush()
        except OSError:
            self._count = -1  # the file's end is unknown, so no index may follow
            raise

    def append(self, packet: Packet, seconds: float, dictionary: Dictionary) -> None:
        if dictionary.id not in self._dictionaries:
            self._dictionaries[dictionary.id] = dictionary
            self._put(Record(records.DICTIONARY, 0, 0, bytes(dictionary)))
        self._microseconds = round(seconds * 1e6)
        if packet.key:
            self._keys += records.KEY_ENTRY.pack(self._count, self._microseconds, self.size)
        kind = records.KEY if packet.key else records.PREDICTED
        self._put(Record(kind, self._count, self._microseconds, bytes(packet)))
        self._count += 1

    def close(self) -> None:
        if self._file.closed:
            return
        with self._file:
            if self._count < 0:
                return
            # Every frame depends on a custom dictionary, so it gets a spare copy.
            for name, dictionary in self._dictionaries.items():
                if name not in shipped_ids():
                    self._put(Record(records.DICTIONARY, 0, 0, bytes(dictionary)))
            start = records.OFFSET.pack(self.size)
            self._put(Record(records.INDEX, self._count, self._microseconds, bytes(self._keys)))
            self._put(Record(records.END, 0, 0, start))


class SpcWriter(Writer):
    """Encodes frames into a file. Without `keyint`, there is a key frame every four seconds."""

    def __init__(
        self, path: str | os.PathLike[str], fps: float, overwrite: bool, **options: Any
    ) -> None:
        super().__init__(fps)
        self._encoder, self._clocked = ClockedEncoder(fps=fps, **options), "keyint" not in options
        self._target = path, overwrite
        # The path is left as it was until there is a packet to write.
        self._file: PacketFile | None = None
        if not (overwrite and os.path.exists(path)):
            create(path, overwrite=False).close()
            os.remove(path)

    def _write(self, frame: Frame, time: float) -> None:
        frame, encoder = frame.at(None), self._encoder  # the record holds the time
        packet = encoder.encode_at(frame, time) if self._clocked else encoder.encode(frame)
        self._file = self._file or PacketFile(*self._target)
        self._file.append(packet, time, encoder.dictionary)

    def close(self) -> None:
        if self._file:
            self._file.close()
