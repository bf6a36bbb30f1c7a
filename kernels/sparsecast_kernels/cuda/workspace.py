"""One stream on the GPU: a frame goes up once, and only symbols come down."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import cupy
import cupyx
import numpy as np

from ..cpu import Entropy, new_cdfs
from ..layout import (
    BLOCK,
    BLOCK_HINT,
    BLOCK_STATS,
    BLOCK_TERMS,
    FILTER_STATE,
    TERM,
    Array,
    FrameParams,
    Geometry,
    Planes,
    Symbols,
    pad_planes,
)
from ..records import FrameContext, plane_addresses
from ..tables import Tables
from .launch import WARP, gpu_errors, launch
from .memory import attach_tables


class CudaBuffer(NamedTuple):
    pixels: Any
    cdfs: Array
    """On the host, where the symbols are coded."""


class _Mirrored:
    """Records on the GPU, and a pinned copy of them on the host."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.device = cupy.zeros(math.prod(shape) * dtype.itemsize, np.uint8)
        self.host = cupyx.empty_pinned(self.device.size, np.uint8)
        self.host[:] = 0
        self.records: Array = self.host.view(dtype).reshape(shape)


class CudaWorkspace:
    """Stages are queued on the workspace's own CUDA stream. Every frame ends with a wait for
    it, in `write` or `planes`, so the pinned buffers are free again when the next one starts.
    """

    def __init__(self, geometry: Geometry, tables: Tables, threads: int) -> None:
        self._geometry = geometry
        self._stream = cupy.cuda.Stream(non_blocking=True)
        blocks = geometry.blocks
        shape = geometry.rows, geometry.columns
        self._fc = FrameContext()
        with self._queue():
            self._source = self.new_buffer().pixels
            self._blocks = _Mirrored(shape, BLOCK)
            self._hints = _Mirrored(shape, BLOCK_HINT)
            self._stats = _Mirrored(shape, BLOCK_STATS)
            self._filter = _Mirrored((1,), FILTER_STATE)
            self._corrections = cupy.empty(256 * blocks, np.uint8)
            self._terms = cupy.empty(2 * blocks * BLOCK_TERMS, np.uint32)
            self._cursor = cupy.zeros(1, np.uint32)
            self._list = cupy.zeros(1 + blocks, np.uint32)
            self._progress = cupy.zeros(1 + geometry.rows, np.uint32)
            self._host_picture = cupyx.empty_pinned(384 * blocks, np.uint8)
            self._host_terms = cupyx.empty_pinned(self._terms.size, np.uint32)
            self._host_cursor = cupyx.empty_pinned(1, np.uint32)
            attach_tables(self._fc, tables)
        self._symbols = Symbols(
            self._blocks.records, self._host_terms.view(TERM), self._filter.records
        )
        self._entropy = Entropy(geometry, tables, threads, self._symbols)
        self._expected_terms = 16 * blocks
        self._origin: Any = None
        self._fc.set_geometry(geometry)
        self._fc.source = plane_addresses(self._source.data.ptr, geometry)
        self._fc.blocks = self._blocks.device.data.ptr
        self._fc.hints = self._hints.device.data.ptr
        self._fc.stats = self._stats.device.data.ptr
        self._fc.filter = self._filter.device.data.ptr
        self._fc.corrections = self._corrections.data.ptr
        self._fc.terms = self._terms.data.ptr
        self._fc.cursors = self._cursor.data.ptr

    @contextmanager
    def _queue(self) -> Iterator[None]:
        with gpu_errors(), self._stream:
            yield

    def new_buffer(self) -> CudaBuffer:
        with self._queue():
            pixels = cupy.empty(384 * self._geometry.blocks, np.uint8)
        return CudaBuffer(pixels, new_cdfs(self._geometry))

    def planes(self, picture: CudaBuffer) -> Planes:
        with self._queue():
            return self._geometry.planes_in(picture.pixels.get(stream=self._stream))

    def load(self, planes: Planes) -> None:
        pad_planes(planes, self._geometry.planes_in(self._host_picture))
        with self._queue():
            self._source.set(self._host_picture, stream=self._stream)

    def load_rgb(self, weights: Array, pixels: Any) -> None:
        with gpu_errors():
            # Kept until the next frame, so that its memory is not reused while it is read.
            self._pixels = cupy.ascontiguousarray(cupy.asarray(pixels))
            self._stream.wait_event(cupy.cuda.get_current_stream().record())
        (height, width, channels) = pixels.shape
        columns, rows = self._geometry[:2]
        with self._queue():
            launch(
                "to_yuv",
                64 * columns * rows,
                weights,
                self._pixels,
                channels,
                width,
                height,
                self._source,
                columns,
                rows,
            )

    def _upload(self, records: _Mirrored) -> None:
        with self._queue():
            records.device.set(records.host, stream=self._stream)

    def load_hints(self, vectors: Array, step_offsets: Array | None) -> None:
        self._hints.records["vector"] = vectors
        self._hints.records["step_offset"] = 0 if step_offsets is None else step_offsets
        self._upload(self._hints)

    def source(self) -> Planes:
        with self._queue():
            return self._geometry.planes_in(self._source.get(stream=self._stream))

    def clear_motion(self) -> None:
        with self._queue():
            self._blocks.device.fill(0)

    def begin(self, params: FrameParams, reference: CudaBuffer | None, picture: CudaBuffer) -> None:
        self._fc.set_params(params)
        self._entropy.begin(params, (reference or picture).cdfs, picture.cdfs)
        self._fc.recon = plane_addresses(picture.pixels.data.ptr, self._geometry)
        self._fc.reference = plane_addresses((reference or picture).pixels.data.ptr, self._geometry)
        with self._queue():
            self._cursor.fill(0)

    def _on_checkerboard(self, kernel: str, size: int, *arguments: int) -> None:
        """A warp to every other square of `size` blocks."""
        pairs = -(-self._geometry.columns // (2 * size))
        rows = -(-self._geometry.rows // size)
        with self._queue():
            launch(kernel, WARP * pairs * rows, self._fc, *arguments)

    def _on_wavefront(self, kernel: str) -> None:
        with self._queue():
            self._progress.fill(0)
            launch(kernel, WARP * self._geometry.rows, self._fc, self._progress)

    def search(self, parity: int) -> None:
        self._on_checkerboard("search", 1, parity)

    def refine_merge(self, parity: int) -> None:
        self._on_checkerboard("refine_merge", 1, parity)

    def merge_superblocks(self, size: int, parity: int) -> None:
        self._on_checkerboard("merge_superblocks", size, size, parity)

    def code_inter(self) -> None:
        with self._queue():
            self._list[:1].fill(0)
            for kernel in ("early_skip", "code_inter"):
                launch(kernel, WARP * self._geometry.blocks, self._fc, self._list)

    def code_intra(self) -> None:
        self._on_wavefront("code_intra")

    def deblock(self) -> None:
        with self._queue():
            for vertical in (1, 0):
                launch("deblock", 48 * self._geometry.blocks, self._fc, vertical)

    def _correct(self, measuring: bool) -> None:
        with self._queue():
            launch("find_corrections", WARP * self._geometry.blocks, self._fc, measuring)
            if measuring:
                launch("set_gains", 1, self._fc)
            launch("apply_corrections", 256 * self._geometry.blocks, self._fc)

    def loop_filter(self) -> None:
        self._correct(measuring=True)

    def clock(self) -> Callable[[], float]:
        with self._queue():
            event = self._stream.record()
            origin = self._origin = self._origin or event

        def seconds() -> float:
            event.synchronize()
            return float(cupy.cuda.get_elapsed_time(origin, event)) / 1000

        return seconds

    def _download(self, *pairs: tuple[Any, Array]) -> None:
        with self._queue():
            for device, host in pairs:
                device.get(stream=self._stream, out=host, blocking=False)
            self._stream.synchronize()

    def symbols(self) -> Symbols:
        """The number of terms is guessed, so that one wait is nearly always enough."""
        guess = min(self._expected_terms, self._terms.size)
        terms = self._terms[:guess], self._host_terms[:guess]
        records = [(each.device, each.host) for each in (self._blocks, self._stats, self._filter)]
        self._download((self._cursor, self._host_cursor), terms, *records)
        used = int(self._host_cursor[0])
        if used > guess:
            self._download((self._terms[guess:used], self._host_terms[guess:used]))
        self._expected_terms = max(2 * used, guess * 7 // 8, self._geometry.blocks)
        return self._symbols

    def write(self, histogram: Array | None = None) -> list[bytes]:
        self.symbols()
        return self._entropy.write(histogram)

    def stats(self) -> Array:
        return self._stats.records

    def vectors(self) -> Array:
        return self._blocks.records["vectors"][:, :, 0]

    def decode(self, slices: Sequence[bytes]) -> None:
        self._entropy.read(slices, pixels=False)
        columns, rows, height, _ = self._geometry
        self._upload(self._blocks)
        with self._queue():
            for row in range(0, rows, height):
                start = row * columns * BLOCK_TERMS
                end = start + int(self._symbols.blocks["counts"][row : row + height].sum())
                if end > start:
                    self._terms[start:end].set(self._host_terms[start:end], stream=self._stream)
            launch("reconstruct_inter", WARP * self._geometry.blocks, self._fc)
        self._on_wavefront("reconstruct_intra")
        self.deblock()
        if self._geometry.version >= 2:
            self._upload(self._filter)
            self._correct(measuring=False)
