"""The presets: how hard each one searches.

They were tuned by BD-rate and speed on the training clips: `realtime` to be somewhat faster than
x264 veryfast, `fast` twice that, and `quality` a quarter of it. SpeedSettings explains the fields.
"""

from dataclasses import dataclass

from sparsecast_kernels.layout import SpeedSettings


@dataclass(frozen=True)
class Preset:
    speed: SpeedSettings
    """With SAD and SATD thresholds in quantiser steps, and `skip_threshold` in bits."""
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
            least_gain=250,  # about 16 bits: most patches end at the DCT's estimate
            intra_floor=3000,
            both_layouts=0,
            intra_trials=0,
            sub_pel_rounds=1,
            early_exit_satd=70,
            split_satd=100000,  # never, since quarters double the search's time
            wide_search_sad=600,
            intra_margin=8,
            skip_threshold=65,
            zero_threshold=1.0,
            filter_groups=2,
        ),
        merge_passes=0,
        superblocks=(4,),
        qp_offset=-0.5,
    ),
    "realtime": Preset(
        SpeedSettings(
            banks=4,  # the rest are seldom the best, and each costs a 64x64 product
            pursuits=2,
            least_gain=110,  # about 7 bits, the rate of one atom
            intra_floor=800,
            both_layouts=0,
            intra_trials=1,
            sub_pel_rounds=1,
            early_exit_satd=40,  # a quarter of a step per pixel, which is the quantiser's own noise
            split_satd=160,
            wide_search_sad=700,
            intra_margin=16,  # under 16, since intra from decoded pixels does worse than this test
            skip_threshold=22,
            zero_threshold=0.9,
            filter_groups=2,  # the moved blocks are most of the work, and save 0.4%
        ),
        merge_passes=2,
        superblocks=(2, 4),
    ),
    "quality": Preset(
        SpeedSettings(
            banks=16,
            pursuits=4,
            least_gain=-1000,  # learned banks are tried even where the DCT would lose
            intra_floor=0,
            both_layouts=160,  # 10 bits, about the error of the estimates
            intra_trials=3,
            sub_pel_rounds=3,
            early_exit_satd=10,
            split_satd=30,
            wide_search_sad=100,
            intra_margin=20,
            skip_threshold=8,
            zero_threshold=0.55,  # just over the half step below which every level is zero
        ),
        merge_passes=4,
        superblocks=(2, 4),
        qp_offset=0.6,
    ),
}
