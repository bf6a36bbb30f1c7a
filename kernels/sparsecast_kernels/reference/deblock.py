"""The in-loop filter: every vertical edge of the 8x8 grid, then every horizontal one."""

from itertools import pairwise

import numpy as np

from ..formats import Tool
from ..layout import Array, FrameParams, Planes
from .block import Block, Grid
from .steps import offset_step

TC_SCALES = (0, 8, 12, 16), (0, 6, 8, 13)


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


def _edge_offset(a: Block, b: Block) -> int:
    """A block without terms has no step of its own, and takes that of the other side."""
    return a.step_offset + b.step_offset >> (any(a.counts) and any(b.counts))


def _filter_edges(plane: Array, scales: Array, steps: Array) -> None:
    """Filters the vertical edges of a plane, given tc's scale and a step for each 8 lines."""
    p = [plane[:, 4 + i : plane.shape[1] - 4 : 8].astype(np.int32) for i in range(8)]
    tc = np.minimum(steps * scales + 2048 >> 12, 64).repeat(8, 0)
    beta = np.minimum((steps * 15 >> 9) + 2, 255).repeat(8, 0)
    side_beta = beta * 3 >> 3

    dp, dq = np.abs(p[1] - 2 * p[2] + p[3]), np.abs(p[6] - 2 * p[5] + p[4])
    step_height = 9 * (p[4] - p[3]) - 3 * (p[5] - p[2]) + 8 >> 4
    active = (dp + dq < beta) & (np.abs(step_height) < 8 * tc)
    delta = active * step_height.clip(-tc, tc)
    half_tc = active * (tc + 1 >> 1)
    before = (dp < side_beta) * ((p[1] + p[3] + 1 >> 1) - p[2] + delta >> 1).clip(-half_tc, half_tc)
    after = (dq < side_beta) * ((p[6] + p[4] + 1 >> 1) - p[5] - delta >> 1).clip(-half_tc, half_tc)
    outer = (np.abs(p[0] - p[3]) + np.abs(p[7] - p[4]) < side_beta) * (5 * delta + 8 >> 4)
    for i, change in enumerate((outer, before, delta, -delta, after, -outer), 1):
        plane[:, 4 + i : plane.shape[1] - 4 : 8] = (p[i] + change).clip(0, 255)


def deblock(picture: Planes, grid: Grid, params: FrameParams, tools: int) -> None:
    scales = np.array(TC_SCALES[bool(tools & Tool.GENTLE_DEBLOCKING)])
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
        step = (params.chroma if index else params.luma).step
        for view, lines in ((plane, cells), (plane.T, list(map(list, zip(*cells, strict=True))))):
            edges = [[strength(*a, *b) for a, b in pairwise(line)] for line in lines]
            offsets = [[_edge_offset(a[0], b[0]) for a, b in pairwise(line)] for line in lines]
            _filter_edges(
                view, scales[np.array(edges, int)], offset_step(step, np.array(offsets, int))
            )
