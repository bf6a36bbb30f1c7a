"""Reads the pixels and the stamp of a ROS Image or CompressedImage message."""

import struct
from typing import Any

import av
import numpy as np

from sparsecast_kernels.layout import Array

from ..look import check_size

# FFmpeg's name for each encoding, and its bytes for each pixel.
_COLOUR = {
    "rgb8": ("rgb24", 3),
    "bgr8": ("bgr24", 3),
    "8uc3": ("bgr24", 3),
    "rgba8": ("rgba", 4),
    "bgra8": ("bgra", 4),
    "8uc4": ("bgra", 4),
    "mono8": ("gray", 1),
    "8uc1": ("gray", 1),
    "yuv422": ("uyvy422", 2),
    "uyvy": ("uyvy422", 2),
    "yuv422_yuy2": ("yuyv422", 2),
    "yuyv": ("yuyv422", 2),
} | {f"bayer_{order}8": (f"bayer_{order}8", 1) for order in ("rggb", "bggr", "gbrg", "grbg")}
_DEPTH = {"16uc1": "u2", "mono16": "u2", "32fc1": "f4"}
_DEPTH_HEADER = struct.Struct("<iff")  # of compressed_depth_image_transport
_PNG = b"\x89PNG"


def stamp_of(message: Any) -> float | None:
    """A stamp of zero has not been set."""
    stamp = message.header.stamp
    is_ros2 = hasattr(stamp, "nanosec")
    seconds, nanoseconds = (stamp.sec, stamp.nanosec) if is_ros2 else (stamp.secs, stamp.nsecs)
    return float(seconds + nanoseconds / 1e9) or None


def _rows(message: Any, pixel_bytes: int) -> Array:
    """Returns the bytes of each row, without its padding."""
    check_size(message.width, message.height)
    data = np.frombuffer(bytes(message.data), np.uint8)
    used = message.width * pixel_bytes
    step = message.step or used
    if step < used or data.size < step * message.height:
        raise ValueError(
            f"a ROS image of {message.width}x{message.height} in {message.encoding} cannot have "
            f"a step of {step} and {data.size} bytes"
        )
    return np.ascontiguousarray(data[: step * message.height].reshape(-1, step)[:, :used])


def _of_raw(message: Any) -> Array:
    encoding = message.encoding.lower()
    if encoding in _DEPTH:
        dtype = np.dtype(_DEPTH[encoding])
        stored = dtype.newbyteorder(">" if message.is_bigendian else "<")
        return _rows(message, dtype.itemsize).view(stored).astype(dtype)
    if encoding not in _COLOUR:
        known = ", ".join([*_COLOUR, *_DEPTH])
        raise ValueError(f"a ROS image's encoding must be one of {known}, not {encoding!r:.40}")
    name, pixel_bytes = _COLOUR[encoding]
    rows = _rows(message, pixel_bytes)
    picture = av.VideoFrame(message.width, message.height, name)
    plane = picture.planes[0]
    samples = np.frombuffer(memoryview(plane), np.uint8)
    samples.reshape(-1, plane.line_size)[:, : rows.shape[1]] = rows
    return picture.to_ndarray(format="rgb24")


def _of_compressed(message: Any) -> Array:
    data = bytes(message.data)
    has_header = "compressedDepth" in message.format and not data.startswith(_PNG)
    file = data[_DEPTH_HEADER.size :] if has_header else data
    context = av.CodecContext.create("png" if file.startswith(_PNG) else "mjpeg", "r")
    assert isinstance(context, av.VideoCodecContext)
    try:
        picture = context.decode(av.Packet(file))[0]
    except (av.FFmpegError, IndexError):
        raise ValueError(f"a ROS image in {message.format!r:.60} is no whole JPEG or PNG") from None
    if not picture.format.name.startswith("gray16"):
        return picture.to_ndarray(format="rgb24")
    values = picture.to_ndarray().astype(np.uint16)
    if not (has_header and message.format.startswith("32FC1")):
        return values
    _, scale, offset = _DEPTH_HEADER.unpack_from(data)  # the PNG holds inverse depth
    return np.where(values, scale / (values - offset), np.nan).astype(np.float32)


def pixels_of(message: Any) -> Array:
    """Returns RGB, or a depth map of two axes. Raises ValueError."""
    return _of_raw(message) if hasattr(message, "encoding") else _of_compressed(message)
