"""From a preset, a qp and a frame's place in the stream to the numbers that the kernels take."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from sparsecast_kernels.layout import BIT, SOLVERS, Effort, Plan, Quantiser

from .packet import MAX_STEP_CODE, step_of

CHROMA_OFFSET = -11
"""Chroma's step code less luma's; sixteen codes double the step."""

# In terms of H.264's step at the same qp.
_STEP = 1.13
_SQUARED_ERROR_PER_BIT = 0.136
_SATD_PER_BIT = 0.48
_CHROMA_THRIFT = 0.8


@dataclass(frozen=True)
class Preset:
    effort: Effort
    """With SAD and SATD thresholds in quantiser steps, and `quiet` in bits."""
    settles: int
    """Passes that pull vectors towards their neighbours'."""
    qp_offset: float = 0.0
    """Keeps quality at a given qp alike between presets."""


PRESETS = {
    "fast": Preset(
        Effort(
            banks=2,
            pursuits=1,
            least_gain=250,
            intra_floor=3000,
            both_layouts=0,
            intra_trials=0,
            refinements=1,
            still=70,
            splittable=100000,
            far=600,
            intra_margin=8,
            quiet=65,
            gate=1.0,
        ),
        settles=0,
        qp_offset=-0.5,
    ),
    "realtime": Preset(
        Effort(
            banks=4,
            pursuits=2,
            least_gain=110,
            intra_floor=1000,
            both_layouts=0,
            intra_trials=1,
            refinements=1,
            still=60,
            splittable=160,
            far=400,
            intra_margin=12,
            quiet=22,
            gate=0.9,
        ),
        settles=2,
    ),
    "quality": Preset(
        Effort(
            banks=16,
            pursuits=4,
            least_gain=-1000,
            intra_floor=0,
            both_layouts=160,
            intra_trials=3,
            refinements=3,
            still=10,
            splittable=30,
            far=100,
            intra_margin=20,
            quiet=8,
            gate=0.55,
        ),
        settles=4,
        qp_offset=0.6,
    ),
}

BARE = {key: Plan(key, Quantiser(step_of(0)), Quantiser(step_of(0))) for key in (False, True)}
"""Plans under which no error is worth a bit, by whether the frame is a key frame."""


class Role(NamedTuple):
    key: bool
    layer: int
    qp_offset: float
    thrift: float = 1.0
    """Multiplies the distortion that a bit must save."""


# Frames that more of the future is predicted from get a finer step. By number of layers:
_CYCLES = {
    1: ((0, -1.0), (0, 1.5), (0, 0.5), (0, 1.5)),
    2: ((0, -1.5), (1, 2.5), (0, 0.0), (1, 2.5)),
    3: ((0, -2.5), (2, 2.5), (1, 0.5), (2, 2.5)),
}


def role_of(index: int, layers: int, opening: bool) -> Role:
    """The role of the frame `index` frames after a key frame.

    Only a stream's opening key frame is much finer than its neighbours; a later one would pulse.
    """
    if not index:
        return Role(True, 0, -4.0, 0.7) if opening else Role(True, 0, -2.5)
    return Role(False, *_CYCLES[layers][index % 4])


def _step_code(step: float) -> int:
    octave = math.floor(math.log2(2 * step))
    return min(max(16 * octave + round(32 * step / 2**octave) - 16, 0), MAX_STEP_CODE)


@lru_cache(maxsize=64)
def make_plan(preset: Preset, solver: str, qp: float, role: Role) -> tuple[int, Plan]:
    """The step's code for the packet header, and the plan."""
    base = 2 ** ((qp + preset.qp_offset + role.qp_offset - 4) / 6)
    code = _step_code(_STEP * base)
    luma, chroma = step_of(code), step_of(code + CHROMA_OFFSET)
    trade = _SQUARED_ERROR_PER_BIT * base**2 * role.thrift
    effort = preset.effort
    if role.key:  # intra prediction spreads whatever is left uncoded, which shows as a colour cast
        effort = effort._replace(
            quiet=min(effort.quiet, 9),
            least_gain=min(effort.least_gain, 16),
            gate=min(effort.gate, 0.7),
        )
    return code, Plan(
        role.key,
        Quantiser.trading(luma, trade),
        Quantiser.trading(chroma, trade * (chroma / luma) ** 2 * _CHROMA_THRIFT),
        round(16 * _SATD_PER_BIT * base),
        effort._replace(
            solver=SOLVERS.index(solver),
            still=round(effort.still * luma / 32),
            splittable=round(effort.splittable * luma / 32),
            far=round(effort.far * luma / 32),
            quiet=effort.quiet * BIT,
        ),
    )
