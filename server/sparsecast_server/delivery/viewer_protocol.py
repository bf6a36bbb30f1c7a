"""Decides every message that one viewer is sent. It does no I/O and reads no clock."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from sparsecast import Packet
from sparsecast.arrays import check_names
from sparsecast_client.capabilities import Feature
from sparsecast_client.protocol import Atoms, Hello, Message, Probe, Status, Subscribe

from ..streams.gop_cache import GopCache
from ..streams.stream import Demand, Stream
from ..streams.tracks import SOUND, VideoTrack
from .pacer import Pacer
from .packet_pair import PROBES
from .rendition_choice import rendition_for_width
from .states import State

_DELAY_REPORT_SECONDS = 0.5
_SOUND_BITRATE = 38e3  # with the headers of its packets
_DELAY_STEPS = 200  # per second; viewers with the same delay share a message
_PROBE_MESSAGES = [Probe(padding=os.urandom(size)) for size in PROBES]


class Variant(NamedTuple):
    """All that a packet's message says besides the packet."""

    compact: bool
    show: bool
    ack: bool
    delay: float
    bare: bool = False
    arrays: frozenset[str] = frozenset()


class PacketMessage(NamedTuple):
    packet: Packet
    variant: Variant
    skipped: int
    """The frames that were passed over to reach it."""


class ViewerProtocol:
    def __init__(self, stream: Stream, hello: Hello, rtt: float, now: float) -> None:
        self.shared = hello.shared()
        self.pacer = Pacer(now, rtt, Feature.PROBE in self.shared.features, hello.preview)
        self._stream = stream
        self._hello = hello
        self._dictionaries = set(hello.dictionaries or ())
        self._in_part: set[str] = set()  # the dictionaries that it has without learned banks
        self._status: Status | None = None
        self._delay_reported = 0.0
        self._wants_sound = False
        self.subscribe(Subscribe(hello.arrays, hello.audio), now)

    @property
    def _format(self) -> int:
        return min(self.shared.format_version, self._stream.version)

    @property
    def track(self) -> VideoTrack | None:
        """The one that the viewer wants."""
        return VideoTrack(self.pacer.rendition, self._format) if self.pacer.wants_video else None

    @property
    def is_listening(self) -> bool:
        """A relay may have sound before it knows whose token guards it, so the stream must be live.

        A pause stops only the video, since a hidden tab may still be listened to.
        """
        return self._wants_sound and bool(self._stream.info)

    def demand(self, now: float) -> Demand:
        sound = (SOUND,) * self._wants_sound
        if not (track := self.track):
            return Demand(sound, viewers=1)
        needs_layers = self.pacer.needs_layers(now, self._stream.gops.get(track))
        keeps_up = not (needs_layers or self._hello.needs_key_frames)
        return Demand((track, *sound), viewers=1, keeps_up=keeps_up)

    def set_paused(self, paused: bool, now: float) -> None:
        self.pacer.set_paused(paused, now)
        if not paused:
            self._status = None  # the picture that comes next may be an old one

    def subscribe(self, wanted: Subscribe, now: float) -> None:
        """Raises ValueError."""
        check_names(wanted.arrays or ())
        self.pacer.set_arrays(frozenset(wanted.arrays or ()), now)
        self._wants_sound = wanted.audio and Feature.AUDIO in self.shared.features

    def set_width(self, width: int) -> None:
        self._hello = replace(self._hello, width=width)

    def follow_stream(self, now: float) -> Status | None:
        """Call it when the stream or the viewer's wishes change. Returns a status that is news."""
        stream = self._stream
        info = stream.info
        if info:
            self.pacer.limit_to(
                rendition_for_width(info.width, self._hello.width, info.ladder), now
            )
        has_audio = bool(info and info.has_audio)
        self.pacer.yields_to_sound = has_audio and self._wants_sound
        full_size = (
            list(info.full_size or (info.width, info.height)) if info and info.width else None
        )
        offers = stream.listens, stream.array_names or None, has_audio
        status = Status(bool(info), stream.problem, full_size, round(stream.age, 1), *offers)
        if status == self._status:
            return None
        self._status = status
        return status

    def due(
        self, now: float, ack_interval: float, has_room: Callable[[], bool]
    ) -> Iterator[Message | PacketMessage]:
        """Yields what to send now, counted as sent. Packets come while the socket `has_room`."""
        if self.pacer.state is State.PAUSED:
            return
        ladder = self._stream.info.ladder if self._stream.info else ()
        if self.pacer.yields_to_sound:
            ladder = tuple(bitrate + _SOUND_BITRATE for bitrate in ladder)
        # A relay may have packets before it knows whose token guards them.
        announced = self._status and self._status.live
        gops = self._stream.renditions(self._format) if announced else {}
        if self.pacer.start_probing(now, ladder):
            yield from _PROBE_MESSAGES
        decodable = {n: gop for n, gop in gops.items() if self._can_decode(n, gop)}
        while has_room() and (delivery := self.pacer.take(now, decodable, ladder, ack_interval)):
            variant = self.variant(delivery.show, delivery.ack, self._is_report_due(now))
            yield PacketMessage(delivery.entry.packet, variant, delivery.skipped)
        rendition = self.pacer.rendition
        if self.pacer.wants_video and rendition in gops and rendition not in decodable:
            yield self._share_dictionary(rendition, gops[rendition], now)

    def _is_dct_only(self, rendition: int) -> bool:
        return VideoTrack(rendition, self._format).is_dct_only

    def _can_decode(self, rendition: int, gop: GopCache) -> bool:
        name = gop.sequence.dictionary_id
        return name in self._dictionaries or (
            name in self._in_part and self._is_dct_only(rendition)
        )

    def _share_dictionary(self, rendition: int, gop: GopCache, now: float) -> Atoms:
        name = gop.sequence.dictionary_id
        self.pacer.hold_for_ack(now)
        dictionary = self._stream.dictionaries[name]
        # A scene is as private as the video, so it takes the same way.
        is_fetched = self._hello.dictionaries is None and not dictionary.scene
        is_part = (
            is_fetched and Feature.DCT in self.shared.features and self._is_dct_only(rendition)
        )
        (self._in_part if is_part else self._dictionaries).add(name)
        return Atoms(name, b"" if is_fetched else bytes(dictionary), is_part)

    def _is_report_due(self, now: float) -> bool:
        if not self._delay or now - self._delay_reported < _DELAY_REPORT_SECONDS:
            return False
        self._delay_reported = now
        return True

    @property
    def _delay(self) -> float:
        return round(self.pacer.delay * _DELAY_STEPS) / _DELAY_STEPS

    def variant(self, show: bool, ack: bool, reports_delay: bool) -> Variant:
        """A message that is not compact always has the delay."""
        compact = Feature.COMPACT in self.shared.features
        delay = self._delay if reports_delay or not compact else 0.0
        bare = compact and Feature.BARE in self.shared.features
        return Variant(compact, show, ack, delay, bare, self.pacer.arrays if show else frozenset())
