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
MAX_VECTOR = 4096
MAX_ATOMS = 24
STILL_SIZE = 4
MAX_COEFFICIENT = 32639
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
        ("still", "u1"),
        ("padding", "u1", 2),
    ]
)
COST_CACHE = np.dtype([("matches", "<i4", (8, 2))])
FILTER_STATE = np.dtype(
    [("sums", "<i8", (FILTER_GROUPS, 2)), ("gains", "<i4", FILTER_GROUPS)], align=True
)
BLOCK_STATS = np.dtype(
    [(name, "<i4") for name in ("inter_error", "distortion", "variance", "base_error")]
)


class Geometry(NamedTuple):
    """A picture's size in 16x16 blocks, the rows of blocks in each slice, and its tools."""

    columns: int
    rows: int
    slice_rows: int
    tools: int = 0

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
    sixteenths: int = 0
    weight_q15: int = 0

    @classmethod
    def with_lambda(cls, step: int, squared_error_per_bit: float) -> "Quantiser":
        inverse_lambda = BIT / squared_error_per_bit
        weight = inverse_lambda * (step / 32) ** 2
        fixed_point = min(2**19 // step, 32767), min(round(128 * weight), 32767)
        return cls(step, 4 / step, weight, 0.5 / weight, inverse_lambda, *fixed_point)


class SpeedSettings(NamedTuple):
    """How hard the encoder looks."""

    solver: int = 0
    banks: int = 1
    """Banks to correlate a patch with, the likeliest first."""
    pursuits: int = 1
    """How many of those get a pursuit."""
    least_gain: int = 0
    """A patch is left alone unless bank 0's estimated cost promises to save this much."""
    least_block_gain: int = 0
    """An inter block is skipped unless its patches together promise this much."""
    both_layouts: int = 0
    """Luma is coded as one patch and as four when their estimates are this close."""
    intra_trials: int = 0
    """0: five modes; 1: eight and the best one's neighbours; 2: all; 3: two are coded."""
    intra_split_cost: int = 0
    """The cost over which an intra block is coded in quarters as well."""
    gradient_steps: int = 1
    """The most vectors that a descent along the gradients tries."""
    sub_pel_rounds: int = 1
    """Rounds of trying the vectors a quarter of a pixel away."""
    early_exit: int = 0
    """The cost under which a candidate vector ends the search."""
    full_pel_cost: int = 0
    """The cost over which the search goes beyond sub-pixel steps."""
    wide_search_cost: int = 0
    """The cost over which distant vectors are tried."""
    split_cost: int = 0
    """The cost over which quarters get their own search."""
    intra_floor: int = 0
    """Intra is considered where coding the residual saves more than this cost."""
    intra_margin: int = 0
    """Intra is tried when its estimated cost is under this many sixteenths of the motion's."""
    skip_threshold: float = 0.0
    """The cost of error under which a patch is left alone."""
    still_ratio: int = 0
    """A still block may keep this many sixteenths of the error that tier 0 left in it."""
    filter_groups: int = FILTER_GROUPS
    """How many groups of blocks get the loop filter: intra, then coded, then moved ones."""


class FrameParams(NamedTuple):
    """What is fixed for one frame. A decoder needs only what the packet's header gives."""

    key: bool
    luma: Quantiser
    chroma: Quantiser
    speed: SpeedSettings = SpeedSettings()
    step_code: int = 0
    """Luma's step as the packet gives it."""
    layer: int = 0
    has_step_offsets: bool = False
    shifts: tuple[tuple[int, int], ...] = ()
    """Up to SHIFTS long vectors that every block tries, as after a scroll."""
    tier: int = 0
    """The frame's place in the qp cascade, the finest being 0."""

    @property
    def inherits_tables(self) -> bool:
        """In format 2. The finest step does not, which gives an encoder a packet of known size."""
        return not self.key and self.luma.step > MIN_STEP


class SizeEstimate(NamedTuple):
    """Sums over a sample of a frame's blocks. The errors are luma's, as in BLOCK_STATS."""

    blocks: int
    residual_rate: int
    motion_rate: int
    inter_error: int
    variance: int


class Symbols(NamedTuple):
    """A coded frame: (rows, columns) BLOCK records, and the TERM list that they point into."""

    blocks: Array
    terms: Array
    filter: Array
    """One FILTER_STATE record."""


def pad_planes(planes: Planes, out: Planes, first_row: int = 0) -> Planes:
    """Copies planes into larger ones, and repeats their last line and column to fill them.

    The rows of blocks before `first_row` are left out.
    """
    for plane, padded, size in zip(planes, out, (16, 8, 8), strict=True):
        height, width = plane.shape
        lines = slice(first_row * size, height)
        padded[lines, :width] = plane[lines]
        if width < padded.shape[1]:
            padded[lines, width:] = plane[lines, -1:]
        padded[height:] = padded[height - 1]
    return out


def cropped(planes: Planes, width: int, height: int) -> Planes:
    y, u, v = planes
    half = np.s_[: (height + 1) // 2, : (width + 1) // 2]
    return y[:height, :width], u[half], v[half]
