"""A short run of every kernel, whose results must be the same on any backend."""

import time
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from .backend import Backend, Workspace
from .bases import DCT_BANK
from .colour import yuv_weights
from .cpu import CpuBackend
from .formats import NEWEST, tools_of
from .layout import (
    ATOMS,
    CONTEXTS,
    DENSITIES,
    FILTERS_SHAPE,
    INTER_SMALL,
    KINDS,
    SYMBOLS,
    Array,
    FrameParams,
    Geometry,
    Quantiser,
    SpeedSettings,
)
from .problem import Problem
from .tables import Tables

SIZES = ((6, 3), (20, 12), (80, 45))
"""In blocks. The last is 720p, where hundreds of warps run at once and rows wait for rows."""

_SEED = 0  # for a scene in which every stage changes something
_WEIGHTS = yuv_weights("bt601", False, False)
_QUANTISER = Quantiser.with_lambda(512, 30)
_THOROUGH = SpeedSettings(banks=2, pursuits=2, intra_trials=1, intra_margin=24, skip_threshold=64)
_TYPICAL = _THOROUGH._replace(
    least_gain=135,
    least_block_gain=160,
    intra_floor=600,
    sub_pel_rounds=0,
    early_exit=450,
    full_pel_cost=7000,
    wide_search_cost=13000,
    split_cost=3900,
)

Results = Iterator[tuple[str, bytes]]


@cache
def _tables() -> Tables:
    random = np.random.default_rng(_SEED)
    bent = DCT_BANK + random.normal(0, 100, DCT_BANK.shape)
    banks = np.stack([DCT_BANK, bent * 4096 / np.linalg.norm(bent, axis=1, keepdims=True)])
    cdfs = np.tile(np.arange(SYMBOLS) * 4096, (CONTEXTS, 1))
    rates = np.full((len(KINDS), 2, DENSITIES, ATOMS), 48)
    filters = random.integers(0, 4, FILTERS_SHAPE)
    return Tables((2,) * len(KINDS), np.tile(banks, (len(KINDS), 1, 1)), cdfs, rates, filters)


def _geometry(size: tuple[int, int]) -> Geometry:
    return Geometry(*size, -(-size[1] // 2), tools_of(NEWEST))


def _scene(size: tuple[int, int], index: int) -> Array:
    """Frame `index` of noisy tiles that pan, under a growing bar and beside a still margin."""
    random = np.random.default_rng(_SEED)
    width, height = 16 * size[0] - 5, 16 * size[1] - 3
    tiles = random.integers(0, 200, (height // 5 + 4, width // 5 + 4, 3), np.uint8)
    tiles[::2, : width // 15] //= 16
    scene = tiles.repeat(5, 0).repeat(5, 1)
    scene += random.integers(0, 9, scene.shape, np.uint8)
    pixels: Array = scene[3 * index :, 2 * index :][:height, :width].copy()
    pixels[: 9 * index] = 70 * index
    pixels[:, 64 * ((size[0] - 1) // 4) :] = 128
    return pixels


def _stages(encoder: Workspace, key: bool) -> dict[str, Callable[[], None]]:
    predicted = {
        "search": lambda: encoder.search(0.5),
        "refine_merge": lambda: encoder.refine_merge(2),
        "merge_superblocks": lambda: encoder.merge_superblocks((2, 4)),
        "code_inter": encoder.code_inter,
    }
    every = {"code_intra": encoder.code_intra, "deblock": encoder.deblock}
    return ({} if key else predicted) | every | {"loop_filter": encoder.loop_filter}


def _frame_results(encoder: Workspace, decoder: Workspace, size: tuple[int, int]) -> Results:
    """The first two frames are looked at stage by stage, and the rest run through."""
    random = np.random.default_rng(_SEED)
    reference = None
    for index in range(4):
        speed = _THOROUGH._replace(solver=index // 3)
        params = FrameParams(not index, _QUANTISER, _QUANTISER, speed, has_step_offsets=True)
        picture = encoder.new_buffer()
        if index:
            encoder.load(CpuBackend().to_yuv(_WEIGHTS, _scene(size, index)))
        else:
            encoder.load_rgb(_WEIGHTS, _scene(size, index))
        encoder.load_step_offsets(random.integers(-2, 4, size[::-1]))
        encoder.begin(params, reference, picture)
        if index < 2:
            yield "load" if index else "load_rgb", b"".join(map(bytes, encoder.source()))
        for name, stage in _stages(encoder, params.key).items():
            if index < 2 and name == ("code_inter" if index else "code_intra"):
                yield "estimate_size", repr(encoder.estimate_size(2)).encode()
            stage()
            if index < 2 and name in ("search", "refine_merge", "merge_superblocks"):
                yield name, bytes(encoder.symbols().blocks["vectors"].copy())
            elif index < 2:
                yield name, b"".join(map(bytes, encoder.planes(picture)))
        slices = encoder.write()
        yield "write", b"".join([*slices, bytes(encoder.stats()), b"%d" % encoder.inter_error()])
        decoded = decoder.new_buffer()
        decoder.begin(params, reference, decoded)
        decoder.decode(slices)
        yield "decode", b"".join(map(bytes, (*encoder.planes(picture), *decoder.planes(decoded))))
        reference = picture


def _batch_results(backend: Backend, count: int) -> Results:
    random = np.random.default_rng(_SEED)
    spectra = random.laplace(0, 60, (count, ATOMS)).astype(np.int16)
    params = FrameParams(False, _QUANTISER, _QUANTISER, _THOROUGH)
    codes = backend.pursue(_tables(), params, INTER_SMALL, spectra, np.zeros(count, np.uint8))
    yield "pursue", b"".join(map(bytes, codes))
    atoms = random.standard_normal((200, 8), np.float32)
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    signals = random.standard_normal((count, 8), np.float32)
    for planes in (None, 2 ** np.arange(-20, 5, dtype=np.float32)):
        yield (
            "solve",
            b"".join(map(bytes, backend.solve(Problem.prepare(atoms, 5, planes), signals))),
        )


def results(backend: Backend, size: tuple[int, int] = SIZES[0]) -> list[tuple[str, bytes]]:
    """What each step gave, by its name, in order."""
    encoder, decoder = (backend.workspace(_geometry(size), _tables()) for _ in range(2))
    return [*_frame_results(encoder, decoder, size), *_batch_results(backend, size[0] * size[1])]


def differences(backend: Backend, size: tuple[int, int]) -> dict[str, bool]:
    """By step, whether it differs from the CPU's. It ends at the first that does."""
    found: dict[str, bool] = {}
    pairs = zip(results(backend, size), results(CpuBackend(), size), strict=True)
    for (name, result), (_, expected) in pairs:
        found[name] = result != expected
        if found[name]:
            break
    return found


def frame_seconds(backend: Backend, size: tuple[int, int]) -> float:
    """The time of a predicted frame of a quiet scene, the least of three."""
    workspace = backend.workspace(_geometry(size), _tables())
    buffers = workspace.new_buffer(), workspace.new_buffer()
    times = []
    for index in range(4):
        planes = CpuBackend().to_yuv(_WEIGHTS, np.roll(_scene(size, 0) // 4, 2 * index, axis=1))
        began = time.perf_counter()
        workspace.load(planes)
        params = FrameParams(not index, _QUANTISER, _QUANTISER, _TYPICAL)
        workspace.begin(params, buffers[~index % 2] if index else None, buffers[index % 2])
        for stage in _stages(workspace, params.key).values():
            stage()
        workspace.write()
        times.append(time.perf_counter() - began)
    return min(times[1:])
