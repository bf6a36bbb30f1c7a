"""The presets: how hard each one searches.

They were tuned by BD-rate and speed on the training clips, with a fixed price of speed in bits for
each. SpeedSettings explains the fields; costs are in sixteenths of a bit.
"""

from dataclasses import dataclass, replace
from functools import cache

from sparsecast_kernels.layout import BIT, SpeedSettings

_NEVER = 1 << 24


@dataclass(frozen=True, eq=False)
class Preset:
    speed: SpeedSettings
    merge_passes: int
    """Passes of merge refinement, each over half of the blocks."""
    superblocks: tuple[int, ...]
    """The sizes, in blocks, of the squares that are then tried with one vector."""
    qp_offset: float = 0.0
    """Keeps quality at a given qp alike between presets."""


PRESETS = {
    "fast": Preset(
        SpeedSettings(
            banks=2,  # the DCT and the likeliest learned bank
            pursuits=1,
            least_gain=250,
            least_block_gain=350,
            both_layouts=0,
            intra_trials=0,
            intra_split_cost=3000,
            intra_floor=5000,
            intra_margin=15,
            gradient_steps=1,
            sub_pel_rounds=0,
            early_exit=1500,
            full_pel_cost=12000,
            wide_search_cost=20000,
            split_cost=_NEVER,  # quarters double the search's time
            skip_threshold=80 * BIT,
            still_ratio=40,
            filter_groups=2,
        ),
        merge_passes=0,
        superblocks=(4,),
        qp_offset=-0.7,
    ),
    "realtime": Preset(
        SpeedSettings(
            banks=4,  # the rest are seldom the best, and each costs a 64x64 product
            pursuits=2,
            least_gain=135,  # a little over the rate of one atom
            least_block_gain=160,
            both_layouts=0,
            intra_trials=1,
            intra_split_cost=1900,
            intra_floor=600,
            intra_margin=20,  # over 16, since the test tries only three modes and no quarters
            gradient_steps=2,
            sub_pel_rounds=0,
            early_exit=600,
            full_pel_cost=7000,
            wide_search_cost=13000,
            split_cost=4800,
            skip_threshold=28 * BIT,
            still_ratio=20,
            filter_groups=2,  # the moved blocks are most of the work, and save nothing
        ),
        merge_passes=2,
        superblocks=(2, 4, 8),
        qp_offset=0.4,
    ),
    "quality": Preset(
        SpeedSettings(
            banks=16,
            pursuits=6,
            least_gain=50,
            least_block_gain=30,
            both_layouts=160,  # 10 bits, about the error of the estimates
            intra_trials=3,
            intra_split_cost=0,
            intra_floor=0,
            intra_margin=30,
            gradient_steps=3,
            sub_pel_rounds=3,
            early_exit=100,
            full_pel_cost=400,
            wide_search_cost=3000,
            split_cost=800,
            skip_threshold=8 * BIT,
            still_ratio=12,
            filter_groups=2,
        ),
        merge_passes=6,
        superblocks=(2, 4, 8),
        qp_offset=0.8,
    ),
}

LEAST_EFFORT = Preset(
    PRESETS["fast"].speed._replace(
        banks=1,
        least_block_gain=500,
        intra_split_cost=_NEVER,
        intra_floor=8000,
        early_exit=2500,
        skip_threshold=150 * BIT,
        filter_groups=0,
    ),
    merge_passes=0,
    superblocks=(),
    qp_offset=-1,
)
"""For a live stream that `fast` cannot keep up with. Its worse pictures beat dropped ones."""


@cache
def for_new_picture(preset: Preset) -> Preset:
    """For key frames and cuts. Intra prediction spreads what is left uncoded, as a colour cast."""
    speed = preset.speed._replace(
        skip_threshold=min(preset.speed.skip_threshold, 9 * BIT),
        least_gain=min(preset.speed.least_gain, 2 * BIT),
        intra_floor=min(preset.speed.intra_floor, 8 * BIT),
    )
    return replace(preset, speed=speed)
