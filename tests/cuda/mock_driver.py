"""A mock of the CUDA runtime and driver, under the real CuPy. Kernels run on emulator.h.

CuPy takes every CUDA call from the function tables of cuda.bindings when it is imported, so
`install` must come first. Streams run as late as CUDA allows: only when something waits for them.
Fresh memory is poisoned, and a kernel may touch only its own device's memory.
"""

import ctypes as c
import hashlib
import itertools
import os
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections import Counter, defaultdict, deque
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from sparsecast_kernels.cuda import modules
from sparsecast_kernels.cuda.records import DeviceFrame

EMULATOR = Path(__file__).with_name("emulator.h")
CUPY = Path(sys.prefix, "cupy")  # apart, so that the product does not find it; see the Makefile
BUILDS = Path(tempfile.gettempdir(), f"sparsecast-emulator-{os.getuid()}")
OUT_OF_MEMORY, NOT_READY, ILLEGAL_ADDRESS, LAUNCH_FAILURE, NOT_SUPPORTED = 2, 600, 700, 719, 801
UNREGISTERED, HOST, DEVICE = range(3)
DEVICES = 2

state = SimpleNamespace(
    order=0,  # of thread blocks, warps and lanes; see emulator.h
    flags=("-O1", "-D__CUDA_ARCH__=860"),
    edit=None,  # changes a module's source before the emulator compiles it
    sticky={},  # by device, the error that every call returns
    contexts=set(),  # the devices that have been selected, which creates theirs
    refused=set(),  # calls that fail as if they were not supported
    fresh_byte=0xA5,
    memory_limit=1 << 33,
    calls=Counter(),
    kernels=[],  # the names of those that have run
    log=[],  # of (call, stream)
)

_libc = c.CDLL(None)
_libc.aligned_alloc.restype = c.c_void_p
_libc.aligned_alloc.argtypes = [c.c_size_t] * 2
_libc.free.argtypes = [c.c_void_p]
_lock = threading.RLock()
_thread = threading.local()
_handles = itertools.count(0x1000, 16)
_allocations = {}  # by address: size, kind, device
_objects = {}  # by handle: a stream's device, an event, a kernel's name or a graph's steps
_queues = defaultdict(deque)
_TEXT = {code: c.create_string_buffer(name) for code, name in [
    (OUT_OF_MEMORY, b"cudaErrorMemoryAllocation"),
    (ILLEGAL_ADDRESS, b"cudaErrorIllegalAddress"),
    (LAUNCH_FAILURE, b"cudaErrorLaunchFailure"),
    (NOT_SUPPORTED, b"cudaErrorNotSupported"),
]}  # fmt: skip


def allocated(kind):
    return sum(size for size, other, _ in _allocations.values() if other == kind)


def open_handles():
    return len(_objects)


@cache
def _library(module, flags, edit):
    code = (edit or str)(modules.source(module))
    kernels = (f"EMULATE({name})" for name in modules.declarations(code))
    text = "\n".join([EMULATOR.read_text(), code, *kernels])
    path = BUILDS / f"{hashlib.sha256(f'{text}{flags}'.encode()).hexdigest()}.so"
    if not path.exists():
        BUILDS.mkdir(mode=0o700, exist_ok=True)
        fresh = path.with_suffix(f".{os.getpid()}")
        command = ["g++", "-std=c++17", "-shared", "-fPIC", "-Wl,-Bsymbolic", "-fno-gnu-unique"]
        command += ["-ffp-contract=off", "-fno-strict-aliasing", *flags, "-xc++", "-", "-o", fresh]
        subprocess.run(command, input=text.encode(), check=True)
        fresh.replace(path)
    return c.CDLL(str(path))


@cache
def _declared():
    """By kernel, its module and the sizes of its parameters."""
    return {
        name: (module, [np.dtype(kind).itemsize for kind in kinds])
        for module in modules.MODULES
        for name, kinds in modules.declarations(modules.source(module)).items()
    }


def compile_modules():
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda module: _library(module, state.flags, state.edit), modules.MODULES))


def _int(value):
    return c.c_int(value).value


def _put(address, value, kind=c.c_int64):
    kind.from_address(address).value = value


def _new(address, thing):
    handle = next(_handles)
    _objects[handle] = thing
    _put(address, handle)


def _forget(handle, *_):
    _objects.pop(handle, None)


def _device():
    return getattr(_thread, "device", 0)


def _owner(address):
    """The kind and device of the memory at an address."""
    for start, (size, kind, device) in _allocations.items():
        if start <= address < start + size:
            return kind, device
    return UNREGISTERED, -2


def _queue_of(stream):
    return _queues[stream if stream > 2 else -1 - _device()]


def _drain(queue, until=lambda: False):
    while queue and not until():
        queue.popleft()()


def _drain_all():
    for queue in list(_queues.values()):
        _drain(queue)


def _run_kernel(name, blocks, threads, values, device):
    if device in state.sticky:
        return
    state.kernels.append(name)
    pointers = [int.from_bytes(value, "little") for value in values if len(value) == 8]
    if name == "prepare":
        fc = DeviceFrame.from_address(pointers[1]).fc
        pointers += [fc.blocks, fc.grams, fc.atoms]
    if any(_owner(pointer) not in ((DEVICE, device), (HOST, -1)) for pointer in pointers):
        state.sticky[device] = ILLEGAL_ADDRESS
        return
    module, sizes = _declared()[name]
    launch = getattr(_library(module, state.flags, state.edit), f"launch_{name}")
    buffers = [c.create_string_buffer(value, len(value)) for value in values]
    addresses = (c.c_void_p * len(buffers))(*map(c.addressof, buffers))
    if launch(blocks, threads, state.order, len(sizes), (c.c_int * len(sizes))(*sizes), addresses):
        state.sticky[device] = LAUNCH_FAILURE


def _kernel_step(function, blocks, threads, parameters):
    """Arguments are copied at once. CuPy's own kernels are not run."""
    name, device = _objects[function]
    assert device == _device() and name in _declared(), name
    sizes = _declared()[name][1]
    pointers = (c.c_void_p * len(sizes)).from_address(parameters)
    values = [c.string_at(pointer, size) for pointer, size in zip(pointers, sizes, strict=True)]
    return partial(_run_kernel, name, blocks, threads, values, device)


def _record(event, queue):
    moment = SimpleNamespace(time=None, queue=queue)
    _objects[event] = moment
    queue.append(lambda: setattr(moment, "time", time.perf_counter()))


def _wait_for(moment):
    if moment:
        _drain(moment.queue, until=lambda: moment.time)


class Calls:
    """By their names in CUDA, with each argument as a 64-bit integer. None is success."""

    def cudaGetErrorName(code):
        return c.addressof(_TEXT.get(_int(code), _TEXT[NOT_SUPPORTED]))

    def cuGetErrorName(code, text):
        _put(text, Calls.cudaGetErrorName(code))

    def cudaGetLastError():
        return None

    def cudaGetDevice(device):
        _put(device, _device(), c.c_int)

    def cudaSetDevice(device):
        _thread.device = _int(device)
        state.contexts.add(_int(device))

    def cuDevicePrimaryCtxGetState(device, flags, active):
        _put(flags, 0, c.c_uint)
        _put(active, _int(device) in state.contexts, c.c_int)

    def cudaGetDeviceCount(count):
        _put(count, DEVICES, c.c_int)

    def cudaDriverGetVersion(version):
        _put(version, 12090, c.c_int)

    def cudaDeviceGetAttribute(value, attribute):
        major, minor, multiprocessors = 75, 76, 16
        _put(value, {major: 8, minor: 6, multiprocessors: 1}.get(_int(attribute), 0), c.c_int)

    def cudaGetDeviceProperties(properties):
        c.memset(properties, 0, 1032)
        c.memmove(properties, b"Emulator", 8)
        _put(properties + 360, 8, c.c_int)
        _put(properties + 364, 6, c.c_int)

    def cudaMemGetInfo(free, total):
        _put(free, state.memory_limit - allocated(DEVICE))
        _put(total, state.memory_limit)

    def cudaMalloc(pointer, size):
        if allocated(DEVICE) + size > state.memory_limit:
            return OUT_OF_MEMORY
        return _allocate(pointer, size, DEVICE, _device())

    def cudaHostAlloc(pointer, size):
        return _allocate(pointer, size, HOST, -1)

    def cudaFree(address):
        _drain_all()
        if _allocations.pop(address, None):
            _libc.free(address)

    def cudaPointerGetAttributes(attributes, address):
        kind, device = _owner(address)
        _put(attributes, kind, c.c_int)
        _put(attributes + 4, device, c.c_int)
        _put(attributes + 8, address if kind else 0)
        _put(attributes + 16, address if kind != DEVICE else 0)

    def cudaStreamCreateWithFlags(stream):
        _new(stream, _device())

    def cudaStreamDestroy(stream):
        _drain(_queues.pop(stream, ()))
        _forget(stream)

    def cudaStreamIsCapturing(stream, status):
        _put(status, 0, c.c_int)

    def cudaStreamSynchronize(stream):
        state.log.append(("wait", stream))
        _drain(_queue_of(stream))

    def cudaDeviceSynchronize():
        _drain_all()

    def cudaEventCreateWithFlags(event):
        _new(event, None)

    def cudaEventRecord(event, stream):
        _record(event, _queue_of(stream))

    def cudaEventQuery(event):
        return NOT_READY if _objects[event] and not _objects[event].time else None

    def cudaEventSynchronize(event):
        _wait_for(_objects[event])

    def cudaEventElapsedTime(milliseconds, start, end):
        if not (_objects[start].time and _objects[end].time):
            return NOT_READY
        return _put(milliseconds, 1000 * (_objects[end].time - _objects[start].time), c.c_float)

    def cudaStreamWaitEvent(stream, event):
        _queue_of(stream).append(partial(_wait_for, _objects[event]))

    def cudaMemcpyAsync(to, source, size, kind, stream):
        """Memory that is not pinned is read before the call returns, or waited for."""
        state.log.append(("copy", stream))
        if _owner(source)[0] == UNREGISTERED:
            source = c.string_at(source, size)
        _queue_of(stream).append(partial(c.memmove, to, source, size))
        if _owner(to)[0] == UNREGISTERED:
            _drain(_queue_of(stream))

    def cudaMemcpy(to, source, size):
        _drain(_queue_of(0))
        c.memmove(to, source, size)

    def cudaMemsetAsync(to, value, size, stream):
        _queue_of(stream).append(partial(c.memset, to, _int(value), size))

    def cuModuleLoadData(module):
        _put(module, next(_handles))

    def cuModuleUnload():
        return None

    def cuModuleGetFunction(function, module, name):
        _new(function, (c.string_at(name).decode(), _device()))

    def cuLaunchKernel(function, blocks, y, z, threads, ty, tz, shared, stream, parameters):
        state.log.append(("launch", stream))
        assert stream <= 2 or _objects[stream] == _device()
        _queue_of(stream).append(_kernel_step(function, _int(blocks), _int(threads), parameters))

    def cuGraphCreate(graph):
        _new(graph, [])

    def cuGraphAddKernelNode(node, graph, before, count, record):
        blocks, _, _, threads = (c.c_uint * 4).from_address(record + 8)
        function, parameters = (c.c_int64.from_address(record + at).value for at in (0, 40))
        _add_node(node, graph, before, count, _kernel_step(function, blocks, threads, parameters))

    def cuGraphAddEventRecordNode(node, graph, before, count, event):
        _add_node(node, graph, before, count, event)

    def cuGraphInstantiate(executable, graph):
        _new(executable, list(_objects[graph]))

    def cudaGraphLaunch(executable, stream):
        state.log.append(("launch", stream))
        queue = _queue_of(stream)
        for step in _objects[executable]:
            _record(step, queue) if isinstance(step, int) else queue.append(step)

    cudaGetErrorString = cudaGetErrorName
    cuGetErrorString = cuGetErrorName
    cudaRuntimeGetVersion = getLocalRuntimeVersion = cudaDriverGetVersion
    cudaGetDeviceProperties_v2 = cudaGetDeviceProperties
    cudaFreeHost = cudaFree
    cudaStreamCreate = cudaStreamCreateWithPriority = cudaStreamCreateWithFlags
    cudaEventDestroy = cuGraphDestroy = cuGraphExecDestroy = staticmethod(lambda it: _forget(it))


def _allocate(pointer, size, kind, device):
    address = _libc.aligned_alloc(512, -(-max(size, 1) // 512) * 512)
    c.memset(address, state.fresh_byte, size)
    _allocations[address] = max(size, 1), kind, device
    _put(pointer, address)


def _add_node(node, graph, before, count, step):
    """Nodes are numbered from 1, and each must depend on the one before it."""
    steps = _objects[graph]
    assert (
        list((c.c_int64 * count).from_address(before) if count else ())
        == [len(steps)][: len(steps)]
    )
    steps.append(step)
    _put(node, len(steps))


_HARMLESS = ("Error", "GetState", "cudaGetDevice", "cudaSetDevice", "Destroy", "cudaFree", "Unload")


def _call(name, *arguments, is_finalizing=sys.is_finalizing):
    if is_finalizing():
        return 0
    handler = getattr(Calls, name, None)
    if not handler:
        print(f"the mock driver lacks {name}")
    if not handler or name in state.refused:
        return NOT_SUPPORTED
    harmless = any(part in name for part in _HARMLESS)
    with _lock:
        state.calls[name] += 1
        try:
            if harmless or _device() not in state.sticky:
                result = handler(*arguments[: handler.__code__.co_argcount])
            if not harmless and _device() in state.sticky:
                return state.sticky[_device()]
            return result or 0
        except BaseException:
            traceback.print_exc()
            return LAUNCH_FAILURE


_Call = c.CFUNCTYPE(c.c_int64, *[c.c_int64] * 11)
_callbacks = []


def install(special=None):
    """`special` maps names of calls to the addresses of C functions that take their place."""
    sys.path.append(str(CUPY))
    from cuda.bindings import cydriver, cyruntime

    set_pointer = c.pythonapi.PyCapsule_SetPointer
    set_pointer.argtypes = [c.py_object, c.c_void_p]
    for name, capsule in (cydriver.__pyx_capi__ | cyruntime.__pyx_capi__).items():
        if name.startswith("cu"):
            _callbacks.append(_Call(partial(_call, name)))
            # Calls still come while the interpreter shuts down.
            c.pythonapi.Py_IncRef(c.py_object(_callbacks[-1]))
            set_pointer(capsule, (special or {}).get(name) or c.cast(_callbacks[-1], c.c_void_p))
