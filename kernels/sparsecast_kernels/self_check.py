"""A short run of every kernel, whose results must be the same on any backend."""

import ctypes as c
import math
import time
from collections.abc import Iterator
from functools import cache

import numpy as np

from .backend import Backend
from .bases import DCT_BANK
from .colour import yuv_weights
from .cpu import CpuBackend
from .driver import FrameDecoder, FrameEncoder, FramePlace, RateControl, frame_params, presets
from .formats import NEWEST, tools_of
from .layout import (
    ATOMS,
    BLOCK_STATS,
    CHROMA_OFFSET,
    CONTEXTS,
    DENSITIES,
    FILTERS_SHAPE,
    INTER_SMALL,
    KINDS,
    SOLVERS,
    SYMBOLS,
    Array,
    Geometry,
)
from .problem import Problem
from .tables import Tables
from .workspace import Workspace

SIZES = ((6, 3), (20, 12), (80, 45))
"""In blocks. The last is 720p, where hundreds of warps run at once and rows wait for rows."""

_SEED = 0  # for a scene in which every stage changes something
_WEIGHTS = yuv_weights("bt601", False, False)
_QP = 34  # at which every stage changes something
_DIMMED = 3  # the frame that needs light compensation
GENEROUS_BYTES = 1e9
"""A cap that has a frame's size estimated, and changes nothing."""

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
    """Returns frame `index` of noisy tiles that pan, with a growing bar and a still margin."""
    random = np.random.default_rng(_SEED)
    width, height = 16 * size[0] - 5, 16 * size[1] - 3
    tiles = random.integers(0, 200, (height // 5 + 4, width // 5 + 4, 3), np.uint8)
    tiles[::2, : width // 15] //= 16
    scene = tiles.repeat(5, 0).repeat(5, 1)
    scene += random.integers(0, 9, scene.shape, np.uint8)
    pixels: Array = scene[3 * index :, 2 * index :][:height, :width].copy()
    pixels[: 9 * index] = 70 * index
    pixels[:, 64 * ((size[0] - 1) // 4) :] = 128
    return pixels - pixels // 4 if index == _DIMMED else pixels


def _span_result(workspace: Workspace, span: str) -> bytes:
    if span == "load":
        return b"".join(map(bytes, workspace.source()))
    if span in ("search", "settle"):
        return bytes(workspace.symbols().blocks["vectors"].copy())
    if span == "estimate":
        return bytes(workspace.stages.estimate)
    return (
        b"" if span == "entropy" else b"".join(map(bytes, workspace.planes(workspace.stages.recon)))
    )


def _encode(workspace: Workspace, encoder: FrameEncoder, size: tuple[int, int], index: int) -> None:
    """Every frame is in tier 0, and has a focus that gives it step offsets."""
    if index:
        workspace.load(CpuBackend().to_yuv(_WEIGHTS, _scene(size, index)))
    else:
        workspace.load_rgb(_WEIGHTS, _scene(size, index))
    focus = np.random.default_rng(index).integers(0, 2, size[::-1], np.uint8)
    cap = GENEROUS_BYTES if index < 2 else math.inf
    rate_control = RateControl(_QP)
    effort = presets()["quality"], SOLVERS[index // 3]
    encoder.begin(rate_control, *effort, FramePlace(index), focus, cap)
    encoder.finish()


def _frame_results(workspace: Workspace, decoder: FrameDecoder, size: tuple[int, int]) -> Results:
    """The first two frames are looked at span by span, and the rest run through."""
    spans: list[tuple[str, bytes]] = []
    encoder = FrameEncoder(workspace)
    result = encoder.result
    workspace.set_probe(lambda span: spans.append((span, _span_result(workspace, span))))
    for index in range(4):
        if index == 2:
            workspace.stages.probe = None
        _encode(workspace, encoder, size, index)
        yield from spans
        spans.clear()
        slices = workspace.written()()
        stats = c.string_at(workspace.stages.stats, BLOCK_STATS.itemsize * math.prod(size))
        yield "write", b"".join([*slices, stats])
        decoder.begin(index, 0, result.distance)
        header = index, 0, result.step_code, CHROMA_OFFSET, result.has_step_offsets
        decoded = decoder.workspace.planes(decoder.finish(slices, *header))
        yield "decode", b"".join(map(bytes, (*workspace.planes(result.recon), *decoded)))


def _batch_results(backend: Backend, count: int) -> Results:
    random = np.random.default_rng(_SEED)
    spectra = random.laplace(0, 60, (count, ATOMS)).astype(np.int16)
    params = frame_params("quality", "omp", _QP, key=False)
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


def results(backend: Backend, size: tuple[int, int] = SIZES[0]) -> Results:
    """Yields what each step gave, by its name, in order."""
    encoder, decoder = (backend.workspace(_geometry(size), _tables()) for _ in range(2))
    yield from _frame_results(encoder, FrameDecoder(decoder), size)
    yield from _batch_results(backend, size[0] * size[1])


def differences(backend: Backend, size: tuple[int, int]) -> dict[str, bool]:
    """Returns, by step, whether it differs from the CPU's. It ends at the first that does."""
    found: dict[str, bool] = {}
    for result, expected in zip(results(backend, size), results(CpuBackend(), size), strict=True):
        found[expected[0]] = result != expected
        if result != expected:
            break
    return found


def frame_seconds(backend: Backend, size: tuple[int, int]) -> float:
    """Returns the time of a predicted frame of a quiet scene, the least of three."""
    workspace = backend.workspace(_geometry(size), _tables())
    encoder = FrameEncoder(workspace)
    rate_control = RateControl(_QP)
    times = []
    for index in range(4):
        planes = CpuBackend().to_yuv(_WEIGHTS, np.roll(_scene(size, 0) // 4, 2 * index, axis=1))
        began = time.perf_counter()
        workspace.load(planes)
        encoder.begin(rate_control, presets()["realtime"], "omp", FramePlace(index))
        encoder.finish()
        workspace.written()()
        times.append(time.perf_counter() - began)
    return min(times[1:])
