"""The CUDA backend. Importing it needs CuPy; gpu.py decides whether to."""

from typing import Any

import cupy
import numpy as np

from ..backend import Codes
from ..layout import Array, FrameParams, Geometry, Planes, cropped
from ..problem import Problem
from ..records import FrameContext, ProblemRecord
from ..tables import Tables
from .launch import WARP, gpu_errors, launch
from .memory import attach_tables
from .workspace import CudaWorkspace

_SHARED_FLOATS = 2560  # as in solvers.cu
_SCRATCH_FLOATS = 1 << 26
_SOLVER_WARPS = 4096


class CudaBackend:
    name = "cuda"

    def __init__(self, threads: int = 1) -> None:
        self._threads = threads

    def workspace(self, geometry: Geometry, tables: Tables) -> CudaWorkspace:
        with gpu_errors():
            return CudaWorkspace(geometry, tables, self._threads)

    def pursue(
        self, tables: Tables, params: FrameParams, kind: int, spectra: Array, modes: Array
    ) -> Codes:
        fc = FrameContext()
        count = len(spectra)
        fc.set_params(params)
        with gpu_errors():
            attach_tables(fc, tables)
            inputs = np.ascontiguousarray(spectra, np.int16), np.ascontiguousarray(modes, np.uint8)
            arrays = [cupy.asarray(array) for array in (*inputs, *Codes.empty(count))]
            launch("pursue_patches", WARP * count, fc, kind, count, *arrays)
            return Codes(*(array.get() for array in arrays[2:]))

    def solve(self, problem: Problem, signals: Any) -> tuple[Array, Array]:
        kept: list[Any] = []

        def upload(array: Any) -> int:
            kept.append(cupy.asarray(array))
            return int(kept[-1].data.ptr)

        shape = (len(signals), problem.sparsity)
        depth = problem.sparsity * (problem.planes is None)
        room = (1 + depth) * len(problem.gram) + 2 * depth
        warps = min(len(signals), _SOLVER_WARPS, max(_SCRATCH_FLOATS // room, 1))
        with gpu_errors():
            indices = cupy.empty(shape, np.int32)
            values = cupy.empty(shape, np.float32)
            record = ProblemRecord(signals=upload(signals), signal_count=len(signals))
            record.indices = indices.data.ptr
            record.values = values.data.ptr
            record.set_problem(problem, upload)
            scratch = cupy.empty(warps * room if room > _SHARED_FLOATS else 1, np.float32)
            launch("solve", WARP * warps, record, scratch, room)
            return indices.get(), values.get()

    def to_yuv(self, weights: Array, pixels: Any) -> Planes:
        height, width, channels = pixels.shape
        geometry = Geometry(-(-width // 16), -(-height // 16), 1)
        with gpu_errors():
            picture = cupy.empty(384 * geometry.blocks, np.uint8)
            launch(
                "to_yuv",
                64 * geometry.blocks,
                weights,
                cupy.asarray(pixels),
                channels,
                width,
                height,
                picture,
                *geometry[:2],
            )
            return cropped(geometry.planes_in(picture.get()), width, height)
