"""The constants and records of kernels/common and kernels/driver, as Python sees them."""

import ctypes as c
from enum import IntEnum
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
MAX_BLOCK_BYTES = 7 * BLOCK_TERMS
SYMBOLS = 16
DENSITIES = 8
BANK_CLASSES = 16
TIERS = 3
ATOM_UNIT = 4096
SHIFTS = 4
MAX_VECTOR = 4096
BACKGROUND_VECTOR = MAX_VECTOR + 1, 0
MAX_ATOMS = 24
TILE_COLUMNS = 40
STILL_SIZE = 4
MAX_COEFFICIENT = 32639
MIN_STEP_OFFSET = -8
MAX_STEP_OFFSET = 7
MAX_STEP_CODE = 191
MIN_STEP = 16
MAX_STEP = 31 << 11
MAX_LAYERS = 3
SLOTS = MAX_LAYERS + 1
COMPENSATED_SLOT, BACKGROUND_SLOT, SCENE_SLOT, PICTURES = range(SLOTS, SLOTS + 4)
CYCLE = 4
CHROMA_OFFSET = -11
MAX_QP = 75
CELL = 8
CELLS = 8
KNOTS = 9
KNOT_SPACING = 32
MAX_LIGHT_PARAMETER = 1023
CHROMA_WEIGHTS = 3
MAX_LIGHT_SAMPLES = 256

SPANS = ("load", "search", "settle", "estimate", "inter", "intra", "deblock", "filter", "entropy")

KINDS = ("inter_small", "inter_large", "intra_small", "intra_large", "chroma", "coarse")
INTER_SMALL, INTER_LARGE, INTRA_SMALL, INTRA_LARGE, CHROMA, COARSE = range(len(KINDS))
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
BANK_CONTEXT = COUNT_CONTEXT + COARSE * 10
GAP_CONTEXT = BANK_CONTEXT + COARSE * BANK_CLASSES
LEVEL_CONTEXT = GAP_CONTEXT + COARSE * 128
FORMAT_1_CONTEXTS = LEVEL_CONTEXT + COARSE * 128
STEP_CONTEXT = FORMAT_1_CONTEXTS
GAIN_CONTEXT = STEP_CONTEXT + 4
FORMAT_2_CONTEXTS = GAIN_CONTEXT + 2 * FILTER_GROUPS
COARSE_COUNT_CONTEXT = FORMAT_2_CONTEXTS
COARSE_BANK_CONTEXT = COARSE_COUNT_CONTEXT + 10
COARSE_GAP_CONTEXT = COARSE_BANK_CONTEXT + BANK_CLASSES
COARSE_LEVEL_CONTEXT = COARSE_GAP_CONTEXT + 128
COARSE_CODED_CONTEXT = COARSE_LEVEL_CONTEXT + 128
COARSE_STEP_CONTEXT = COARSE_CODED_CONTEXT + TIERS * 8
TIER_CONTEXT = COARSE_STEP_CONTEXT + 2
RESIDUAL_CONTEXT = TIER_CONTEXT + 3
MOTION_CONTEXT = RESIDUAL_CONTEXT + 9 * 30
NODE_DELTA_CONTEXT = MOTION_CONTEXT + 9 * 36
CONTEXTS = NODE_DELTA_CONTEXT + 9 * 4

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
        ("merged", "u1"),
        ("skipped", "u1"),
    ]
)
COARSE_PATCH = np.dtype(
    [
        ("count", "<i4"),
        ("bank", "<i4"),
        ("terms", TERM, ATOMS),
        ("step_offset", "<i4"),
        ("cells", "i1", ATOMS),
    ]
)
COST_CACHE = np.dtype([("matches", "<i4", (8, 2))])
LIGHT_SAMPLE = np.dtype([(name, "<i4", PATCHES) for name in ("source", "reference", "errors")])
FILTER_STATE = np.dtype(
    [("sums", "<i8", (FILTER_GROUPS, 2)), ("gains", "<i4", FILTER_GROUPS)], align=True
)
BLOCK_STATS = np.dtype(
    [(name, "<i4") for name in ("inter_error", "distortion", "variance", "base_error")]
)


Stage = IntEnum(
    "Stage",
    "BEGIN CLEAR_MOTION FETCH_LUMA SAMPLE_LIGHT COMPENSATE_LIGHT "
    "SEARCH REFINE_MERGE MERGE_SUPERBLOCKS ESTIMATE_SIZE CODE_INTER "
    "CODE_INTRA WRITE MEASURE_SLICES READ_LIGHT READ DEBLOCK "
    "APPLY_LOOP_FILTER CODE_COARSE ADD_COARSE UPDATE_BACKGROUND MARK",
    start=0,
)


def fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    """Declares members of one type, for a ctypes Structure."""
    return [(name, kind) for name in names.split()]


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

    @property
    def coarse_shapes(self) -> list[tuple[int, int]]:
        """The rows and columns of each plane's coarse patches."""
        sides = (CELLS // 2, CELLS, CELLS)
        return [(-(-self.rows // blocks), -(-self.columns // blocks)) for blocks in sides]

    @property
    def coarse_patches(self) -> int:
        return sum(rows * columns for rows, columns in self.coarse_shapes)

    @property
    def correction_bytes(self) -> int:
        """The loop filter's scratch, in which the coarse layer then takes more room."""
        return self.coarse_patches * (CELLS * CELL) ** 2

    def planes_in(self, picture: Plane) -> Planes:
        """Views of the Y, U and V planes that lie end to end in 384 bytes per block."""
        luma = 256 * self.blocks
        chroma = (self.rows * 8, self.columns * 8)
        return (
            picture[:luma].reshape(self.rows * 16, self.columns * 16),
            picture[luma : luma + luma // 4].reshape(chroma),
            picture[luma + luma // 4 :].reshape(chroma),
        )


class Quantiser(c.Structure):
    _fields_ = [
        ("step", c.c_int),
        *fields(c.c_float, "scale weight slope inverse_lambda"),
        *fields(c.c_int, "sixteenths weight_q15"),
    ]


class Light(c.Structure):
    _fields_ = [
        ("curve", c.c_int16 * KNOTS),
        ("chroma", c.c_int16 * CHROMA_WEIGHTS * 2),
        ("is_used", c.c_int16),
    ]


class SpeedSettings(c.Structure):
    _fields_ = [
        *fields(c.c_int, "solver banks pursuits pursuit_margin learned_gain"),
        *fields(c.c_int, "min_gain min_block_gain both_layouts"),
        *fields(c.c_int, "intra_trials intra_split_cost light_samples"),
        *fields(c.c_int, "gradient_steps sub_pel_rounds early_exit"),
        *fields(c.c_int, "full_pel_cost wide_search_cost split_cost background_cost"),
        *fields(c.c_int, "intra_floor intra_margin"),
        *fields(c.c_int, "skip_threshold still_ratio skip_ratio"),
        *fields(c.c_int, "merge_passes superblocks coarse_planes filter_groups"),
    ]


class FrameParams(c.Structure):
    _fields_ = [
        *fields(c.c_int, "key layer tier step_code has_step_offsets tried_step"),
        ("shifts", c.c_int16 * 2 * SHIFTS),
        ("motion_scale", c.c_float),
        ("light", Light),
        *fields(Quantiser, "luma chroma"),
        ("speed", SpeedSettings),
    ]

    @property
    def long_vectors(self) -> tuple[tuple[int, int], ...]:
        return tuple((x, y) for x, y in self.shifts if x or y)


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
    coarse: Array
    """COARSE_PATCH records: luma's in raster order, then U's and V's."""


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
    if y.shape == (height, width):
        return planes
    half = np.s_[: (height + 1) // 2, : (width + 1) // 2]
    return y[:height, :width], u[half], v[half]
