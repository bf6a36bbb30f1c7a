"""A publisher's connection: sends the newest frame whenever the send window allows."""

import os
import secrets
import threading
import time
from contextlib import suppress
from typing import Any

from websockets.exceptions import WebSocketException

from sparsecast import Dictionary, Frame
from sparsecast.dictionary import shipped_ids
from sparsecast.encoding.live import QUIET_SECONDS, FrameRate, Quality

from .capabilities import Feature
from .connection import Connection, ConnectOptions
from .input.inbox import Inbox
from .link_encoder import LinkEncoder
from .protocol import (
    Ack,
    Atoms,
    Audio,
    Coded,
    Estimate,
    Hello,
    Input,
    Layers,
    Listen,
    Message,
    Picture,
    Probe,
    Status,
    StreamError,
)
from .send_window import SendWindow
from .sound.outbox import SoundOutbox

_FLUSH_SECONDS = 2.0
_PROBING_ROUND_TRIPS = 5
_MIN_VIDEO_SHARE = 0.25  # of a link that sound fills
_MAX_PROBE = 1 << 20
_SENDER_GRACE = 0.2  # seconds for a send to finish before the socket is shut under it


def encodes_here(encode: str, raw_fits: bool) -> bool:
    return encode != "server" and not (encode == "auto" and raw_fits)


class Uplink(Connection):
    """Its own thread reads acknowledgements, and a second one encodes and sends."""

    def __init__(
        self,
        options: ConnectOptions,
        quality: dict[str, Any],
        encode: str,
        dictionary: Dictionary | None,
        format_version: int,
        keep_size: bool = False,
    ) -> None:
        super().__init__(options)
        self.inbox = Inbox()
        self.sound = SoundOutbox(self._send_sound)
        self._keep_size = keep_size
        self._has_said_listen = False  # on this connection
        self.sent = 0
        self.dropped = 0
        self._quality = quality
        self._encode = encode
        self._encodes_here: bool | None = None  # None while the link is being probed
        self._source_rate = FrameRate()
        self._epoch = time.perf_counter()
        self._dictionary = dictionary
        self._format_version = format_version
        self._secret = secrets.token_hex(16)
        self._window = SendWindow(0)
        self._newest: Frame | None = None  # None while the source is offline
        self._never_sent = False  # whether `_newest` has yet to be counted as sent or dropped
        self._pending = False  # whether this connection has yet to carry `_newest`
        self._sending = False
        self._needs_layers = True
        self._encoder: LinkEncoder | None = None
        self._last_offer = 0.0

    def hello(self) -> Hello:
        # Children forked before the first connection are publishers of their own.
        return Hello("publish", options=self._quality, resume=f"{self._secret}{os.getpid()}")

    def listen(self) -> None:
        """Has the viewers' pages send their input. Raises StreamError."""
        self.require(Feature.INPUT)
        self.inbox.is_read = True

    def _send_sound(self, packets: list[bytes]) -> None:
        if self.welcome and self.welcome.has(Feature.AUDIO):
            self.send_if_up(Audio(packets).bare())

    def _video_bitrate(self, estimate: float) -> int:
        return round(max(estimate - self.sound.bitrate, _MIN_VIDEO_SHARE * estimate))

    def tick(self) -> None:
        self.inbox.tick()
        is_news = self.inbox.is_read and not self._has_said_listen
        if is_news and self.welcome and self.welcome.has(Feature.INPUT):
            self._has_said_listen = True
            self.socket.send(bytes(Listen()))

    def on_end(self) -> None:
        self.inbox.close(self.error)

    def check_frame(self, frame: Frame) -> None:
        if frame.arrays:
            self.require(Feature.ARRAYS)
        if self.welcome and frame.width * frame.height > self.welcome.max_pixels:
            raise StreamError(
                "limit",
                f"the server takes frames of up to {self.welcome.max_pixels} pixels, "
                f"not {frame.width}x{frame.height}",
            )

    def offer(self, frame: Frame | None) -> None:
        """Replaces the frame that is waiting. None says that the source is offline."""
        with self.changed:
            self.dropped += self._never_sent
            self._newest = frame
            self._never_sent = frame is not None
            self._pending = True
            self.changed.notify_all()
            now = time.monotonic()
            self._last_offer = now
            self._source_rate.tick(now)
            if self._has_outgrown_link(now):
                self._encodes_here = None
                self.socket.abort()  # which also drops the raw frames that are queueing

    def _has_outgrown_link(self, now: float) -> bool:
        """Returns whether raw frames were chosen for a link that no longer carries them."""
        chosen = self._encode == "auto" and self._encodes_here is False and self._is_probed
        return chosen and self.connected and self.reconnects and self._window.is_congested(now)

    @property
    def _is_probed(self) -> bool:
        return self._encode != "server" and bool(self.welcome and self.welcome.has(Feature.PROBE))

    def _milliseconds(self) -> int:
        return round(1000 * (time.perf_counter() - self._epoch))

    def _probe(self, size: int) -> None:
        padding = os.urandom(size)  # which no tunnel can compress
        self.socket.send(Probe(self._milliseconds(), padding).compact())

    def _handle(self, message: Message) -> None:
        if isinstance(message, Input):
            self.inbox.put(message, self.address.name)
            return
        if isinstance(message, Estimate) and message.probe:
            self._probe(min(message.probe, _MAX_PROBE))
            return
        with self.changed:
            if isinstance(message, Ack):
                self._window.acknowledge(message.count, time.monotonic())
            elif isinstance(message, Estimate):
                if self._encodes_here is None:
                    self._encodes_here = encodes_here(self._encode, message.raw)
                self._window.bitrate = message.bitrate if self._encodes_here else 0
            elif isinstance(message, Layers):
                self._set_needs_layers(message.needed)
            self.changed.notify_all()

    def _set_needs_layers(self, needed: bool) -> None:
        """A source that has gone quiet sends its frame again, if a newcomer needs a key frame."""
        self._needs_layers = needed
        if self._encoder:
            self._encoder.set_needs_layers(needed)
            is_quiet = time.monotonic() - self._last_offer > QUIET_SECONDS
            self._pending |= is_quiet and self._encoder.owes_key

    def talk(self) -> None:
        assert self.welcome
        ended = threading.Event()
        with self.changed:
            self._window = SendWindow(self.rtt, self.welcome.max_message_rate)
            self._needs_layers = True
            self._has_said_listen = False
            self._encoder = None
            self._encodes_here = None
            if not self._is_probed:  # an older server measures nothing
                self._encodes_here = encodes_here(self._encode, raw_fits=self.address.local)
            self._pending = self._newest is not None  # a restarted server has lost the picture
        sender = threading.Thread(
            target=self._run_sender, args=(ended,), name="sparsecast-send", daemon=True
        )
        sender.start()
        try:
            if self._is_probed:
                self._probe(0)
            for message in self.messages():
                self._handle(message)
        finally:
            self.inbox.disconnect(self.address.name)
            with self.changed:
                ended.set()
                self.changed.notify_all()
            sender.join(_SENDER_GRACE)
            if sender.is_alive():
                self.socket.abort()
                sender.join()

    def _run_sender(self, ended: threading.Event) -> None:
        try:
            with suppress(OSError, WebSocketException):
                self._send_frames(ended)
        except Exception as error:
            self.error = error
            self.closed = True

    def _send_frames(self, ended: threading.Event) -> None:
        assert self.welcome
        with self.changed:
            self.changed.wait_for(lambda: ended.is_set() or self._encodes_here is not None)
        version = min(self._format_version, self.welcome.format_version)
        dictionary = self._share_dictionary(version) if self._encodes_here else None
        named = self.welcome.preset_named or "preset" in self._quality
        quality = Quality.offered(self.welcome.options, named, self.welcome.max_delay)
        while True:
            with self.changed:
                self._sending = False
                self.changed.notify_all()
                self.changed.wait_for(ended.is_set, self._window.next_send - time.monotonic())
                self.changed.wait_for(lambda: ended.is_set() or self._may_send())
                if ended.is_set():
                    return
                frame = self._newest
                first_time = self._never_sent
                self._pending = self._never_sent = False
                self._sending = True
                seconds = self._encoder.data_seconds(self._window.bitrate) if self._encoder else 0
                self._window.hold(time.monotonic(), seconds)
            if frame is None:
                self._encoder = None  # the server forgets the stream, so a key frame comes next
                if self.welcome.has(Feature.OFFLINE):
                    self.socket.send(bytes(Status(live=False)))
                continue
            self.check_frame(frame)
            if dictionary:
                encoder = self._encoder = self._encoder or LinkEncoder(
                    quality, dictionary, version, self._keep_size
                )
                encoder.set_needs_layers(self._needs_layers)
                packet = encoder.encode(
                    frame, self._source_rate.fps, self._video_bitrate(self._window.bitrate)
                )
                full_size = [frame.width, frame.height] if packet.key else None
                arrays = dict(packet.arrays) or None
                sent = self._milliseconds()
                self._send(Coded(packet.data, sent=sent, full_size=full_size, arrays=arrays))
            else:
                self._send(Picture.of(frame))
            self.sent += first_time

    def _may_send(self) -> bool:
        return self._pending and self._window.is_open(time.monotonic())

    def _send(self, message: Message) -> None:
        data = message.compact()
        with self.changed:
            self._window.sent(time.monotonic(), len(data))
        self.socket.send(data)

    def _share_dictionary(self, version: int) -> Dictionary:
        """Returns the dictionary to encode with, and sends it unless it is a shipped one."""
        assert self.welcome
        servers = shipped_ids().get(self.welcome.options.get("dictionary", ""), "default")
        dictionary = (self._dictionary or Dictionary.load(servers)).for_version(version)
        if dictionary.id not in shipped_ids():
            self._send(Atoms(dictionary.id, bytes(dictionary)))
        return dictionary

    def _is_flushed(self) -> bool:
        return not self.connected or not (self._pending or self._sending or self._window.in_flight)

    def close(self) -> None:
        if not (self.inherited or self.closed):
            self.sound.flush(_FLUSH_SECONDS)
            with self.changed:
                probing = _PROBING_ROUND_TRIPS * self.rtt if self._encodes_here is None else 0
                self.changed.wait_for(self._is_flushed, _FLUSH_SECONDS + probing)
        super().close()
