"""Writes .spc files. Nothing is ever rewritten, so a file is sound at every moment."""

import os
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ..dictionary import Dictionary, shipped_ids
from ..encoding.config import EncoderConfig
from ..encoding.pipeline import Pipeline
from ..encoding.stream_encoder import StreamEncoder
from ..frame import Frame
from ..packet import Packet
from ..sound import AudioChunk, SoundPacket
from . import records
from .output import Timing, Writer, check_writable, create
from .records import Record

if TYPE_CHECKING:
    from ..sound.encoder import SoundEncoder


class PacketFile:
    """Appends coded packets, each of which reaches the system before `append` returns.

    After a failed write, closing cuts the file back to its last whole frame, or removes it.
    """

    def __init__(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        self.frame_count = 0
        self._path = path
        self._file = create(path, overwrite, buffering=0)
        self._size = 0
        self._microseconds = 0
        self._keys = bytearray()
        self._dictionaries: dict[str, Dictionary] = {}
        self._failed = False
        self._has_content = False

    def _put(self, *parts: bytes | Record) -> None:
        data = b"".join(map(bytes, parts))
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            self._failed = True
            raise
        self._size += len(data)

    def append(self, packet: Packet, seconds: float, dictionary: Dictionary) -> None:
        if not self._size:
            assert packet.header.sequence
            self._put(records.file_start(packet.header.sequence.version))
        if dictionary.id not in self._dictionaries:
            self._dictionaries[dictionary.id] = dictionary
            self._put(Record(records.DICTIONARY, 0, 0, bytes(dictionary)))
        self._microseconds = round(seconds * 1e6)
        if packet.key:
            self._keys += records.KEY_ENTRY.pack(self.frame_count, self._microseconds, self._size)
        self._put(*records.records_of(packet, self.frame_count, self._microseconds))
        self.frame_count += 1
        self._has_content = True

    def append_record(self, kind: int, payload: bytes, seconds: float, version: int) -> None:
        """Takes sound or a label. `version` is the format of any packets that follow."""
        if not self._size:
            self._put(records.file_start(version))
        self._put(Record(kind, self.frame_count, round(seconds * 1e6), payload))
        self._has_content = True

    def is_intact(self) -> bool:
        """Returns whether the path still leads to this file, at the length that we left it."""
        try:
            status = os.stat(self._path)
            same = os.path.samestat(status, os.fstat(self._file.fileno()))
        except OSError:
            return False
        return same and status.st_size == self._size

    def abandon(self) -> None:
        """Closes it without writing more. It is removed if it has been emptied."""
        self._file.close()
        with suppress(OSError):
            if not os.path.getsize(self._path):
                os.remove(self._path)

    def close(self) -> None:
        if self._file.closed:
            return
        try:
            if not self._failed:
                self._put_index()
        finally:
            if self._failed:
                self._cut_back()
            self._file.close()

    def _put_index(self) -> None:
        # Every frame depends on a custom dictionary, so it gets a spare copy.
        for name, dictionary in self._dictionaries.items():
            if name not in shipped_ids():
                self._put(Record(records.DICTIONARY, 0, 0, bytes(dictionary)))
        index = Record(records.INDEX, self.frame_count, self._microseconds, bytes(self._keys))
        self._put(index, Record(records.END, 0, 0, records.OFFSET.pack(self._size)))

    def _cut_back(self) -> None:
        with suppress(OSError):  # a pipe or a device cannot be cut, and is left alone
            self._file.truncate(self._size if self._has_content else 0)
            self.abandon()


class SpcWriter(Writer):
    """Encodes frames into a file. Without `keyint`, there is a key frame every four seconds."""

    def __init__(
        self, path: str | os.PathLike[str], timing: Timing, overwrite: bool, **options: Any
    ) -> None:
        super().__init__(timing)
        self._encoder = StreamEncoder(EncoderConfig.checked(fps=self.fps, **options))
        self._pipeline = Pipeline[float](self._encoder)
        self._clocked = "keyint" not in options
        self._target = path, overwrite
        self._file: PacketFile | None = None
        self._sound: SoundEncoder | None = None
        check_writable(path, overwrite)

    def _write(self, frame: Frame, time: float) -> None:
        # The record holds the timestamp, so the packet need not.
        self._append(self._pipeline.push(frame.at(None), time if self._clocked else None, time))

    def _append(self, packets: list[tuple[Packet, float]]) -> None:
        for packet, time in packets:
            self._file = self._file or PacketFile(*self._target)
            self._file.append(packet, time, self._encoder.config.dictionary)

    def _write_audio(self, chunk: AudioChunk, time: float) -> None:
        from ..sound.encoder import SoundEncoder

        self._sound = self._sound or SoundEncoder()
        self._append_sound(self._sound.encode(chunk))

    def _append_sound(self, packets: list[bytes]) -> None:
        for data in packets:
            if packet := SoundPacket.parse(data):
                self._file = self._file or PacketFile(*self._target)
                self._file.append_record(
                    records.SOUND, data, packet.timestamp, self._encoder.config.version
                )

    def close(self) -> None:
        try:
            self._append(self._pipeline.flush())
            self._append_sound(self._sound.flush() if self._sound else [])
        finally:
            if self._file:
                self._file.close()
