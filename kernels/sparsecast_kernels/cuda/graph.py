"""A CUDA graph of kernels and events that follow one another.

It is built node by node. Capturing a stream would be shorter, but while a capture lasts, any other
thread's wait for the device fails.
"""

import ctypes as c
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
from cuda.bindings import driver
from cupy.cuda import runtime

from ..errors import BackendError
from .modules import Launch, kernels


def _checked(results: tuple[Any, ...]) -> Any:
    if results[0] != driver.CUresult.CUDA_SUCCESS:
        raise BackendError(f"CUDA failed to build a graph: {results[0].name}")
    return results[-1]


def _add_kernel(graph: Any, before: list[Any], launch: Launch, device: int) -> Any:
    values = [np.array(value) for value in launch.typed_arguments(device)]
    pointers = (c.c_void_p * len(values))(*(value.ctypes.data for value in values))
    node = driver.CUDA_KERNEL_NODE_PARAMS()
    node.func = driver.CUfunction(kernels(device)[launch.name].function.ptr)
    node.gridDimX, node.blockDimX = launch.shape
    node.gridDimY = node.gridDimZ = node.blockDimY = node.blockDimZ = 1
    node.kernelParams = c.addressof(pointers)
    return _checked(driver.cuGraphAddKernelNode(graph, before, len(before), node))


class Graph:
    def __init__(self, steps: Sequence[Launch | Any], device: int) -> None:
        """A step that is no launch is a CuPy event to record."""
        graph = _checked(driver.cuGraphCreate(0))
        try:
            before: list[Any] = []
            for step in steps:
                if isinstance(step, Launch):
                    node = _add_kernel(graph, before, step, device)
                else:
                    event = driver.CUevent(step.ptr)
                    node = _checked(
                        driver.cuGraphAddEventRecordNode(graph, before, len(before), event)
                    )
                before = [node]
            executable = _checked(driver.cuGraphInstantiate(graph, 0))
        finally:
            driver.cuGraphDestroy(graph)
        weakref.finalize(self, driver.cuGraphExecDestroy, executable).atexit = False
        self._executable = int(executable)

    def launch(self, stream: Any) -> None:
        runtime.graphLaunch(self._executable, stream.ptr)
