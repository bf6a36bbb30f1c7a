"""Checks a publisher's pictures, and turns them into frames only when they are wanted."""

import struct

from sparsecast import Frame
from sparsecast.frame import checked_timestamp
from sparsecast.look import check_size
from sparsecast_client.protocol import Picture
from sparsecast_client.sources import LazyFrame

_NOT_SIZES = (0xC4, 0xC8, 0xCC)  # markers among the start-of-frame ones that are something else


def jpeg_size(data: bytes) -> tuple[int, int]:
    """Returns the width and height from the header alone. Raises ValueError."""
    at = 2 if data.startswith(b"\xff\xd8") else len(data)
    for _ in range(256):
        if at + 9 > len(data) or data[at] != 0xFF:
            break
        marker, length, _, height, width = struct.unpack_from(">BHBHH", data, at + 1)
        if marker >> 4 == 0xC and marker not in _NOT_SIZES:
            return width, height
        at += 1 if marker == 0xFF else 2 + length
    raise ValueError("the data is not a JPEG image")


def _decode_jpeg(picture: Picture, max_pixels: int) -> Frame:
    import av

    from sparsecast.files.convert import Converter

    context = av.CodecContext.create("mjpeg", "r")
    assert isinstance(context, av.VideoCodecContext)
    # The decoder pads a picture to whole blocks before it checks this.
    context.options = {"max_pixels": str(2 * max_pixels + 2**20)}
    context.thread_count = 1
    try:
        decoded = context.decode(av.Packet(picture.data))[0]
    except (av.FFmpegError, IndexError):
        raise ValueError("a JPEG image is damaged") from None
    check_pixels(decoded.width, decoded.height, max_pixels)
    return Converter()(decoded, picture.timestamp).attached(picture.attachments)


def check_pixels(width: int, height: int, max_pixels: int) -> None:
    check_size(width, height)
    if width * height > max_pixels:
        raise ValueError(
            f"this server takes frames of up to {max_pixels} pixels, not {width}x{height}"
        )


def accept_picture(picture: Picture, max_pixels: int) -> tuple[LazyFrame, tuple[int, int]]:
    """Returns the frame to be, and its size. Raises ValueError."""
    checked_timestamp(picture.timestamp)
    picture.attachments.check()
    size = jpeg_size(picture.data) if picture.format == "jpeg" else (picture.width, picture.height)
    check_pixels(*size, max_pixels)
    if picture.format == "jpeg":
        return (lambda: _decode_jpeg(picture, max_pixels)), size
    picture.raw_look()
    return picture.raw_frame, size
