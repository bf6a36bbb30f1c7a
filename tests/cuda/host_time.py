"""`python -m tests.cuda.host_time`: the host's time for a predicted 1080p frame on a GPU.

The real CuPy runs over a driver whose frequent calls return at once, so no kernel runs and nothing
is copied. Entropy coding is left out.
"""

import ctypes
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from sparsecast import Frame
from sparsecast.encoding.config import EncoderConfig
from sparsecast.encoding.stream_encoder import StreamEncoder
from sparsecast_kernels import gpu
from tests.cuda import mock_driver

FREE_CALLS = (
    *("cudaSetDevice", "cudaMemcpyAsync", "cudaStreamSynchronize", "cudaStreamWaitEvent"),
    *("cudaGraphLaunch", "cuLaunchKernel", "cudaEventRecord", "cudaEventElapsedTime"),
)
SOURCE = b"int succeed() { return 0; } int first_device(int* device) { return *device = 0; }"
FRAMES = 400


def install_free_driver(folder):
    path = Path(folder, "free.so")
    subprocess.run(["gcc", "-shared", "-fPIC", "-xc", "-", "-o", path], input=SOURCE, check=True)
    library = ctypes.CDLL(str(path))
    calls = dict.fromkeys(FREE_CALLS, library.succeed) | {"cudaGetDevice": library.first_device}
    mock_driver.state.fresh_byte = 0
    mock_driver.install({name: ctypes.cast(call, ctypes.c_void_p) for name, call in calls.items()})
    gpu._check_device = lambda device: gpu.Verdict()


def milliseconds(picture, **options):
    """The mean of the quickest of five runs."""
    encoder = StreamEncoder(EncoderConfig.checked(backend="cuda", **options))
    runs = []
    for _ in range(6):
        began = time.perf_counter()
        for _ in range(FRAMES):
            encoder.encode(picture)
        runs.append(time.perf_counter() - began - encoder.take_seconds()["entropy"])
    return 1000 * min(runs[1:]) / FRAMES


def main():
    with tempfile.TemporaryDirectory() as folder:
        install_free_driver(folder)
    pixels = np.random.default_rng(0).integers(0, 256, (1080, 1920, 3), np.uint8)
    frame = Frame.from_rgb(pixels)
    print(f"a Frame: {milliseconds(frame):.3f} ms")
    print(f"a Frame, in three layers: {milliseconds(frame, layers=3):.3f} ms")
    print(f"an RGB array: {milliseconds(pixels):.3f} ms")
    copy = np.empty(3 * 1080 * 1920 // 2, np.uint8)
    began = time.perf_counter()
    for _ in range(FRAMES):
        copy[:] = pixels.ravel()[: len(copy)]
    seconds = (time.perf_counter() - began) / FRAMES
    print(f"one copy of a Frame, such as a real driver makes: {1000 * seconds:.3f} ms")


if __name__ == "__main__":
    main()
