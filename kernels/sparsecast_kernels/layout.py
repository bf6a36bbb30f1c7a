"""The constants and records of kernels/common, as Python sees them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Plane = NDArray[np.uint8]
Planes = tuple[Plane, Plane, Plane]

BIT = 16
ATOMS = 64
MAX_BANKS = 16
PATCHES = 6
BLOCK_TERMS = PATCHES * ATOMS
SYMBOLS = 16
DENSITIES = 8
ATOM_UNIT = 4096
SHIFTS = 4
MAX_VECTOR = 8192
LOWEST_STEP_OFFSET = -8
MIN_STEP = 16
MAX_STEP = 31 << 11

KINDS = ("inter_small", "inter_large", "intra_small", "intra_large", "chroma")
INTER_SMALL, INTER_LARGE, INTRA_SMALL, INTRA_LARGE, CHROMA = range(len(KINDS))
FILTER_GROUPS = 3
INTRA_GROUP, CODED_GROUP, MOVED_GROUP = range(FILTER_GROUPS)
FILTER_CLASSES = 25
FILTER_TAPS = 12
FILTERS_SHAPE = FILTER_GROUPS, FILTER_CLASSES, FILTER_TAPS
TAP_UNIT = 128
MAX_TAP = 63
SOLVERS = ("omp", "mpgbp")

MODE_CONTEXT = 0
KEY_MODE_CONTEXT = MODE_CONTEXT + 48
QUARTER_CONTEXT = KEY_MODE_CONTEXT + 3
DELTA_CONTEXT = QUARTER_CONTEXT + 8
LONG_DELTA_CONTEXT = DELTA_CONTEXT + 4
LAYOUT_CONTEXT = LONG_DELTA_CONTEXT + 2
LUMA_MODE_CONTEXT = LAYOUT_CONTEXT + 108
CHROMA_MODE_CONTEXT = LUMA_MODE_CONTEXT + 256
COUNT_CONTEXT = CHROMA_MODE_CONTEXT + 16
BANK_CONTEXT = COUNT_CONTEXT + len(KINDS) * 10
GAP_CONTEXT = BANK_CONTEXT + len(KINDS) * 16
LEVEL_CONTEXT = GAP_CONTEXT + len(KINDS) * 128
FORMAT_1_CONTEXTS = LEVEL_CONTEXT + len(KINDS) * 128
STEP_CONTEXT = FORMAT_1_CONTEXTS
GAIN_CONTEXT = STEP_CONTEXT + 4
CONTEXTS = GAIN_CONTEXT + 2 * FILTER_GROUPS

TERM = np.dtype([("atom", "<i2"), ("level", "<i2")])
BLOCK = np.dtype(
    [
        ("vectors", "<i2", (4, 2)),
        ("first_term", "<u4"),
        ("cost", "<i4"),
        ("counts", "u1", PATCHES),
        ("intra", "u1"),
        ("split", "u1"),
        ("banks", "u1", PATCHES),
        ("large", "u1"),
        ("chroma_mode", "u1"),
        ("modes", "u1", 4),
        ("step_offset", "i1"),
        ("padding", "u1", 3),
    ]
)
BLOCK_HINT = np.dtype([("vector", "<i2", 2), ("step_offset", "<i4")])
FILTER_STATE = np.dtype(
    [("sums", "<i8", (FILTER_GROUPS, 2)), ("gains", "<i4", FILTER_GROUPS)], align=True
)
BLOCK_STATS = np.dtype([("inter_error", "<i4"), ("distortion", "<i4"), ("variance", "<i4")])


class Geometry(NamedTuple):
    """A picture's size in 16x16 blocks, the rows of blocks in each slice, and its format."""

    columns: int
    rows: int
    slice_rows: int
    version: int = 1

    @property
    def blocks(self) -> int:
        return self.columns * self.rows

    @property
    def slices(self) -> int:
        return -(-self.rows // self.slice_rows)

    def planes_in(self, picture: Plane) -> Planes:
        """Views of the Y, U and V planes that lie end to end in 384 bytes per block."""
        luma = 256 * self.blocks
        chroma = (self.rows * 8, self.columns * 8)
        return (
            picture[:luma].reshape(self.rows * 16, self.columns * 16),
            picture[luma : luma + luma // 4].reshape(chroma),
            picture[luma + luma // 4 :].reshape(chroma),
        )


class Quantiser(NamedTuple):
    """A step, in 32nds of a pixel value, and what errors cost at it; see common/types.h."""

    step: int
    scale: float = 0.0
    weight: float = 0.0
    slope: float = 0.0
    inverse_lambda: float = 0.0

    @classmethod
    def with_lambda(cls, step: int, squared_error_per_bit: float) -> "Quantiser":
        inverse_lambda = BIT / squared_error_per_bit
        weight = inverse_lambda * (step / 32) ** 2
        return cls(step, 4 / step, weight, 0.5 / weight, inverse_lambda)


class SpeedSettings(NamedTuple):
    """How hard the encoder looks."""

    solver: int = 0
    banks: int = 1
    """Banks to correlate a patch with, the likeliest first."""
    pursuits: int = 1
    """How many of those get a pursuit."""
    least_gain: int = 0
    """A patch is left alone unless bank 0's estimated cost promises to save this much."""
    both_layouts: int = 0
    """Luma is coded as one patch and as four when their estimates are this close."""
    intra_trials: int = 0
    """0: five modes; 1: eight and the best one's neighbours; 2: all; 3: two are coded."""
    sub_pel_rounds: int = 1
    """Rounds of quarter-pixel steps."""
    early_exit_satd: int = 0
    """The SATD under which a candidate vector ends the search."""
    split_satd: int = 0
    """The SATD over which quarters get their own search."""
    wide_search_sad: int = 0
    """The SAD over which distant vectors are tried."""
    intra_floor: int = 0
    """Intra is considered where coding the residual saves more than this cost."""
    intra_margin: int = 0
    """Intra is tried when its SATD is under this many sixteenths of the motion's."""
    skip_threshold: float = 0.0
    """The cost of error under which a patch is left alone."""
    zero_threshold: float = 0.0
    """The steps that some frequency must reach for a patch to be coded."""
    filter_groups: int = FILTER_GROUPS
    """How many groups of blocks get the loop filter: intra, then coded, then moved ones."""


class FrameParams(NamedTuple):
    """What is fixed for one frame. A decoder needs only what the packet's header gives."""

    key: bool
    luma: Quantiser
    chroma: Quantiser
    motion_lambda: int = 0
    speed: SpeedSettings = SpeedSettings()
    step_code: int = 0
    """Luma's step as the packet gives it."""
    layer: int = 0
    has_step_offsets: bool = False
    shifts: tuple[tuple[int, int], ...] = ()
    """Up to SHIFTS long vectors that every block tries, as after a scroll."""

    @property
    def inherits_tables(self) -> bool:
        """In format 2. The finest step does not, which gives an encoder a packet of known size."""
        return not self.key and self.luma.step > MIN_STEP


class Symbols(NamedTuple):
    """A coded frame: (rows, columns) BLOCK records, and the TERM list that they point into."""

    blocks: Array
    terms: Array
    filter: Array
    """One FILTER_STATE record."""


def aligned(shape: int | tuple[int, ...], dtype: Any) -> Array:
    """Zeros that start on a cache line. Pages that are never written cost no memory."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    zeros: Array = raw[start : start + size].view(dtype).reshape(shape)
    return zeros


def aligned_copy(values: Array, dtype: Any) -> Array:
    copy = aligned(values.shape, dtype)
    copy[...] = values
    return copy


def pad_planes(planes: Planes, out: Planes) -> Planes:
    """Copies planes into larger ones, and repeats their last line and column to fill them."""
    for plane, padded in zip(planes, out, strict=True):
        height, width = plane.shape
        padded[:height, :width] = plane
        padded[:height, width:] = plane[:, -1:]
        padded[height:] = padded[height - 1]
    return out


def cropped(planes: Planes, width: int, height: int) -> Planes:
    y, u, v = planes
    half = np.s_[: (height + 1) // 2, : (width + 1) // 2]
    return y[:height, :width], u[half], v[half]
