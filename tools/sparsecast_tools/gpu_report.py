"""What `doctor --gpu` finds: each step checked against the CPU, and kernels and encoders timed."""

import math
import time
from collections.abc import Callable
from typing import Any

import av
import numpy as np

from sparsecast import BackendError, Dictionary, Frame
from sparsecast.encoding.frame_coder import FrameCoder
from sparsecast_kernels import gpu, self_check
from sparsecast_kernels.backend import Backend
from sparsecast_kernels.colour import yuv_weights
from sparsecast_kernels.driver import (
    FrameDecoder,
    FramePlace,
    RateControl,
    frame_params,
    presets,
)
from sparsecast_kernels.formats import NEWEST
from sparsecast_kernels.layout import ATOMS, INTER_SMALL
from sparsecast_kernels.problem import Problem
from sparsecast_kernels.self_check import GENEROUS_BYTES
from sparsecast_kernels.thread_pool import usable_processors

from .bench import codec, peers

_QP = 27
_PRESET = "realtime"
_LOW_LATENCY = {"preset": "p1", "tune": "ull", "zerolatency": "1", "delay": "0"}
_NVENC = peers.Peer("h264_nvenc", "h264", _LOW_LATENCY | {"qp": "{}"})

Row = dict[str, Any]


def _frame_kernels(backend: Backend, frames: list[Frame]) -> list[Row]:
    """Encodes and decodes a key frame and a predicted one, twice, and times the second run."""
    size = frames[0].width, frames[0].height
    dictionary = Dictionary.load("default")
    coder = FrameCoder(backend, dictionary, size, frames[0].look, NEWEST)
    encoder: Any = coder.workspace
    decoder: Any = backend.workspace(coder.sequence.geometry, dictionary.tables)
    encoder.marks_kernels = decoder.marks_kernels = True
    rows: dict[tuple[str, str], float] = {}
    rate_control = RateControl(_QP)
    frame_decoder = FrameDecoder(decoder)
    for number in (0, 1, 0, 1):
        if number:
            y, u, v = frames[1].planes
            encoder.load((y - y // 8, u, v))  # dimmed, so that its light is compensated
        else:
            encoder.load_rgb(yuv_weights("bt601", False, False), frames[0].to_rgb())
        effort = rate_control, presets()[_PRESET], "omp"
        coder.driver.begin(*effort, FramePlace(number), max_bytes=GENEROUS_BYTES)
        header = coder.finish(number, 0, None).packet.header
        frame_decoder.begin(number, 0, header.distance)
        steps = header.step_code, coder.sequence.chroma_offset, header.has_step_offsets
        decoder.planes(frame_decoder.finish(encoder.written()(), number, 0, *steps))
        seconds = decoder.take_seconds() | encoder.take_seconds()
        work = "a predicted frame" if number else "a key frame"
        rows |= {(work, name): spent for name, spent in seconds.items() if name != "entropy"}
    return [
        {"kernel": name, "on": work, "ms": 1000 * spent} for (work, name), spent in rows.items()
    ]


def _batch_kernels(backend: Backend, count: int) -> list[Row]:
    """Times them by the host's clock, with their uploads and downloads."""
    random = np.random.default_rng(0)
    signals = random.standard_normal((count, ATOMS), np.float32)
    atoms = random.standard_normal((256, ATOMS), np.float32)
    problem = Problem.prepare(atoms / np.linalg.norm(atoms, axis=1, keepdims=True), 8, None)
    tables = Dictionary.load("default").tables
    params = frame_params(_PRESET, "omp", _QP, key=False)
    batch = (60 * signals).astype(np.int16), np.zeros(count, np.uint8)
    runs: dict[str, Callable[[], object]] = {
        "solve": lambda: backend.solve(problem, signals),
        "pursue_patches": lambda: backend.pursue(tables, params, INTER_SMALL, *batch),
    }
    rows = []
    for name, run in runs.items():
        run()
        began = time.perf_counter()
        run()
        spent = time.perf_counter() - began
        rows.append({"kernel": name, "on": f"{count} signals, with copies", "ms": 1000 * spent})
    return rows


def _encoders(clip: codec.Clip) -> list[Row]:
    threads = min(usable_processors(), 8)
    runs: dict[str, Callable[[], codec.Run]] = {
        "cuda": lambda: codec.run(clip, backend="cuda", qp=_QP),
        "cpu": lambda: codec.run(clip, backend="cpu", qp=_QP),
        f"cpu, {threads} threads": lambda: codec.run(clip, backend="cpu", qp=_QP, threads=threads),
        "NVENC H.264": lambda: peers.run_peer(clip, _NVENC, _QP),
    }
    rows = []
    for name, run in runs.items():
        figures: Row = dict.fromkeys(("encode_fps", "kbit_per_second", "psnr"), math.nan)
        try:
            figures = run().row(clip)
        except (av.FFmpegError, ValueError, BackendError) as error:
            name += f" did not run ({error})"
        speed = {"encoder": name, "fps": figures["encode_fps"]}
        rows.append(speed | {key: figures[key] for key in ("kbit_per_second", "psnr")})
    return rows


def report(frames: list[Frame]) -> dict[str, Any]:
    """Needs CuPy, a device and two frames or more. A GPU that fails its check is not timed."""
    from sparsecast_kernels.cuda.backend import CudaBackend
    from sparsecast_kernels.cuda.device import current_device

    backend = CudaBackend(current_device())
    verdict = gpu.verdict()
    size = verdict.checked_size
    differences = self_check.differences(backend, size)
    steps = [
        {"step": step, "matches_cpu": "no" if differs else "yes"}
        for step, differs in differences.items()
    ]
    found = {"checked_at": f"{16 * size[0]}x{16 * size[1]}", "steps": steps}
    if verdict.obstacle:
        return found
    blocks = frames[0].width * frames[0].height // 256
    return found | {
        "auto_takes_the_gpu_from_pixels": 256 * verdict.fewest_blocks,
        "timed_at": f"{frames[0].width}x{frames[0].height}",
        "kernels": _frame_kernels(backend, frames) + _batch_kernels(backend, 8 * blocks),
        "encoders": _encoders(codec.Clip(frames, 30)),
    }
