"""What travels with a frame besides its pixels: a program's data, and the boxes to focus on."""

import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

import msgpack
import numpy as np

from .errors import DecodeError

MAX_DATA_BYTES = 1 << 16
MAX_FOCUS_BOXES = 1024
DATA_KIND = 1
"""Among a packet's side data."""

_DEEPEST = 32  # lists and mappings inside each other; this also stops at a cycle
_PICTURE_SIZE = struct.Struct("<HH")
_SHARE = np.dtype("<f4")
_TAKEN = "numbers, text, booleans, None, arrays, lists and mappings"


class Attachments(NamedTuple):
    """Both are packed as they are sent, are empty for none, and hold at any size of the frame."""

    data: bytes = b""
    """The size of the picture that the data was attached to, and the data as msgpack."""
    focus: bytes = b""
    """Each box's corners, as shares of the frame's width and height."""

    def check(self) -> None:
        """For those that another program packed. Raises ValueError."""
        if self.data:
            unpack_data(self.data)
        boxes, rest = divmod(len(self.focus), 4 * _SHARE.itemsize)
        if rest or boxes > MAX_FOCUS_BOXES:
            raise ValueError(f"focus must have up to {MAX_FOCUS_BOXES} boxes of 16 bytes")
        shares = np.frombuffer(self.focus, _SHARE)
        if not ((shares >= 0) & (shares <= 1)).all():
            raise ValueError("the corners of focus boxes must be from 0 to 1")


def _too_large(size: str) -> ValueError:
    return ValueError(f"a frame's data may take {MAX_DATA_BYTES} bytes as msgpack, not {size}")


def _plain(value: Any, key: str, depth: int) -> Any:
    """In Python's own types. `key` is the nearest one above the value, for errors."""
    if value is None or isinstance(value, str | int | float):
        return value
    if depth > _DEEPEST:
        raise ValueError(f"the data under {key!r} is nested over {_DEEPEST} deep")
    if isinstance(value, Mapping):
        for name in value:
            if not isinstance(name, str):
                raise TypeError(f"the data's keys must be text, not {name!r}")
        return {name: _plain(item, name, depth + 1) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, key, depth + 1) for item in value]
    if not hasattr(value, "tolist"):
        raise TypeError(f"the data under {key!r} is a {type(value).__name__}; use {_TAKEN}")
    count = int(np.prod(getattr(value, "shape", ())))
    if count > MAX_DATA_BYTES:
        raise _too_large(f"the {count} numbers under {key!r}")
    return _plain(value.tolist(), key, depth + 1)


def pack_data(data: Mapping[str, Any], width: int, height: int) -> bytes:
    """Raises TypeError or ValueError."""
    if not isinstance(data, Mapping):
        raise TypeError(f"a frame's data must be a mapping, not a {type(data).__name__}")
    try:
        packed: bytes = msgpack.packb(_plain(data, "", 0))
    except OverflowError:
        raise ValueError("the data has a whole number of over 64 bits") from None
    if len(packed) > MAX_DATA_BYTES:
        raise _too_large(str(len(packed)))
    return _PICTURE_SIZE.pack(width, height) + packed


def unpack_data(packed: bytes) -> tuple[dict[str, Any], tuple[int, int]]:
    """The data, and the size of the picture that it was attached to. Raises DecodeError."""
    body = packed[_PICTURE_SIZE.size :]
    if len(body) > MAX_DATA_BYTES:
        raise DecodeError(str(_too_large(str(len(body)))))
    try:
        size = _PICTURE_SIZE.unpack_from(packed)
        data = msgpack.unpackb(body)
    except (struct.error, ValueError, OverflowError, msgpack.UnpackException):
        raise DecodeError("the frame's data is damaged") from None
    if not (isinstance(data, dict) and all(size)):
        raise DecodeError("the frame's data is not a picture's size and a mapping")
    return data, size


def pack_focus(boxes: list[Any], width: int, height: int) -> bytes:
    """Takes checked boxes, in pixels. Raises ValueError."""
    if len(boxes) > MAX_FOCUS_BOXES:
        raise ValueError(f"focus takes up to {MAX_FOCUS_BOXES} boxes, not {len(boxes)}")
    shares = np.reshape(boxes, (-1, 2)) / (width, height)
    return bytes(shares.clip(0, 1).astype(_SHARE).tobytes())


def unpack_focus(packed: bytes, width: int, height: int) -> list[Any]:
    """The boxes in pixels, rounded so that a corner on a block's edge is on it again."""
    corners = np.frombuffer(packed, _SHARE).reshape(-1, 2) * (width, height)
    return list(corners.round(2).reshape(-1, 4))
