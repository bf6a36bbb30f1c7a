"""What travels with a frame besides its pixels: data, arrays, and the boxes to focus on."""

import math
import struct
from collections.abc import Mapping
from itertools import takewhile
from operator import length_hint
from typing import Any, NamedTuple

import msgpack
import numpy as np

from .arrays import NO_ARRAYS, Arrays
from .errors import DecodeError

MAX_DATA_BYTES = 1 << 16
MAX_FOCUS_BOXES = 1024
DATA_KIND = 1
"""Among a packet's side data."""

_DEEPEST = 32  # lists and mappings inside each other; this also stops at a cycle
_PICTURE_SIZE = struct.Struct("<HH")
_FLOAT32 = struct.Struct("<f")
_SHARE = np.dtype("<f4")
_TAKEN = "numbers, text, booleans, None, arrays, lists and mappings"


class Attachments(NamedTuple):
    """Each is empty for none, and holds at any size of the frame."""

    data: bytes = b""
    """The size of the picture that the data was attached to, and the data as msgpack."""
    focus: bytes = b""
    """Each box's corners, as shares of the frame's width and height."""
    arrays: Arrays = NO_ARRAYS

    def check(self) -> None:
        """Checks those that another program packed. Raises ValueError."""
        if self.data:
            unpack_data(self.data)
        boxes, rest = divmod(len(self.focus), 4 * _SHARE.itemsize)
        if rest or boxes > MAX_FOCUS_BOXES:
            raise ValueError(f"focus must have up to {MAX_FOCUS_BOXES} boxes of 16 bytes")
        shares = np.frombuffer(self.focus, _SHARE)
        if not ((shares >= 0) & (shares <= 1)).all():
            raise ValueError("the corners of focus boxes must be from 0 to 1")


def _too_large(size: str) -> ValueError:
    return ValueError(f"data may take {MAX_DATA_BYTES} bytes as msgpack, not {size}")


def _fits_float32(number: float) -> bool:
    try:
        return bool(_FLOAT32.unpack(_FLOAT32.pack(number))[0] == number or math.isnan(number))
    except OverflowError:
        return False


class _DataPacker:
    """Writes msgpack, and refuses each part that cannot fit before it converts it.

    A float takes five bytes where that loses nothing, and nine otherwise.
    """

    def __init__(self) -> None:
        self.packed = bytearray()
        self._packer = msgpack.Packer()
        self._narrow_packer = msgpack.Packer(use_single_float=True)

    def add(self, value: Any, key: str, depth: int) -> None:
        """`key` is the nearest one above the value, for errors."""
        if isinstance(value, float):
            self._put((self._narrow_packer if _fits_float32(value) else self._packer).pack(value))
        elif value is None or isinstance(value, int):
            self._put(self._packer.pack(value))
        elif isinstance(value, str):
            self._check_room(len(value), "letters", key)
            self._put(self._packer.pack(value))
        elif depth > _DEEPEST:
            raise ValueError(f"the data under {key!r} is nested over {_DEEPEST} deep")
        elif isinstance(value, list | tuple):
            self._put(self._packer.pack_array_header(len(value)))
            self._check_room(len(value), "items", key)
            for item in value:
                self.add(item, key, depth + 1)
        elif isinstance(value, Mapping):
            self._add_mapping(value, depth)
        elif hasattr(value, "tolist"):
            self._add_array(value, key, depth)
        else:
            raise TypeError(f"the data under {key!r} is a {type(value).__name__}; use {_TAKEN}")

    def _add_mapping(self, mapping: Mapping[Any, Any], depth: int) -> None:
        self._put(self._packer.pack_map_header(len(mapping)))
        for name, item in mapping.items():
            if not isinstance(name, str):
                raise TypeError(f"the data's keys must be text, not {name!r}")
            self.add(name, name[:80], depth + 1)
            self.add(item, name, depth + 1)

    def _add_array(self, array: Any, key: str, depth: int) -> None:
        shape = array.shape if hasattr(array, "shape") else (length_hint(array),)
        self._check_room(math.prod(takewhile(bool, shape)), "numbers", key)
        if isinstance(array, np.ndarray) and np.can_cast(array.dtype, np.float32):
            self._put(self._narrow_packer.pack(array.tolist()))
        else:
            self.add(array.tolist(), key, depth + 1)

    def _check_room(self, count: int, things: str, key: str) -> None:
        """Each of the things takes a byte or more."""
        if len(self.packed) + count > MAX_DATA_BYTES:
            raise _too_large(f"the {count} {things} under {key!r}")

    def _put(self, part: bytes) -> None:
        self.packed += part
        if len(self.packed) > MAX_DATA_BYTES:
            raise _too_large(f"{len(self.packed)} or more")


def pack_value(value: Any) -> bytes:
    """Packs anything that may be inside a frame's data. Raises TypeError or ValueError."""
    packer = _DataPacker()
    try:
        packer.add(value, "", 0)
    except OverflowError:
        raise ValueError("the data has a whole number of over 64 bits") from None
    return bytes(packer.packed)


def pack_data(data: Mapping[str, Any], width: int, height: int) -> bytes:
    """Raises TypeError or ValueError."""
    if not isinstance(data, Mapping):
        raise TypeError(f"a frame's data must be a mapping, not a {type(data).__name__}")
    return _PICTURE_SIZE.pack(width, height) + pack_value(data)


def unpack_data(packed: bytes) -> tuple[dict[str, Any], tuple[int, int]]:
    """Returns the data, and the size of the picture that it was attached to. Raises DecodeError."""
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
    """Takes checked boxes, in pixels."""
    shares = np.reshape(boxes, (-1, 2)) / (width, height)
    return bytes(shares.clip(0, 1).astype(_SHARE).tobytes())


def unpack_focus(packed: bytes, width: int, height: int) -> list[Any]:
    """Returns the boxes in pixels, rounded so that a corner on a block's edge is on it again."""
    corners = np.frombuffer(packed, _SHARE).reshape(-1, 2) * (width, height)
    return list(corners.round(2).reshape(-1, 4))
