"""The in-loop filter: every upright seam of the 8x8 grid, then every level one."""

from itertools import pairwise

import numpy as np

from ..layout import Array, Plan, Planes
from .block import Block, Grid


def _luma_strength(a: Block, p: int, b: Block, q: int) -> int:
    if a is b and a.large:
        return 0
    if a.intra or b.intra:
        return 3
    if a.codes[0 if a.large else p].terms or b.codes[0 if b.large else q].terms:
        return 2
    return any(abs(u - v) > 1 for u, v in zip(a.vectors[p], b.vectors[q], strict=True))


def _chroma_strength(a: Block, p: int, b: Block, q: int) -> int:
    return 3 if a.intra or b.intra else 2 if a.codes[p].terms or b.codes[q].terms else 0


def _filter_seams(plane: Array, strengths: Array, step: int) -> None:
    """Filters the upright seams of a plane, given a strength for each 8 lines of each."""
    p = [plane[:, 4 + i : plane.shape[1] - 4 : 8].astype(np.int32) for i in range(8)]
    limit = np.where(strengths, np.minimum(step * (strengths + 1) + 512 >> 10, 64), 0).repeat(8, 0)
    roughness = min((step * 15 >> 9) + 2, 255)
    calm = roughness * 3 >> 3

    bend_before, bend_after = np.abs(p[1] - 2 * p[2] + p[3]), np.abs(p[6] - 2 * p[5] + p[4])
    jump = 9 * (p[4] - p[3]) - 3 * (p[5] - p[2]) + 8 >> 4
    active = (bend_before + bend_after < roughness) & (np.abs(jump) < 8 * limit)
    shift, half = active * jump.clip(-limit, limit), active * (limit + 1 >> 1)
    before = (bend_before < calm) * ((p[1] + p[3] + 1 >> 1) - p[2] + shift >> 1).clip(-half, half)
    after = (bend_after < calm) * ((p[6] + p[4] + 1 >> 1) - p[5] - shift >> 1).clip(-half, half)
    outer = (np.abs(p[0] - p[3]) + np.abs(p[7] - p[4]) < calm) * (5 * shift + 8 >> 4)
    for i, change in enumerate((outer, before, shift, -shift, after, -outer), 1):
        plane[:, 4 + i : plane.shape[1] - 4 : 8] = (p[i] + change).clip(0, 255)


def deblock(picture: Planes, grid: Grid, plan: Plan) -> None:
    for index, plane in enumerate(picture):
        # Each 8x8 cell of the plane, as its block and its patch.
        cells = [
            [
                (grid[y][x], 3 + index) if index else (grid[y // 2][x // 2], y % 2 * 2 + x % 2)
                for x in range(plane.shape[1] // 8)
            ]
            for y in range(plane.shape[0] // 8)
        ]
        strength = _chroma_strength if index else _luma_strength
        for view, lines in ((plane, cells), (plane.T, list(map(list, zip(*cells, strict=True))))):
            seams = [[strength(*a, *b) for a, b in pairwise(line)] for line in lines]
            _filter_seams(
                view, np.array(seams, np.int32), (plan.chroma if index else plan.luma).step
            )
