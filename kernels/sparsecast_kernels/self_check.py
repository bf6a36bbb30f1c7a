"""A short run of every kernel, whose results must be the same on any backend."""

import numpy as np

from .backend import Backend
from .bases import DCT_BANK
from .colour import yuv_weights
from .formats import NEWEST
from .layout import (
    ATOMS,
    CONTEXTS,
    DENSITIES,
    FILTERS_SHAPE,
    KINDS,
    SYMBOLS,
    FrameParams,
    Geometry,
    Quantiser,
    SpeedSettings,
)
from .problem import Problem
from .tables import Tables


def _tables(random: np.random.Generator) -> Tables:
    bent = DCT_BANK + random.normal(0, 100, DCT_BANK.shape)
    banks = np.stack([DCT_BANK, bent * 4096 / np.linalg.norm(bent, axis=1, keepdims=True)])
    cdfs = np.tile(np.arange(SYMBOLS) * 4096, (CONTEXTS, 1))
    rates = np.full((len(KINDS), 2, DENSITIES, ATOMS), 48)
    filters = random.integers(0, 4, FILTERS_SHAPE)
    return Tables((2,) * len(KINDS), np.tile(banks, (len(KINDS), 1, 1)), cdfs, rates, filters)


def results(backend: Backend) -> dict[str, bytes]:
    random = np.random.default_rng(36)  # a scene in which every stage changes something
    geometry = Geometry(3, 3, 2, NEWEST)
    found = {}
    tables = _tables(random)
    quantiser = Quantiser.with_lambda(512, 30)
    scene = random.integers(0, 200, (12, 12, 3)).repeat(5, 0).repeat(5, 1) + random.integers(
        0, 9, (60, 60, 3)
    )
    encoder = backend.workspace(geometry, tables)
    decoder = backend.workspace(geometry, tables)
    reference = None
    for index in range(3):
        speed = SpeedSettings(
            solver=index // 2, banks=4, pursuits=2, intra_trials=1, intra_margin=24
        )
        params = FrameParams(not index, quantiser, quantiser, 100, speed, has_step_offsets=True)
        picture = encoder.new_buffer()
        pixels = scene[3 * index :, 2 * index :][:45, :43].astype(np.uint8)
        pixels[: 9 * index] = 70 * index
        encoder.load_rgb(yuv_weights("bt601", False, False), pixels)
        encoder.load_hints(random.integers(-9, 9, (3, 3, 2)), random.integers(-2, 4, (3, 3)))
        encoder.begin(params, reference, picture)
        if index:
            for stage in (encoder.search, encoder.refine_merge):
                stage(0)
                stage(1)
            for size, parity in ((2, 0), (2, 1), (4, 0)):
                encoder.merge_superblocks(size, parity)
            encoder.code_inter()
        encoder.code_intra()
        encoder.deblock()
        encoder.loop_filter()
        slices = encoder.write()
        decoded = decoder.new_buffer()
        found[f"frame {index}'s symbols"] = b"".join(slices)
        found[f"frame {index}'s statistics"] = bytes(encoder.stats())
        decoder.begin(params, reference, decoded)
        decoder.decode(slices)
        found[f"frame {index}'s pixels"] = b"".join(
            map(bytes, (*encoder.planes(picture), *decoder.planes(decoded)))
        )
        reference = picture

    atoms, signals = random.standard_normal((2, 20, 8), np.float32)
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    for name, planes in (("OMP", None), ("MPGBP", 2 ** np.arange(-20, 5, dtype=np.float32))):
        found[name] = b"".join(
            map(bytes, backend.solve(Problem.prepare(atoms, 4, planes), signals))
        )
    return found
