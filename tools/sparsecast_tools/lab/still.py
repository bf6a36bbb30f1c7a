"""The still-picture file, which names its method. docs/still-format.md lays it out."""

import logging
import math
import os
import struct
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

from sparsecast import DecodeError
from sparsecast.arguments import choice, number
from sparsecast.look import check_size
from sparsecast_kernels.layout import Array

from . import ica, mmp, sparse, subband
from .fit import TOLERANCE, Dial, fit
from .planes import Shape, pixels_of, plane_shapes, planes_of

MAGIC = b"SPCI"
VERSION = 1

_HEADER = struct.Struct("<4sBBHH")
_COLOUR = 0x80
_OVERHEAD = _HEADER.size + 4

logger = logging.getLogger("sparsecast")


class Method(NamedTuple):
    dial: Callable[..., Dial]
    """Takes the planes, the target size and the method's own options."""
    decode: Callable[[bytes, list[Shape]], list[Array]]
    samples_per_try: float
    """Limits the search for a size: about how many samples a second the method codes."""


# A file holds its method's place in this table.
METHODS = {
    "sparse": Method(sparse.dial, sparse.decode, 1e6),
    "mmp": Method(mmp.dial, mmp.decode, 2e4),
    "subband": Method(subband.dial, subband.decode, 1e6),
    "ica": Method(ica.dial, ica.decode, 3e5),
}


class Header(NamedTuple):
    method: str
    width: int
    height: int
    colour: bool

    def __bytes__(self) -> bytes:
        kind = list(METHODS).index(self.method) | _COLOUR * self.colour
        return _HEADER.pack(MAGIC, VERSION, kind, self.width, self.height)

    @classmethod
    def parse(cls, data: bytes) -> "Header":
        if not data.startswith(MAGIC):
            raise DecodeError("it is not a sparsecast still picture")
        if len(data) < _OVERHEAD:
            raise DecodeError("the picture's header is cut short")
        _, version, kind, width, height = _HEADER.unpack_from(data)
        if version != VERSION:
            raise DecodeError(
                f"the picture has format version {version}; this sparsecast reads {VERSION}"
            )
        if zlib.crc32(data[:-4]) != int.from_bytes(data[-4:], "little"):
            raise DecodeError("the picture's checksum is wrong: it is damaged or cut short")
        if kind & ~_COLOUR >= len(METHODS):
            raise DecodeError(f"the picture's method, {kind & ~_COLOUR}, needs a newer sparsecast")
        try:
            check_size(width, height)
        except ValueError as error:
            raise DecodeError(f"the picture's header is wrong: {error}") from None
        return cls(list(METHODS)[kind & ~_COLOUR], width, height, bool(kind & _COLOUR))


def encode(pixels: Array, method: str, bpp: float, **options: Any) -> bytes:
    """Returns a file of at most `bpp` bits for each of the grey or RGB uint8 pixels, and within 2%
    of it.

    Raises:
        ValueError: The method cannot make the file that small. The message gives its least.
    """
    coder = METHODS[choice("method", method, METHODS)]
    (height, width) = pixels.shape[:2]
    check_size(width, height)
    size = math.floor(number("bpp", bpp, 1e-6, 4096) * width * height / 8 + 1e-9)
    planes = planes_of(pixels)
    tries = min(max(round(60 * coder.samples_per_try / pixels.size), 12), 150)
    dial = coder.dial(planes, size - _OVERHEAD, **options)
    body = bytes(Header(method, width, height, len(planes) > 1))
    body += fit(dial, size - _OVERHEAD, tries, _OVERHEAD)
    data = body + zlib.crc32(body).to_bytes(4, "little")
    reached = math.ceil(8e4 * len(data) / (width * height)) / 1e4
    if len(data) > size:
        raise ValueError(
            f"{bpp:g} bpp is {size} bytes, but {method} needs {len(data)} for this picture; "
            f"ask for {reached:g} bpp or more"
        )
    if len(data) < (1 - TOLERANCE) * size:
        logger.warning("%s could use only %g bpp of the %g", method, reached, bpp)
    return data


def is_still(path: str) -> bool:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with open(path, "rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def describe(data: bytes) -> dict[str, Any]:
    header = Header.parse(data)
    bpp = 8 * len(data) / (header.width * header.height)
    return header._asdict() | {"format_version": data[len(MAGIC)], "bytes": len(data), "bpp": bpp}


def decode(data: bytes) -> Array:
    """Returns grey or RGB uint8 pixels. Raises DecodeError."""
    header = Header.parse(data)
    shapes = plane_shapes(header.height, header.width, header.colour)
    return pixels_of(METHODS[header.method].decode(data[_HEADER.size : -4], shapes))
