"""Opens a pipe or a URL, finds out what it carries, and yields its packets."""

import io
import logging
import socket
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from urllib.parse import urlsplit

import av

from sparsecast.files.demux import CodedPacket, open_input, read_packets, video_stream
from sparsecast.files.video_decoder import VideoDecoder
from sparsecast.sound.media import TrackDecoder, sound_stream
from sparsecast.urls import is_url, public_name

from . import mjpeg
from .http import HttpClient, HttpFile
from .read_ahead import Items, Track
from .sound import report_silence
from .trust import Trust

_SNAPSHOT_SECONDS = 0.1  # between requests; cameras take about this long to make a snapshot
_IMAGE_FPS = 25.0  # FFmpeg's assumption for pictures without a clock
_CHUNK = 1 << 16
_HEAD = 12  # bytes that tell the formats below apart
_IMAGE_CODECS = {mjpeg.START: "mjpeg", b"\x89PNG": "png", b"BM": "bmp", b"RIFF": "webp"}
_TLS_PORTS = {"rtsps": 322, "rtmps": 443, "tls": 443}
# FFmpeg's defaults probe for 5 s of video. What this misses, the decoder finds out later.
_QUICK_PROBE = {"probesize": "65536", "analyzeduration": "100000", "fpsprobesize": "0"}

logger = logging.getLogger("sparsecast")


class _Pipe:
    """Reads return what has come so far, starting with the bytes that were looked at."""

    def __init__(self, file: io.RawIOBase) -> None:
        self._file = file
        self._head = b""

    def peek(self, size: int) -> bytes:
        while len(self._head) < size and (data := self._file.read(size - len(self._head))):
            self._head += data
        return self._head

    def read(self, size: int) -> bytes:
        if not self._head:
            return self._file.read(size) or b""
        data = self._head[:size]
        self._head = self._head[size:]
        return data


def _image_packet(data: bytes) -> CodedPacket:
    packet = av.Packet(data)
    packet.is_keyframe = True
    return packet


def _jpeg_packets(read: Callable[[int], bytes]) -> Iterator[CodedPacket]:
    splitter = mjpeg.JpegSplitter()
    while data := read(_CHUNK):
        yield from map(_image_packet, splitter.feed(data))


def _is_mjpeg(head: bytes) -> bool:
    """Returns bare JPEG pictures, or a multipart body, which starts with its boundary."""
    return head.startswith(mjpeg.START) or head.lstrip().startswith(b"--")


class Demuxer:
    """Each method yields a track and then its packets."""

    def __init__(
        self,
        source: str,
        trust: Trust,
        loop: bool,
        timeout: float,
        quiet: bool,
        audio: bool = False,
    ) -> None:
        self._audio = audio
        self._source = source
        self._name = public_name(source)
        self._trust = trust
        self._loop = loop
        self._timeout = timeout
        self._quiet = quiet
        self._warnings: set[str] = set()

    def _warn(self, message: str) -> None:
        if message not in self._warnings and not self._quiet:
            self._warnings.add(message)
            logger.warning("%s: %s", self._name, message)

    def items(self) -> Items:
        if not is_url(self._source):
            return self._pipe()
        scheme = self._source.partition(":")[0].lower()
        if scheme in ("http", "https"):
            return self._http()
        return self._ffmpeg_protocol(scheme)

    def _pipe(self) -> Items:
        standard = self._source == "-"
        with open(0 if standard else self._source, "rb", 0, closefd=not standard) as file:
            pipe = _Pipe(file)
            yield from self._stream(pipe, pipe.peek(_HEAD))

    def _stream(self, stream: _Pipe | HttpFile, head: bytes, multipart: bool = False) -> Items:
        if multipart or _is_mjpeg(head):
            yield self._image_track("mjpeg", live=multipart)
            yield from _jpeg_packets(stream.read)
        else:
            yield from self._container(stream, options=_QUICK_PROBE)

    def _image_track(self, codec: str, live: bool) -> Track:
        if self._audio and not self._quiet:
            report_silence(self._name)
        context = av.CodecContext.create(codec, "r")
        assert isinstance(context, av.VideoCodecContext)
        return Track(VideoDecoder(context, _IMAGE_FPS, self._warn), live=live)

    def _container(
        self, source: Any, live: bool = False, sized: bool = False, **options: Any
    ) -> Items:
        """`live` holds unless the container has a duration. `sized` says that it has an end."""
        with open_input(source, **options) as container:
            stream = video_stream(container, self._name)
            hls = container.format.name == "hls"
            # A stream's header may give a duration that is only what had been written by then.
            stored = sized or (bool(container.duration) and (hls or live))
            decoder = VideoDecoder.of(container, stream, self._warn)
            sound = sound_stream(container) if self._audio else None
            if self._audio and not (sound or self._quiet):
                report_silence(self._name)
            yield Track(decoder, live and not stored, stored, segmented=hls)
            # Of a playlist's variants, FFmpeg downloads those that are not discarded.
            for other in container.streams if hls else ():
                if other.index != stream.index and other is not sound:
                    other.discard = av.stream.Discard.all
            sound_decoder = TrackDecoder(sound) if sound else None
            for packet in read_packets(container):
                if sound and sound_decoder and packet.stream_index == sound.index:
                    yield from sound_decoder.decode(packet, 0)
                yield packet if packet.stream_index == stream.index else None

    def _http(self) -> Items:
        client = HttpClient(self._source, self._trust, self._timeout)
        with client.open(client.url) as body:
            head = body.peek(_HEAD)
            multipart = body.content_type.startswith("multipart/")
            codec = next((name for key, name in _IMAGE_CODECS.items() if head.startswith(key)), "")
            if head.removeprefix(b"\xef\xbb\xbf").startswith(b"#EXTM3U"):
                yield from self._hls(client, body)
            elif codec and (codec == "mjpeg" or body.content_type.startswith("image/")):
                yield from self._snapshots(client, body, codec)
            elif multipart or body.size is None:
                yield from self._stream(body, head, multipart)
            else:
                yield from self._container(body, sized=True, io_open=client.open)

    def _hls(self, client: HttpClient, playlist: HttpFile) -> Items:
        # Start at the newest segment. Reusing a connection needs FFmpeg's own HTTP client.
        options = {"live_start_index": "-1", "http_persistent": "0", "http_multiple": "0"}
        yield from self._container(
            playlist, format="hls", options=options | _QUICK_PROBE, io_open=client.open
        )

    def _snapshots(self, client: HttpClient, body: HttpFile, codec: str) -> Items:
        """Polls a URL that answers with one picture. An answer with more is an MJPEG video."""

        def pictures(answer: HttpFile) -> Iterator[CodedPacket]:
            if codec == "mjpeg":
                return _jpeg_packets(answer.read)
            return iter([_image_packet(b"".join(iter(partial(answer.read, _CHUNK), b"")))])

        yield self._image_track(codec, live=False)
        count = 0
        for packet in pictures(body):
            count += 1
            yield packet
        asked = time.monotonic()
        while count == 1 and self._loop:
            time.sleep(max(asked + _SNAPSHOT_SECONDS - time.monotonic(), 0))
            asked = time.monotonic()
            with client.open(client.url) as answer:
                yield next(pictures(answer), None)

    def _ffmpeg_protocol(self, scheme: str) -> Items:
        options = dict(_QUICK_PROBE)
        if scheme in _TLS_PORTS:
            self._check_certificate(_TLS_PORTS[scheme])
            options |= self._trust.ffmpeg_options()
        if scheme == "rtsp":  # UDP loses packets, and so is only for a camera that lacks TCP
            options["rtsp_flags"] = "prefer_tcp"
        yield from self._container(
            self._source,
            live=scheme not in ("file", "ftp", "tcp", "unix"),
            sized=scheme in ("file", "ftp"),
            options=options,
            timeout=self._timeout,
        )

    def _check_certificate(self, default_port: int) -> None:
        """FFmpeg gives no reason when it refuses one, and checks no name against an address."""
        parts = urlsplit(self._source)
        address = parts.hostname or "", parts.port or default_port
        open_socket = partial(socket.create_connection, address, self._timeout)
        self._trust.connect(open_socket, address[0]).close()
