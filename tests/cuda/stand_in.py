"""A strict stand-in for the part of CuPy that the backend calls, on top of emulator.h.

Device arrays are opaque, fresh memory is poisoned, and work on a stream of one's own happens
only when something waits for it.
"""

import ctypes
import hashlib
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np

from sparsecast_kernels.cuda.launch import declarations

EMULATOR = Path(__file__).with_name("emulator.h")
BUILDS = tempfile.TemporaryDirectory(prefix="sparsecast-emulator-")

state = SimpleNamespace(
    order=0, flags=["-O1", "-D__CUDA_ARCH__=860"], fail=False, launches=[], waits=0
)
_current = threading.local()
_one_at_a_time = threading.Lock()


class CUDARuntimeError(RuntimeError):
    __module__ = "cupy_backends.cuda.api.runtime"


class Event:
    def __init__(self, stream):
        self.stream = stream

    def synchronize(self):
        self.stream.synchronize()


class Stream:
    def __init__(self, non_blocking=False):
        self.deferred, self.work = non_blocking, []

    def queue(self, work):
        self.work.append(work) if self.deferred else work()

    def synchronize(self):
        state.waits += 1
        while self.work:
            self.work.pop(0)()

    def record(self):
        event = Event(self)
        self.queue(lambda: setattr(event, "time", time.perf_counter()))
        return event

    def wait_event(self, event):
        self.queue(event.synchronize)

    def __enter__(self):
        _current.__dict__.setdefault("stack", []).append(self)

    def __exit__(self, *exception):
        _current.stack.pop()


_default = Stream()


def current_stream():
    return (getattr(_current, "stack", None) or [_default])[-1]


class DeviceArray:
    def __init__(self, memory):
        self._memory, self.data = memory, SimpleNamespace(ptr=memory.ctypes.data)
        self.__cuda_array_interface__ = memory.__array_interface__
        for name in ("shape", "dtype", "size", "ndim", "flags"):
            setattr(self, name, getattr(memory, name))

    def __array__(self, *arguments, **keywords):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __len__(self):
        return len(self._memory)

    def __getitem__(self, part):
        return DeviceArray(self._memory[part])

    def __float__(self):
        return float(self._memory)

    def __getattr__(self, name):
        if name not in ("min", "max", "astype", "reshape", "repeat"):
            raise AttributeError(name)
        return lambda *a, **k: DeviceArray(np.asarray(getattr(self._memory, name)(*a, **k)))

    def fill(self, value):
        current_stream().queue(lambda: self._memory.fill(value))

    def _check(self, host):
        assert (type(host), host.dtype, host.shape) == (np.ndarray, self.dtype, self.shape)

    def set(self, arr, stream=None):
        self._check(arr)
        (stream or current_stream()).queue(lambda: np.copyto(self._memory, arr))

    def get(self, stream=None, out=None, blocking=True):
        stream, out = (
            stream or current_stream(),
            _poisoned(self.shape, self.dtype) if out is None else out,
        )
        self._check(out)
        stream.queue(lambda: np.copyto(out, self._memory))
        if blocking:
            stream.synchronize()
        return out


def _poisoned(shape, dtype):
    memory = np.empty(shape, dtype)
    memory.reshape(-1).view(np.uint8).fill(0xA5)
    return memory


def _zeros(shape, dtype):
    array = DeviceArray(_poisoned(shape, dtype))
    array.fill(0)
    return array


def _asarray(values):
    return values if isinstance(values, DeviceArray) else DeviceArray(np.array(values, order="K"))


class RawModule:
    def __init__(self, *, code, options):
        assert "--fmad=false" in options
        text = "\n".join(
            [EMULATOR.read_text(), code, *(f"EMULATE({name})" for name in declarations(code))]
        )
        path = Path(
            BUILDS.name, hashlib.sha256(f"{text}{state.flags}".encode()).hexdigest() + ".so"
        )
        if not path.exists():
            command = [
                "g++",
                "-std=c++17",
                "-shared",
                "-fPIC",
                "-Wl,-Bsymbolic",
                "-fno-gnu-unique",
                "-ffp-contract=off",
                "-fno-strict-aliasing",
            ]
            subprocess.run(
                [*command, *state.flags, "-xc++", "-", "-o", path], input=text.encode(), check=True
            )
        self._library = ctypes.CDLL(str(path))

    def get_function(self, name):
        def kernel(grid, block, arguments):
            if state.fail:
                raise CUDARuntimeError("cudaErrorLaunchFailure: unspecified launch failure")
            assert grid[0] > 0 and block[0] % 32 == 0
            state.launches.append(name)
            values = [np.array(a.data.ptr if isinstance(a, DeviceArray) else a) for a in arguments]
            assert all(value.size == 1 for value in values)
            current_stream().queue(lambda: self._run(name, grid[0], block[0], values, arguments))

        return kernel

    def _run(self, name, blocks, threads, values, kept_alive):
        sizes = (ctypes.c_int * len(values))(*(value.nbytes for value in values))
        pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        with _one_at_a_time:
            result = getattr(self._library, f"launch_{name}")(
                blocks, threads, state.order, len(values), sizes, pointers
            )
        if result:
            raise CUDARuntimeError(
                f"{name}: {'wrong arguments' if result == 1 else 'threads diverged at a barrier'}"
            )


def modules():
    cupy, cupyx = ModuleType("cupy"), ModuleType("cupyx")
    cupy.RawModule, cupy.zeros, cupy.asarray = RawModule, _zeros, _asarray
    cupy.empty = lambda shape, dtype: DeviceArray(_poisoned(shape, dtype))
    cupy.ascontiguousarray = lambda array: DeviceArray(np.ascontiguousarray(array._memory))
    card = {"name": b"Emulator", "major": 8, "minor": 6, "totalGlobalMem": 0}
    cupy.cuda = SimpleNamespace(
        Stream=Stream,
        get_current_stream=current_stream,
        get_elapsed_time=lambda start, end: 1000 * (end.time - start.time),
        runtime=SimpleNamespace(
            getDeviceCount=lambda: 1,
            driverGetVersion=lambda: 12090,
            runtimeGetVersion=lambda: 12090,
            getDeviceProperties=lambda device: card,
        ),
    )
    cupyx.empty_pinned = _poisoned
    return {"cupy": cupy, "cupyx": cupyx}


def install():
    sys.modules.update(modules())
