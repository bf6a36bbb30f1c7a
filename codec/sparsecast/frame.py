"""Pictures as the codec takes and returns them."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from sparsecast_kernels.colour import LUMA_SHARES, rgb_weights, yuv_weights
from sparsecast_kernels.cpu import CpuBackend
from sparsecast_kernels.layout import Plane, Planes

from .pixels import check_shape, check_uint8, needs_pil_conversion, uint8_array

MAX_SIDE = 8192
MAX_PIXELS = 36_000_000
MAX_TIMESTAMP = 4e9
MATRICES = tuple(LUMA_SHARES)


def check_size(width: int, height: int) -> None:
    if not (0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE and width * height <= MAX_PIXELS):
        raise ValueError(
            f"a frame is 1 to {MAX_SIDE} pixels a side and at most "
            f"{MAX_PIXELS // 10**6} megapixels, not {width}x{height}"
        )


@dataclass(frozen=True)
class Look:
    """How a frame's samples become a picture. It travels in the stream."""

    matrix: str = "bt601"
    full_range: bool = False
    aspect: tuple[int, int] = (1, 1)
    """A pixel's width to its height."""

    def __post_init__(self) -> None:
        if self.matrix not in MATRICES:
            raise ValueError(f"matrix must be {' or '.join(MATRICES)}, not {self.matrix!r}")
        if len(self.aspect) != 2 or not all(0 < part < 65536 for part in self.aspect):
            raise ValueError(f"aspect must be two whole numbers from 1 to 65535, not {self.aspect}")


def checked_timestamp(timestamp: float | None) -> float | None:
    """Rounds to the microsecond, which is what packets and files carry."""
    if timestamp is None:
        return None
    number: object = timestamp
    if not isinstance(number, Real) or not math.fabs(timestamp) < MAX_TIMESTAMP:
        raise ValueError(f"timestamp must be seconds, under {MAX_TIMESTAMP:.0e}, not {timestamp!r}")
    return round(float(timestamp) * 1e6) / 1e6


def checked_pixels(pixels: Any) -> Any:
    """Checks a picture's dtype and shape, on the CPU or the GPU, and gives it three axes."""
    check_uint8(pixels, "the picture")
    shape = pixels.shape
    check_shape(shape)
    check_size(shape[1], shape[0])
    return pixels if len(shape) == 3 else pixels[:, :, None]


def host_pixels(picture: Any) -> Plane:
    """Any library's picture as a contiguous NumPy array with three or four channels."""
    if needs_pil_conversion(picture):
        picture = picture.convert("RGB")
    pixels = checked_pixels(uint8_array(picture, "the picture"))
    return np.ascontiguousarray(pixels if pixels.shape[2] > 1 else pixels.repeat(3, axis=2))


class Frame:
    """An immutable 4:2:0 picture. Make one with `from_planes`, `from_rgb` or `from_bgr`.

    Attributes:
        planes: Read-only uint8 Y, U and V. Chroma is half the size, rounded up.
        timestamp: Seconds, rounded to the microsecond, or None.
        look: The colour matrix, range and pixel aspect.
    """

    __slots__ = ("look", "planes", "timestamp")

    def __init__(self, planes: Planes, timestamp: float | None, look: Look) -> None:
        for plane in planes:
            plane.setflags(write=False)
        self.planes = planes
        self.timestamp = timestamp
        self.look = look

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
        """Converts uint8 RGB, RGBA or grey pixels, which may be on a GPU. Alpha is ignored."""
        return cls._from_pixels(pixels, timestamp, look, bgr=False)

    @classmethod
    def from_bgr(cls, pixels: Any, timestamp: float | None = None, look: Look = Look()) -> "Frame":
        """Like `from_rgb`, in OpenCV's channel order."""
        return cls._from_pixels(pixels, timestamp, look, bgr=True)

    @classmethod
    def _from_pixels(cls, pixels: Any, timestamp: float | None, look: Look, bgr: bool) -> "Frame":
        weights = yuv_weights(
            look.matrix, look.full_range, bgr and not needs_pil_conversion(pixels)
        )
        planes = CpuBackend().to_yuv(weights, host_pixels(pixels))
        return cls(planes, checked_timestamp(timestamp), look)

    @property
    def width(self) -> int:
        return int(self.planes[0].shape[1])

    @property
    def height(self) -> int:
        return int(self.planes[0].shape[0])

    def to_rgb(self) -> Plane:
        """A new (height, width, 3) uint8 array."""
        return self._to_pixels(bgr=False)

    def to_bgr(self) -> Plane:
        return self._to_pixels(bgr=True)

    def _to_pixels(self, bgr: bool) -> Plane:
        weights = rgb_weights(self.look.matrix, self.look.full_range, bgr)
        return CpuBackend().to_rgb(weights, self.planes)

    def at(self, timestamp: float | None) -> "Frame":
        """The same picture with another timestamp."""
        return Frame(self.planes, checked_timestamp(timestamp), self.look)

    def __repr__(self) -> str:
        return f"<Frame {self.width}x{self.height} at {self.timestamp}>"
