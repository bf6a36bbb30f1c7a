"""A source's own sound, and a microphone's."""

import logging
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

from sparsecast import AudioChunk, MediaError

_LEAD_SECONDS = 0.1  # by which sound leaves before its picture, to fill a packet in time
_MAX_SKEW = 5.0  # seconds; tracks that are further apart do not share a clock
_MAX_CHUNKS = 4000
_RETRY_SECONDS = 2.0
_ALSA_CONFIG = "/usr/share/alsa/alsa.conf"  # PyAV's own ALSA looks for it where it was built

logger = logging.getLogger("sparsecast")


def report_silence(name: str) -> None:
    logger.warning("%s has no sound, so its video goes alone", name)


class SoundQueue:
    """Holds a track's chunks until the frames that they go with. One thread may fill it."""

    def __init__(self, chunks: Iterator[AudioChunk] | None = None) -> None:
        self._chunks = chunks or iter(())
        self._waiting = deque[AudioChunk](maxlen=_MAX_CHUNKS)

    def add(self, chunk: AudioChunk) -> None:
        self._waiting.append(chunk)

    def has_more(self) -> bool:
        if not self._waiting and (chunk := next(self._chunks, None)):
            self._waiting.append(chunk)
        return bool(self._waiting)

    def due(self, time: float, interval: float, is_live: bool = False) -> list[AudioChunk]:
        """Returns what starts before the next frame, as `SourceFrame.sound`."""
        due = []
        while self.has_more():
            after = (self._waiting[0].timestamp or 0.0) - time
            is_unrelated = is_live and abs(after) > _MAX_SKEW
            if after > interval + _LEAD_SECONDS and not is_unrelated:
                break
            due.append(replace(self._waiting.popleft(), timestamp=None if is_unrelated else after))
        return due


def _read_microphone(name: str) -> Iterator[AudioChunk]:
    import av

    from sparsecast.files.demux import open_input, read_packets
    from sparsecast.sound.media import TrackDecoder

    drivers = {
        "win32": ("dshow", f"audio={name}", {"audio_buffer_size": "40"}),
        "darwin": ("avfoundation", f":{name}", {}),
    }
    driver, device, options = drivers.get(sys.platform, ("alsa", name, {}))
    if os.path.exists(_ALSA_CONFIG):
        os.environ.setdefault("ALSA_CONFIG_PATH", _ALSA_CONFIG)
    try:
        with open_input(device, format=driver, options=options) as container:
            decoder = TrackDecoder(container.streams.audio[0])
            for packet in read_packets(container):
                yield from (replace(chunk, timestamp=None) for chunk in decoder.decode(packet, 0))
    except (av.FFmpegError, ValueError, IndexError):
        pass
    raise MediaError(f"cannot read the microphone {name}: it is missing, in use, or not permitted")


class Microphone:
    """Raises MediaError if it cannot be opened now. After that it is opened again as it fails."""

    def __init__(self, name: str) -> None:
        self._name = name
        chunks = _read_microphone(name)
        self._chunks: Iterator[AudioChunk] = chain([next(chunks)], chunks)

    def play(self, deliver: Callable[[AudioChunk], object], stop: threading.Event) -> None:
        is_working = True
        while not stop.is_set():
            try:
                deliver(next(self._chunks))
                is_working = True
            except MediaError as error:
                if is_working:
                    logger.warning("%s; trying again", error)
                is_working = False
                stop.wait(_RETRY_SECONDS)
                self._chunks = _read_microphone(self._name)
