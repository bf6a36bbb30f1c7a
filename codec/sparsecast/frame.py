"""Pictures as the codec takes and returns them."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from sparsecast_kernels.colour import rgb_weights, yuv_weights
from sparsecast_kernels.cpu import CpuBackend
from sparsecast_kernels.layout import Plane, Planes

from .arrays import NO_ARRAYS, Arrays
from .attachments import MAX_FOCUS_BOXES, Attachments, pack_data, pack_focus, unpack_data
from .depth import coloured_depth
from .encoding.focus import Boxes, checked_boxes
from .interop import is_ros_image, plain_array, split_detections
from .look import Look, check_size
from .pixels import (
    any_array,
    channels_last,
    eight_bit,
    is_av_frame,
    needs_pil_conversion,
    uint8_array,
)
from .shapes import warn_of_undrawable

MAX_TIMESTAMP = 4e9


def checked_timestamp(timestamp: float | None) -> float | None:
    """Rounds to the microsecond, which is what packets and files carry."""
    if timestamp is None:
        return None
    number: object = timestamp
    if not isinstance(number, Real) or not math.fabs(timestamp) < MAX_TIMESTAMP:
        raise ValueError(f"timestamp must be seconds, under {MAX_TIMESTAMP:.0e}, not {timestamp!r}")
    return round(float(timestamp) * 1e6) / 1e6


def checked_pixels(pixels: Any) -> Any:
    """Returns a view of shape (height, width, channels), on the CPU or the GPU."""
    pixels = channels_last(pixels)
    check_size(pixels.shape[1], pixels.shape[0])
    return pixels


def host_pixels(picture: Any) -> Plane:
    """Returns any library's picture as a contiguous NumPy array with three or four channels."""
    if needs_pil_conversion(picture):
        picture = picture.convert("RGB")
    pixels = eight_bit(checked_pixels(any_array(picture, "the picture")))
    return np.ascontiguousarray(pixels if pixels.shape[2] > 1 else pixels.repeat(3, axis=2))


class Reception(NamedTuple):
    """How a frame of a live stream reached this program, for a writer that saves the stream."""

    time: float
    """By `time.monotonic`."""
    full_size: tuple[int, int]
    """The width and height that it had before a thin link made it smaller."""


class Frame:
    """An immutable 4:2:0 picture. Make one with `from_planes`, `from_rgb` or `from_bgr`.

    Attributes:
        planes: Read-only uint8 Y, U and V. Chroma is half the size, rounded up.
        timestamp: Seconds, rounded to the microsecond, or None.
        look: The colour matrix, range and pixel aspect.
        attachments: Its data, focus boxes and arrays.
        arrived: For a frame of a recorded stream's folder, when it reached the server, in Unix
            time.
        reception: None unless a viewer received it.
    """

    __slots__ = ("arrived", "attachments", "look", "planes", "reception", "timestamp")

    def __init__(
        self,
        planes: Planes,
        timestamp: float | None,
        look: Look,
        attachments: Attachments = Attachments(),
        reception: Reception | None = None,
        arrived: float | None = None,
    ) -> None:
        for plane in planes:
            plane.setflags(write=False)
        self.planes = planes
        self.timestamp = timestamp
        self.look = look
        self.attachments = attachments
        self.reception = reception
        self.arrived = arrived

    @classmethod
    def of(
        cls,
        picture: Any,
        data: Any = None,
        focus: Boxes | None = None,
        arrays: Mapping[str, Any] | None = None,
    ) -> "Frame":
        """Takes a Frame or what `from_rgb` takes, and attaches any data, focus boxes and arrays."""
        frame = picture if isinstance(picture, Frame) else cls.from_rgb(picture)
        if data is not None:
            frame = frame.with_data(data)
        if arrays is not None:
            frame = frame.with_arrays(arrays)
        return frame if focus is None else frame.with_focus(focus)

    @classmethod
    def from_planes(
        cls, y: Any, u: Any, v: Any, timestamp: float | None = None, look: Look = Look()
    ) -> "Frame":
        """Copies three uint8 planes. Raises TypeError or ValueError."""
        y, u, v = uint8_array(y, "y"), uint8_array(u, "u"), uint8_array(v, "v")
        if y.ndim != 2:
            raise ValueError(f"y must have shape (height, width), not {y.shape}")
        check_size(y.shape[1], y.shape[0])
        half = (y.shape[0] + 1) // 2, (y.shape[1] + 1) // 2
        if u.shape != half or v.shape != half:
            raise ValueError(
                f"u and v must have shape {half}, half of y's rounded up, "
                f"not {u.shape} and {v.shape}"
            )
        return cls((y.copy(), u.copy(), v.copy()), checked_timestamp(timestamp), look)

    @classmethod
    def from_rgb(cls, pixels: Any, timestamp: float | None = None, look: Look = Look()) -> "Frame":
        """Converts RGB, RGBA or grey pixels, which may be on a GPU. Alpha is ignored.

        They are uint8, floats from 0 to 1, or booleans, with the channels last or first.
        An av.VideoFrame keeps its own look, and its own time unless one is given. So does a ROS
        image, and one of depth is also attached as the array "depth".
        """
        return cls._from_pixels(pixels, timestamp, look, bgr=False)

    @classmethod
    def from_bgr(cls, pixels: Any, timestamp: float | None = None, look: Look = Look()) -> "Frame":
        """Works like `from_rgb`, in OpenCV's channel order."""
        return cls._from_pixels(pixels, timestamp, look, bgr=True)

    @classmethod
    def from_depth(
        cls,
        depth: Any,
        near: float | None = None,
        far: float | None = None,
        timestamp: float | None = None,
    ) -> "Frame":
        """Returns a depth map in colour: red at `near`, blue at `far`, and black for no reading.

        They are in the map's own unit. Left out, they follow each map's range.
        """
        return cls.from_rgb(coloured_depth(depth, near, far), timestamp)

    @classmethod
    def _from_pixels(cls, pixels: Any, timestamp: float | None, look: Look, bgr: bool) -> "Frame":
        if is_ros_image(pixels):
            return cls._from_ros(pixels, timestamp, look)
        if is_av_frame(pixels):
            from .av_planes import PlaneConverter, display_matrix  # PyAV takes a while to import

            planes, look = PlaneConverter(matrix=display_matrix(pixels))(pixels)
            is_timed = timestamp is None and pixels.pts is not None and pixels.time_base
            return cls.from_planes(*planes, pixels.time if is_timed else timestamp, look)
        weights = yuv_weights(
            look.matrix, look.full_range, bgr and not needs_pil_conversion(pixels)
        )
        planes = CpuBackend().to_yuv(weights, host_pixels(pixels))
        return cls(planes, checked_timestamp(timestamp), look)

    @classmethod
    def _from_ros(cls, message: Any, timestamp: float | None, look: Look) -> "Frame":
        from .interop import ros  # it imports PyAV

        pixels = ros.pixels_of(message)
        timestamp = ros.stamp_of(message) if timestamp is None else timestamp
        if pixels.ndim == 3:
            return cls.from_rgb(pixels, timestamp, look)
        return cls.from_depth(pixels, timestamp=timestamp).with_arrays({"depth": pixels})

    @property
    def width(self) -> int:
        return int(self.planes[0].shape[1])

    @property
    def height(self) -> int:
        return int(self.planes[0].shape[0])

    def to_rgb(self) -> Plane:
        """Returns a new (height, width, 3) uint8 array."""
        return self._to_pixels(bgr=False)

    def to_bgr(self) -> Plane:
        return self._to_pixels(bgr=True)

    def _to_pixels(self, bgr: bool) -> Plane:
        weights = rgb_weights(self.look.matrix, self.look.full_range, bgr)
        return CpuBackend().to_rgb(weights, self.planes)

    def at(self, timestamp: float | None) -> "Frame":
        """Returns the same picture with another timestamp."""
        timestamp = checked_timestamp(timestamp)
        return Frame(
            self.planes, timestamp, self.look, self.attachments, self.reception, self.arrived
        )

    def attached(self, attachments: Attachments) -> "Frame":
        return Frame(
            self.planes, self.timestamp, self.look, attachments, self.reception, self.arrived
        )

    def received(self, reception: Reception | None, arrived: float | None = None) -> "Frame":
        return Frame(self.planes, self.timestamp, self.look, self.attachments, reception, arrived)

    def with_data(self, data: Any) -> "Frame":
        """Returns the same picture with a JSON-like mapping of up to 64 KiB, or with None without
        one.

        A detector's result may stand for the mapping, or for its "boxes". Shapes that a player
        cannot draw are logged, once for each key and cause.

        Raises:
            TypeError, ValueError: The data is not JSON-like, or is too large.
        """
        data, arrays = split_detections(data)
        packed = b"" if data is None else pack_data(data, self.width, self.height)
        if packed:
            warn_of_undrawable(unpack_data(packed)[0])
        frame = self.attached(self.attachments._replace(data=packed))
        return frame.with_arrays(arrays) if arrays else frame

    def with_arrays(self, arrays: Mapping[str, Any] | None) -> "Frame":
        """Returns the same picture with copies of these arrays too, or with None without any.

        Raises:
            TypeError, ValueError: An array has another type, or they are too many or too large.
        """
        if arrays is None:
            return self.attached(self.attachments._replace(arrays=NO_ARRAYS))
        if not isinstance(arrays, Mapping):
            raise TypeError(
                f'arrays is a mapping such as {{"depth": ...}}, not a {type(arrays).__name__}'
            )
        plain = {name: plain_array(values) for name, values in arrays.items()}
        return self.attached(self.attachments._replace(arrays=self.arrays.updated(plain)))

    def with_focus(self, focus: Boxes | None) -> "Frame":
        """Returns the same picture with boxes, each (x0, y0, x1, y1), for its encoder to favour."""
        packed = pack_focus(checked_boxes(focus, MAX_FOCUS_BOXES), self.width, self.height)
        return self.attached(self.attachments._replace(focus=packed))

    @property
    def data(self) -> dict[str, Any] | None:
        """A new copy of what `with_data` was given, with lists for its arrays."""
        return unpack_data(self.attachments.data)[0] if self.attachments.data else None

    @property
    def arrays(self) -> Arrays:
        return self.attachments.arrays

    @property
    def data_size(self) -> tuple[int, int] | None:
        """The width and height that the frame had when it was given its data."""
        return unpack_data(self.attachments.data)[1] if self.attachments.data else None

    def __repr__(self) -> str:
        return f"<Frame {self.width}x{self.height} at {self.timestamp}>"
