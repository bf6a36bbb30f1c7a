"""The kinds of event, and what a viewer may put in each."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Self

import msgpack

from ..protocol import Input, StreamError

MAX_INPUT_BYTES = 16_000
"""Of a viewer's data, as msgpack. With its envelope it fits what a server takes from a viewer."""

_MAX_DEVICE_BYTES = 1000  # a gamepad of 64 buttons fits


class Kind(StrEnum):
    MESSAGE = "message"
    KEY_DOWN = "key_down"
    KEY_UP = "key_up"
    MOUSE = "mouse"
    GAMEPAD = "gamepad"
    LEFT = "left"
    RESULT = "result"
    AUDIO = "audio"
    """A sound packet, which a program reads by `audio`."""
    HEARTBEAT = "heartbeat"
    """Says that its sender is still there. No program sees it."""


_NUMBER = int, float
_KEY = {"key": str, "code": str, "repeat": bool, "modifiers": [str]}
# By kind: each field's type, or in a list the type of its items.
_DEVICE_FIELDS: dict[str, dict[str, Any]] = {
    Kind.KEY_DOWN: _KEY,
    Kind.KEY_UP: _KEY,
    Kind.MOUSE: {
        "action": str,
        "x": int,
        "y": int,
        "size": [int],
        "wheel": [_NUMBER],
        "button": str,
        "buttons": [str],
        "modifiers": [str],
    },
    Kind.GAMEPAD: {"index": int, "axes": [_NUMBER], "buttons": [_NUMBER]},
}


@dataclass(frozen=True)
class Event:
    """Something that a viewer did, or that the server's processing found.

    Attributes:
        kind: "message", "key_down", "key_up", "mouse", "gamepad", "left" or "result".
        timestamp: Of the frame that the sender was looking at; None before its first.
        sender: Names one connection of one viewer. For a result it is the name given to `process`.
        data_size: For a result, the size of the frame that the function saw.
        scale: Multiply a result's x and y by these to get the publisher's own pixels.
    """

    kind: str
    data: Any
    timestamp: float | None
    sender: str
    stream: str
    data_size: tuple[int, int] | None = None
    scale: tuple[float, float] = (1.0, 1.0)

    @classmethod
    def of(cls, message: Input, stream: str) -> Self:
        fields = message.kind, data_of(message), message.timestamp, message.sender, stream
        if not message.sizes:
            return cls(*fields)
        width, height, full_width, full_height = message.sizes
        return cls(*fields, (width, height), (full_width / width, full_height / height))


def data_of(message: Input) -> Any:
    return msgpack.unpackb(message.data) if message.data else None


def check_size(data: bytes) -> None:
    if len(data) > MAX_INPUT_BYTES:
        raise StreamError(
            "limit", f"a message may take {MAX_INPUT_BYTES} bytes as msgpack, not {len(data)}"
        )


def _has_type(value: object, kind: Any) -> bool:
    if isinstance(kind, list):
        return isinstance(value, list) and all(_has_type(item, kind[0]) for item in value)
    return isinstance(value, kind) and (not isinstance(value, float) or math.isfinite(value))


def _check_device_data(message: Input, data: Any) -> None:
    if len(message.data) > _MAX_DEVICE_BYTES or not isinstance(data, dict):
        raise StreamError(
            "protocol", f"{message.kind} input is a map of up to {_MAX_DEVICE_BYTES} bytes"
        )
    for name, kind in _DEVICE_FIELDS[message.kind].items():
        is_pair = name in ("size", "wheel")
        if not _has_type(data.get(name), kind) or (is_pair and len(data[name]) != 2):
            raise StreamError(
                "protocol", f"the {name} of {message.kind} input is missing or of the wrong type"
            )


def check_viewer_input(message: Input) -> None:
    """Raises StreamError for anything that a program reading the event could trip over."""
    kinds = Kind.MESSAGE, Kind.AUDIO, Kind.HEARTBEAT, *_DEVICE_FIELDS
    if message.kind not in kinds:
        raise StreamError("protocol", f"a viewer's input is one of {', '.join(kinds)}")
    if not math.isfinite(message.timestamp or 0):
        raise StreamError("protocol", "an input's timestamp must be a number of seconds")
    check_size(message.data)
    try:
        data = data_of(message)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise StreamError("protocol", "an input's data must be one msgpack value") from None
    if message.kind in _DEVICE_FIELDS:
        _check_device_data(message, data)
