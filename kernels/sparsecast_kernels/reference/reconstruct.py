"""The decoder's view of one block: its prediction plus D·Γ of each patch."""

import numpy as np

from ..bases import UPSAMPLE, rounded_shift
from ..layout import PATCHES, Array, FrameParams, Geometry, Planes
from ..tables import Tables
from .block import Block, SparseCode
from .intra_prediction import load_edge, predict_intra, quarter_edge
from .motion import References, patch_of, predict_block, store_block
from .steps import offset_step


def add_patch(tables: Tables, kind: int, code: SparseCode, step: int, pixels: Array) -> None:
    """Adds D·Γ to 8x8 or 16x16 pixels, in place."""
    if not code.terms:
        return
    atoms, levels = np.array(code.terms).T
    amplitudes = np.sign(levels) * np.minimum(rounded_shift(np.abs(levels) * step, 3), 32767)
    product = amplitudes @ tables.atoms[tables.first_banks[kind] + code.bank, atoms]
    shift = 11 if len(pixels) == 16 else 14
    wrapped = (product + (1 << shift - 1)).astype(np.int32)
    residual = np.clip(wrapped >> shift, -8191, 8191).reshape(8, 8)
    if len(pixels) == 16:
        residual = rounded_shift(UPSAMPLE @ rounded_shift(residual @ UPSAMPLE.T, 12), 16)
    pixels[:] = np.clip(pixels + residual, 0, 255)


def reconstruct_block(
    tables: Tables,
    params: FrameParams,
    block: Block,
    pictures: tuple[References, Planes],
    place: tuple[int, int],
    geometry: Geometry,
) -> None:
    """`pictures` are the references and the output; `place` is the column and the row."""
    (references, picture) = pictures
    (column, row) = place
    if block.intra:
        outer, *chroma = (
            load_edge(plane, column, row, size, geometry)
            for plane, size in zip(picture, (16, 8, 8), strict=True)
        )
        u, v = (predict_intra(edge, block.chroma_mode) for edge in chroma)
        samples = predict_intra(outer, block.modes[0]), u, v
    else:
        samples = predict_block(references, block.vectors, column, row, geometry.tools)
    for patch in range(PATCHES):
        pixels = patch_of(samples, patch, block.large and patch == 0)
        if block.intra and block.split and patch < 4:
            pixels[:] = predict_intra(quarter_edge(outer, samples[0], patch), block.modes[patch])
        step = int(
            offset_step((params.luma if patch < 4 else params.chroma).step, block.step_offset)
        )
        add_patch(tables, block.kind(patch), block.codes[patch], step, pixels)
    store_block(picture, column, row, samples)
