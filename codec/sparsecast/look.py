"""The sizes that a frame may have, and how its samples become a picture."""

from dataclasses import dataclass

from sparsecast_kernels.colour import LUMA_SHARES

MAX_SIDE = 8192
MAX_PIXELS = 36_000_000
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
