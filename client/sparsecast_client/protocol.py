"""The messages on a stream's WebSocket, without any I/O. docs/protocol.md describes them."""

import re
from contextlib import suppress
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, Self, get_args, get_origin

import msgpack
import numpy as np

from sparsecast import Frame, Look
from sparsecast.arguments import number
from sparsecast.arrays import MAX_COMPRESSED_BYTES, Arrays
from sparsecast.attachments import Attachments
from sparsecast.look import check_size
from sparsecast.past import MAX_LABEL
from sparsecast.urls import redact

from .capabilities import Capabilities, shared_with

VERSION = 2
"""The newest version of the protocol. A new message or format is a capability, and needs none."""
NAME_PATTERN = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")

_MAX_LABEL_SECONDS = 3600
_MAX_FIELDS = 4096  # bounds the time that one message can hold the event loop
_MALFORMED = (ValueError, TypeError, OverflowError, msgpack.UnpackException)


class StreamError(Exception):
    """A stream cannot be published or watched.

    Attributes:
        code: "unreachable", "protocol", "forbidden", "taken", "limit" or "timeout".
    """

    def __init__(self, code: str, message: str) -> None:
        super().__init__(redact(message))
        self.code = code


def check_name(name: str) -> str:
    if not NAME_PATTERN.fullmatch(name):
        raise StreamError(
            "protocol",
            f"a stream's name is 1 to 64 letters, digits, '_', '.' or '-', not {name[:80]!r}",
        )
    return name


def largest_message(pixels: int, has_arrays: bool = True) -> int:
    """Returns the bytes of a message that carries this many RGBA pixels, or a dictionary."""
    return max(4 * pixels, 1 << 20) + 4096 + has_arrays * MAX_COMPRESSED_BYTES


@dataclass(frozen=True)
class Message:
    def __bytes__(self) -> bytes:
        return self._packed(vars(self))

    def compact(self) -> bytes:
        """Packs it without the fields that have their defaults, for a reader that fills them in."""
        kind = type(self)
        values = vars(self).items()
        return self._packed({k: v for k, v in values if v != getattr(kind, k, MISSING)})

    def _packed(self, values: dict[str, Any]) -> bytes:
        return bytes(msgpack.packb({"type": type(self).__name__.lower(), **values}))


@dataclass(frozen=True)
class Hello(Message):
    role: str
    version: int = 1
    """The oldest version that the client speaks."""
    token: str = field(default="", repr=False)
    options: dict[str, Any] = field(default_factory=dict)
    """A publisher's settings for the server's encoder."""
    dictionaries: list[str] | None = None
    """The ids that a viewer has; None if it fetches dictionaries by HTTP."""
    resume: str = field(default="", repr=False)
    """A publisher's own random secret, with which it may replace its earlier connection."""
    max_version: int = 0
    """The newest version that the client speaks, if that is above `version`."""
    width: int = 0
    """A viewer's first `Fit`."""
    preview: bool = True
    """Whether a distant viewer takes a small picture while its link is measured."""
    features: list[str] | None = None
    format_version: int = 0
    """The newest format that the client reads, or writes."""
    forwards: bool = False
    """Whether a viewer passes its packets on to decoders that may start at any key frame."""
    arrays: list[str] | None = None
    """With `audio`, a viewer's first `Subscribe`."""
    audio: bool = False

    @property
    def needs_key_frames(self) -> bool:
        """A viewer of a release that states no format may be such a one."""
        return self.forwards or not self.format_version

    def shared(self) -> Capabilities:
        return shared_with(self.agreed_version(), self.features, self.format_version)

    def agreed_version(self) -> int:
        """Returns the newest version that both ends speak. Raises StreamError if there is none."""
        if not 1 <= self.version <= VERSION:
            raise StreamError(
                "protocol", f"this server speaks protocol 1 to {VERSION}, not {self.version}"
            )
        return min(max(self.version, self.max_version), VERSION)


@dataclass(frozen=True)
class Welcome(Message):
    options: dict[str, Any] = field(default_factory=dict)
    """The stream's encoder settings, for a publisher that encodes for itself. One of version 1
    fails on a setting that it does not know, so anything new needs a field of its own."""
    max_pixels: int = 0
    version: int = 1
    """The version that this connection speaks."""
    format_version: int = 1
    """The newest format that a publisher should send."""
    preset_named: bool = False
    """Whether a user chose the preset, which a publisher then keeps under any load."""
    processed: list[str] = field(default_factory=list)
    """The streams that this server makes of a publisher's."""
    max_message_rate: int = 1000
    """Of a client, each second."""
    features: list[str] | None = None
    max_delay: float = 0.3
    """As an Encoder takes it."""
    may_control: bool = False
    """Whether a viewer has the right to send input."""
    keeps_past: bool = False
    """Whether the server records, or keeps a history."""
    time: float = 0.0
    """To a viewer, the server's Unix time."""

    def has(self, feature: str) -> bool:
        return feature in shared_with(self.version, self.features, self.format_version).features


@dataclass(frozen=True)
class Refusal(Message):
    code: str
    message: str


@dataclass(frozen=True)
class Picture(Message):
    """A frame for the server to encode: "i420", "nv12", "rgba" or "jpeg"."""

    format: str
    data: bytes = field(repr=False)
    width: int = 0
    height: int = 0
    timestamp: float | None = None
    matrix: str = "bt601"
    full_range: bool = False
    aspect: list[int] = field(default_factory=lambda: [1, 1])
    frame_data: bytes = field(default=b"", repr=False)
    focus: bytes = field(default=b"", repr=False)
    arrays: dict[str, bytes] | None = field(default=None, repr=False)

    @property
    def attachments(self) -> Attachments:
        return Attachments(self.frame_data, self.focus, Arrays.from_compressed(self.arrays or {}))

    @classmethod
    def of(cls, frame: Frame) -> Self:
        data = b"".join(np.ascontiguousarray(p).data for p in frame.planes)
        look = frame.look
        return cls(
            "i420",
            data,
            frame.width,
            frame.height,
            frame.timestamp,
            look.matrix,
            look.full_range,
            [*look.aspect],
            frame.attachments.data,
            frame.attachments.focus,
            frame.arrays.compressed() or None,
        )

    def raw_look(self) -> Look:
        """Checks everything about a raw picture that `raw_frame` relies on. Raises ValueError."""
        check_size(self.width, self.height)
        pixels = self.width * self.height
        chroma = (self.width + 1) // 2 * ((self.height + 1) // 2)
        sizes = {"i420": pixels + 2 * chroma, "nv12": pixels + 2 * chroma, "rgba": 4 * pixels}
        if self.format not in sizes:
            raise ValueError(f"format must be i420, nv12, rgba or jpeg, not {self.format[:20]!r}")
        if len(self.data) != sizes[self.format]:
            raise ValueError(f"data must have {sizes[self.format]} bytes, not {len(self.data)}")
        wide, high = self.aspect
        return Look(self.matrix[:20], self.full_range, (wide, high))

    def raw_frame(self) -> Frame:
        look = self.raw_look()
        samples = np.frombuffer(self.data, np.uint8)
        if self.format == "rgba":
            pixels = samples.reshape(self.height, self.width, 4)
            return Frame.from_rgb(pixels, self.timestamp, look).attached(self.attachments)
        y, chroma = np.split(samples, [self.width * self.height])
        planar = chroma.reshape(-1, 2).T.copy() if self.format == "nv12" else chroma
        u, v = planar.reshape(2, (self.height + 1) // 2, -1)
        return Frame((y.reshape(self.height, -1), u, v), self.timestamp, look, self.attachments)


@dataclass(frozen=True)
class Coded(Message):
    """A packet. To a viewer, `show` is false for one that only leads up to the current picture."""

    data: bytes = field(repr=False)
    show: bool = True
    delay: float = 0.0
    """Seconds from a recent frame's arrival at the server to its decoding by this viewer.
    With Feature.COMPACT it is 0 in most messages, and the last other value stands."""
    ack: bool = True
    """False if a later acknowledgement may cover this packet too."""
    sent: int = 0
    """From a publisher that has sent probes: milliseconds on their clock."""
    full_size: list[int] | None = None
    """With a publisher's key frame: its source's width and height, which it may have halved."""
    arrays: dict[str, bytes] | None = field(default=None, repr=False)

    @property
    def size(self) -> int:
        return len(self.data) + sum(map(len, (self.arrays or {}).values()))

    def bare(self) -> bytes:
        """Packs it for a viewer with Feature.BARE: as its data alone, if it says nothing else."""
        return bytes(msgpack.packb(self.data)) if self == Coded(self.data) else self.compact()


@dataclass(frozen=True)
class Atoms(Message):
    """The dictionary that the next key frame names, with its .spd file unless that is fetched."""

    id: str
    data: bytes = field(default=b"", repr=False)
    dct_only: bool = False
    """With Feature.DCT: the packets use no learned bank, until another such message comes."""


@dataclass(frozen=True)
class Ack(Message):
    count: int
    """Picture, Coded and Atoms messages dealt with on this connection, and a viewer's probes."""


@dataclass(frozen=True)
class Status(Message):
    """Says whether the stream has a source. With Feature.OFFLINE, a publisher may say no."""

    live: bool
    problem: str = ""
    """To a viewer, why the source gives no frames."""
    full_size: list[int] | None = None
    """To a viewer, the source's width and height, which a thin link may have halved."""
    age: float = field(default=0.0, compare=False)
    """To a viewer, the seconds since the source's newest frame."""
    listens: bool = False
    """To a viewer, whether the source reads its events."""
    arrays: list[str] | None = None
    """To a viewer, the names of the arrays that the source's frames have had."""
    has_audio: bool = False


@dataclass(frozen=True)
class Subscribe(Message):
    """A viewer says what it wants besides the video."""

    arrays: list[str] | None = None
    """Their names, or "*" for all."""
    audio: bool = False


@dataclass(frozen=True)
class Audio(Message):
    """Sound packets. They are not acknowledged, and so never wait for the video's window."""

    packets: list[bytes] = field(repr=False)

    def bare(self) -> bytes:
        return bytes(msgpack.packb(self.packets))


@dataclass(frozen=True)
class Label(Message):
    """A publisher has the next seconds recorded under a label."""

    label: str
    seconds: float = 0.0

    @classmethod
    def checked(cls, label: str, seconds: float) -> Self:
        """Raises ValueError."""
        if not (isinstance(label, str) and 0 < len(label) <= MAX_LABEL):
            raise ValueError(f"a label is text of 1 to {MAX_LABEL} letters, not {label!r:.80}")
        return cls(label, number("seconds", seconds, 0, _MAX_LABEL_SECONDS))

    def payload(self) -> bytes:
        """Returns it as a recording holds it."""
        return bytes(msgpack.packb([self.label, self.seconds]))


@dataclass(frozen=True)
class Pause(Message):
    paused: bool


@dataclass(frozen=True)
class Fit(Message):
    """A viewer may say how many pixels wide it shows the stream; 0 for any."""

    width: int


@dataclass(frozen=True)
class Ping(Message):
    """The server may send this to a silent publisher, which sends it back."""


@dataclass(frozen=True)
class Probe(Message):
    """Measures a link. A publisher's gets an `Estimate`; a viewer acknowledges."""

    sent: int = 0
    """A publisher's milliseconds, on any steady clock."""
    padding: bytes = field(default=b"", repr=False)


@dataclass(frozen=True)
class Estimate(Message):
    """What a publisher's link can carry."""

    bitrate: int = 0
    """Of packets, in bits per second."""
    raw: bool = False
    """Whether the link is fast enough for raw frames."""
    probe: int = 0
    """Unless this is 0, nothing is known yet, and a probe with so much padding is wanted."""


@dataclass(frozen=True)
class Layers(Message):
    """Tells a publisher whether anyone needs temporal layers and periodic key frames."""

    needed: bool


@dataclass(frozen=True)
class Input(Message):
    """Goes from a viewer to the server, and on to the stream's source; see docs/input.md."""

    kind: str
    data: bytes = field(default=b"", repr=False)
    """A value as msgpack."""
    timestamp: float | None = None
    """Of the frame that the sender saw."""
    sent: int = 0
    """Milliseconds on any steady clock of the sender's."""
    sender: str = ""
    """The server fills it in."""
    sizes: list[int] | None = None
    """Of a result: the frame's width and height as it was processed, and then at its source."""


@dataclass(frozen=True)
class Listen(Message):
    """A publisher says that it reads its events."""


_TYPES = {kind.__name__.lower(): kind for kind in Message.__subclasses__()}


def _fits(value: object, kind: Any) -> bool:
    if type(value) is kind:
        return True
    origin = get_origin(kind)
    parts = get_args(kind)
    if origin is list:
        return isinstance(value, list) and all(_fits(item, parts[0]) for item in value)
    if origin is dict:
        return isinstance(value, dict)
    if origin:
        return any(_fits(value, part) for part in parts)
    return kind is float and type(value) is int


def _fields_of(kind: type[Message]) -> list[tuple[str, Any, bool]]:
    return [
        (f.name, f.type, f.default is MISSING and f.default_factory is MISSING)
        for f in fields(kind)
    ]


_FIELDS = {name: _fields_of(kind) for name, kind in _TYPES.items()}


def _unpack(data: bytes | str) -> Any:
    """The limits keep a hostile length field from allocating much."""
    return msgpack.unpackb(data, max_array_len=1024, max_map_len=64, max_str_len=4096)


def _unpack_known_fields(data: bytes) -> dict[str, Any]:
    """Steps over every other key and value without building it, so they may be anything."""
    unpacker = msgpack.Unpacker(max_buffer_size=len(data))
    unpacker.feed(data)

    def next_item() -> bytes:
        start = unpacker.tell()
        unpacker.skip()
        return data[start : unpacker.tell()]

    packed: dict[str, bytes] = {}
    for _ in range(min(unpacker.read_map_header(), _MAX_FIELDS)):
        key = next_item()
        value = next_item()
        with suppress(*_MALFORMED):
            packed[_unpack(key)] = value
    if unpacker.tell() != len(data):
        raise ValueError("there is more than one map")
    name = _unpack(packed.get("type", b""))
    known = [key for key, _, _ in _FIELDS.get(name, ()) if key in packed]
    return {"type": name} | {key: _unpack(packed[key]) for key in known}


def _content(data: bytes | str) -> Any:
    with suppress(*_MALFORMED):
        return _unpack(data)
    if isinstance(data, bytes):
        with suppress(*_MALFORMED):
            return _unpack_known_fields(data)
    raise StreamError("protocol", "a message must be one msgpack map, sent as binary")


def parse(data: bytes | str) -> Message:
    """Unknown fields are ignored. Raises StreamError."""
    content = _content(data)
    if isinstance(content, bytes):
        return Coded(content)
    if isinstance(content, list) and content and _fits(content, list[bytes]):
        return Audio(content)
    name = content.get("type") if isinstance(content, dict) else None
    if not isinstance(name, str) or name not in _TYPES:
        raise StreamError("protocol", f"a message's type must be one of {', '.join(_TYPES)}")
    values = {}
    for key, kind, required in _FIELDS[name]:
        if key in content and _fits(content[key], kind):
            values[key] = content[key]
        elif key in content or required:
            raise StreamError(
                "protocol", f"the {name} message's {key} is missing or of the wrong type"
            )
    return _TYPES[name](**values)
