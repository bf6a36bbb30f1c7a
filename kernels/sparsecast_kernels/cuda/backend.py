"""The CUDA backend. Importing it needs CuPy; gpu.py decides whether to."""

from typing import Any

import cupy
import numpy as np

from ..arrays import cupy_array, host_array
from ..backend import Codes
from ..layout import Array, FrameParams, Geometry
from ..problem import Problem
from ..records import FrameContext, ProblemRecord
from ..tables import Tables
from .device import OnDevice
from .memory import Memory, attach_tables, record_bytes
from .modules import BLOCK_THREADS, WARP, Launch
from .workspace import CudaWorkspace

_SCRATCH_FLOATS = 1 << 26  # 256 MB; larger problems get fewer warps
_SOLVER_WARPS = 4096  # more than any card keeps resident


class CudaBackend:
    name = "cuda"
    is_asynchronous = True

    def __init__(self, device: int, threads: int = 1, fewest_blocks: int = 0) -> None:
        self.fewest_blocks = fewest_blocks
        self.device = device
        self._threads = threads

    def workspace(self, geometry: Geometry, tables: Tables) -> CudaWorkspace:
        return CudaWorkspace(geometry, tables, self._threads, self.device)

    def adopt(self, values: Any) -> Any:
        """One on another device comes by way of the host."""
        array = cupy_array(values)
        return array if array.device.id == self.device else host_array(array)

    def pursue(
        self, tables: Tables, params: FrameParams, kind: int, spectra: Array, modes: Array
    ) -> Codes:
        fc = FrameContext()
        fc.set_params(params)
        count = len(spectra)
        codes = Codes.empty(count)
        if not count:
            return codes
        with OnDevice(self.device):
            stream = cupy.cuda.get_current_stream()
            memory = Memory(stream)
            attach_tables(fc, tables, self.device)
            context = memory.copy_of(record_bytes(fc))
            inputs = (
                memory.copy_of(spectra.astype(np.int16)),
                memory.copy_of(modes.astype(np.uint8)),
            )
            outputs = [memory.zeros(array.nbytes) for array in codes]
            arguments = (context, kind, count, *inputs, *outputs)
            Launch("pursue_patches", WARP * count, arguments).run(self.device, stream)
            pairs = zip(outputs, codes, strict=True)
            return Codes(*(memory.download(at, like.shape, like.dtype) for at, like in pairs))

    def solve(self, problem: Problem, signals: Any) -> tuple[Array, Array]:
        """The signals may be a contiguous CuPy array on this device."""
        shape = len(signals), problem.sparsity
        if not len(signals):
            return np.empty(shape, np.int32), np.empty(shape, np.float32)
        depth = problem.sparsity * (problem.planes is None)
        room = (1 + depth) * len(problem.gram) + 2 * depth
        together = BLOCK_THREADS["solve"] // WARP
        warps = min(len(signals), _SOLVER_WARPS, max(_SCRATCH_FLOATS // room, 1))
        warps += -warps % together
        with OnDevice(self.device):
            stream = cupy.cuda.get_current_stream()
            memory = Memory(stream)
            record = ProblemRecord(signal_count=len(signals))
            on_device = isinstance(signals, cupy.ndarray)
            record.signals = signals.data.ptr if on_device else memory.copy_of(signals)
            record.indices = memory.zeros(4 * len(signals) * problem.sparsity)
            record.values = memory.zeros(4 * len(signals) * problem.sparsity)
            record.set_problem(problem, memory.copy_of)
            arguments = memory.copy_of(record_bytes(record)), memory.zeros(4 * warps * room), room
            Launch("solve", WARP * warps, arguments).run(self.device, stream)
            indices = memory.download(record.indices, shape, np.int32)
            return indices, memory.download(record.values, shape, np.float32)
