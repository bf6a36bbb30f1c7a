"""What only the CUDA backend needs. Its kernels also run every test in kernels/test_twins.py."""

import logging
import os
import re
import subprocess
import sys
from functools import cache

import numpy as np
import pytest

from sparsecast import BackendError, Decoder, Encoder, omp, training
from sparsecast_kernels import gpu, self_check
from sparsecast_kernels.cpu import CpuBackend, CpuWorkspace
from sparsecast_kernels.cuda import launch
from sparsecast_tools.bench import codec
from tests.conftest import HAS_GPU, cuda_device
from tests.cuda import nvrtc, stand_in
from tests.support import ROOT, clip, packets_of, program, run, same

pytestmark = pytest.mark.cuda
emulated = pytest.mark.skipif(HAS_GPU, reason="this test drives the emulator")


@pytest.fixture
def recompiled(monkeypatch):
    monkeypatch.setattr(launch, "_kernels", cache(launch._kernels.__wrapped__))


@pytest.mark.parametrize("sm", [61, 75, 86, 90, 120])
def test_every_kernel_compiles_without_spills(sm):
    for module in launch.MODULES:
        log = nvrtc.compile_log(module, sm)
        used = nvrtc.usage(log)
        assert used.keys() == launch.declarations(launch.source(module)).keys()
        allowed = 8 if (module, sm) == ("encoder", 120) else 0  # see launch.options
        assert max(map(int, re.findall(r"(\d+) bytes spill", log))) <= allowed, (module, used)
        for name, (registers, shared, _) in used.items():
            assert shared <= 48 << 10
            assert registers * launch.BLOCK_THREADS[name] <= 65536


@emulated
@pytest.mark.parametrize("order", [1, 2, 3])
def test_any_order_of_threads_gives_the_same_results(order, monkeypatch):
    monkeypatch.setattr(stand_in.state, "order", order)
    with cuda_device(self_check=True):
        assert gpu.obstacle() is None


@emulated
def test_the_emulator_catches_a_missing_barrier(monkeypatch, recompiled, caplog):
    whole = launch.source

    def without_barrier(module):
        broken, count = re.subn(r"(body\(i\);\s*)sync\(\);", r"\1", whole(module))
        assert count or module == "colour"
        return broken

    monkeypatch.setattr(launch, "source", without_barrier)
    monkeypatch.setattr(stand_in.state, "flags", ["-O0", "-D__CUDA_ARCH__=860"])
    monkeypatch.setattr(gpu, "_announce", cache(gpu._announce.__wrapped__))
    with cuda_device(self_check=True):
        monkeypatch.setattr(gpu, "_find_obstacle", cache(gpu._find_obstacle))
        assert "self-check" in gpu.obstacle()
        assert [Encoder().backend, Encoder().backend] == ["cpu", "cpu"]
        monkeypatch.undo()
    assert caplog.text.count("running on the CPU") == 1


def test_the_kernels_are_clean_under_sanitizers():
    """This run also takes the code for cards before compute capability 8."""
    script = (
        "from tests.cuda import stand_in; stand_in.install();"
        "stand_in.state.flags = ['-O1', '-fsanitize=address,undefined', '-fno-sanitize-recover=all'];"
        "from sparsecast_kernels import gpu; print(gpu.obstacle())"
    )
    runtimes = [
        subprocess.check_output(
            [program("g++"), f"-print-file-name=lib{name}.so"], text=True
        ).strip()
        for name in ("asan", "stdc++")
    ]
    environment = os.environ | {"LD_PRELOAD": " ".join(runtimes), "ASAN_OPTIONS": "detect_leaks=0"}
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert result.stdout == "None\n", result.stderr


@pytest.mark.parametrize(
    "stage",
    [
        "search",
        "refine_merge",
        "merge_superblocks",
        "code_inter",
        "code_intra",
        "deblock",
        "loop_filter",
    ],
)
def test_the_self_check_notices_a_stage_that_does_nothing_in_predicted_frames(monkeypatch, stage):
    def run_in_key_frames(workspace, *arguments, **keywords):
        if workspace._fc.key:
            working(workspace, *arguments, **keywords)

    expected, working = self_check.results(CpuBackend()), getattr(CpuWorkspace, stage)
    assert self_check.results(CpuBackend()) == expected
    monkeypatch.setattr(CpuWorkspace, stage, run_in_key_frames)
    assert self_check.results(CpuBackend()) != expected


def test_arrays_on_the_gpu_are_taken_as_they_are(cuda):
    import cupy

    pixels = [frame.to_rgb() for frame in clip(2, 35, 21)]
    for backend in ("cuda", "cpu"):
        assert packets_of(map(cupy.asarray, pixels), backend=backend) == packets_of(pixels)
    signals = np.random.default_rng(0).standard_normal((9, 6), np.float32)
    on_gpu = omp(cupy.asarray(signals), cupy.asarray(signals[:7]), 3, backend="cuda")
    assert all(map(np.array_equal, on_gpu, omp(signals, signals[:7], 3, backend="cpu")))
    with pytest.raises(TypeError, match="uint8"):
        Encoder(backend="cuda").encode(cupy.asarray(signals))


@emulated
def test_a_predicted_frame_takes_sixteen_launches_and_one_wait(cuda):
    frames, encoder = clip(3), Encoder(backend="cuda")
    for frame in frames:
        stand_in.state.launches, stand_in.state.waits = [], 0
        encoder.encode(frame)
    assert (len(stand_in.state.launches), stand_in.state.waits) == (16, 1)


def test_streams_share_one_copy_of_a_dictionary(cuda):
    encoders = [Encoder(backend="cuda") for _ in range(2)]
    for encoder in encoders:
        encoder.encode(clip(1, 16, 16)[0])
    assert len({encoder._stream.frame_coder.workspace._fc.grams for encoder in encoders}) == 1


@emulated
def test_a_gpu_error_moves_the_stream_to_the_cpu(cuda, monkeypatch, caplog):
    frames, encoder, decoder = clip(4), Encoder(backend="cuda"), Decoder()
    packets = [encoder.encode(frame) for frame in frames[:2]]
    monkeypatch.setattr(stand_in.state, "fail", True)
    packets += [encoder.encode(frame) for frame in frames[2:]]
    assert [packet.key for packet in packets] == [True, False, True, False]
    assert same(list(map(decoder.decode, packets))[-1], encoder.reconstruction())
    assert encoder.backend == "cpu"
    assert "cudaErrorLaunchFailure" in caplog.text


def test_training_and_bench_run_on_it(cuda):
    excerpts = [clip(2, 32, 16)]
    trained = [
        training.train(excerpts, rounds=1, steps=1, backend=name).id for name in ("cuda", "cpu")
    ]
    assert trained[0] == trained[1]
    assert codec.profile(codec.Clip(excerpts[0], 30), backend="cuda")["intra_ms"] > 0


def test_the_launcher_refuses_wrong_arrays():
    for array in (np.zeros(4, np.int32), np.zeros(8, np.uint32)[::2]):
        with pytest.raises(TypeError, match="contiguous array of that type"):
            launch._argument(array, "u32*")


def test_without_cupy_the_error_gives_the_install_command(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(gpu, "_find_obstacle", gpu._find_obstacle.__wrapped__)
    with pytest.raises(BackendError, match=r"not installed; pip install 'sparsecast\[cuda12\]'"):
        Encoder(backend="cuda")
    with caplog.at_level(logging.INFO):
        assert Encoder(backend="auto").backend == "cpu"


def test_doctor_reports_the_self_check():
    lines = dict(line.split(":", 1) for line in run("doctor").stdout.splitlines())
    assert lines["gpu self check"].strip() == (gpu.obstacle() or "passed")
    assert {"vector level", "cupy", "cuda driver", "gpu"} <= lines.keys()
