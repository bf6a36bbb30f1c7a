"""The check that a GPU must pass before it is trusted, and the emulator that stands in for one."""

import ctypes
import logging
import os
import re
import subprocess
import sys
from functools import cache

import pytest

from sparsecast import BackendError, Encoder
from sparsecast_kernels import gpu, self_check
from sparsecast_kernels.cpu import CpuBackend
from sparsecast_kernels.cuda import modules
from sparsecast_kernels.layout import Stage
from sparsecast_kernels.library import kernels
from sparsecast_kernels.records import StagesRecord
from sparsecast_tools import gpu_report
from tests.conftest import HAS_GPU
from tests.cuda import nvrtc
from tests.cuda.mock_driver import state
from tests.support import ROOT, clip, program, run

pytestmark = pytest.mark.cuda
emulated = pytest.mark.skipif(HAS_GPU, reason="this test drives the emulator")
check_device = gpu._check_device.__wrapped__


@pytest.fixture
def checked(cuda, monkeypatch):
    """The self-check really runs, on its smallest frame."""
    monkeypatch.setattr(gpu, "_check_device", cache(check_device))
    monkeypatch.setattr(gpu, "_CHECK_SECONDS", 0)
    monkeypatch.setattr(gpu, "_announce", cache(gpu._announce.__wrapped__))


@emulated
@pytest.mark.parametrize("order", [1, 2, 3])
def test_every_kernel_gives_the_same_results_in_any_order_of_threads(checked, order, monkeypatch):
    monkeypatch.setattr(state, "order", order)
    state.kernels.clear()
    assert gpu.obstacle() is None
    assert set(state.kernels) == modules.BLOCK_THREADS.keys()


def test_a_quick_device_is_checked_on_larger_frames(checked, monkeypatch):
    monkeypatch.setattr(gpu, "_CHECK_SECONDS", 1e9)
    monkeypatch.setattr(self_check, "SIZES", self_check.SIZES[: 3 if HAS_GPU else 2])
    found = gpu.verdict()
    assert (found.obstacle, found.checked_size) == (None, self_check.SIZES[-1])
    assert 0 < found.fewest_blocks <= 3600


def without_a_barrier(code):
    """Only in the search, so that the other modules need no new build."""
    broken, count = re.subn(r"(body\(i\);\s*)sync\(\);", r"\1", code)
    assert count
    return broken if "void mark_still(" in code else code


def with_a_wrong_filter(code):
    return code.replace("p[4] -= delta;", "p[4] += delta;")


@emulated
def test_a_missing_barrier_is_caught_and_the_cpu_takes_over(checked, monkeypatch, caplog):
    monkeypatch.setattr(state, "edit", without_a_barrier)
    assert "self-check" in gpu.obstacle()
    assert [Encoder().backend, Encoder().backend] == ["cpu", "cpu"]
    assert caplog.text.count("running on the CPU") == 1


@emulated
def test_a_wrong_result_is_traced_to_its_step(checked, monkeypatch):
    monkeypatch.setattr(state, "edit", with_a_wrong_filter)
    assert "differ in deblock" in gpu.obstacle()
    rows = gpu_report.report(clip(2))["steps"]
    assert next(row["step"] for row in rows if row["matches_cpu"] == "no") == "deblock"


@emulated
def test_the_kernels_are_clean_under_sanitizers(cuda):
    """This run also takes the code for cards before compute capability 8."""
    script = (
        "from tests.cuda import mock_driver as mock;"
        "mock.state.flags = ('-O0', '-fsanitize=address,undefined', '-fno-sanitize-recover=all');"
        "mock.install(); mock.compile_modules();"
        "from sparsecast_kernels import gpu; gpu._CHECK_SECONDS = 0; print(gpu.obstacle())"
    )
    runtimes = [
        subprocess.check_output([program("g++"), f"-print-file-name=lib{name}.so"], text=True)
        for name in ("asan", "stdc++")
    ]
    preload = " ".join(map(str.strip, runtimes))
    environment = os.environ | {"LD_PRELOAD": preload, "ASAN_OPTIONS": "detect_leaks=0"}
    environment["LD_LIBRARY_PATH"] = str(nvrtc.FOLDERS[12])  # ASan hides NVRTC's own search path
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert result.stdout == "None\n", result.stderr


@pytest.mark.parametrize(
    "stage",
    [
        Stage.SEARCH,
        Stage.REFINE_MERGE,
        Stage.MERGE_SUPERBLOCKS,
        Stage.ESTIMATE_SIZE,
        Stage.CODE_INTER,
        Stage.CODE_INTRA,
        Stage.DEBLOCK,
        Stage.APPLY_LOOP_FILTER,
    ],
    ids=lambda stage: stage.name,
)
def test_the_self_check_notices_a_stage_that_does_nothing_in_predicted_frames(stage):
    @ctypes.CFUNCTYPE(None, ctypes.c_void_p)
    def runner(address):
        stages = StagesRecord.from_address(address)
        if stages.stage != stage or stages.params.key:
            kernels().sc_run_encoder_stage(address)
        stages.failed = False

    class Lazy(CpuBackend):
        def workspace(self, geometry, tables):
            workspace = super().workspace(geometry, tables)
            workspace.stages.runner = ctypes.cast(runner, ctypes.c_void_p)
            return workspace

    assert not any(self_check.differences(CpuBackend(), self_check.SIZES[0]).values())
    assert any(self_check.differences(Lazy(), self_check.SIZES[0]).values())


def test_auto_keeps_small_frames_on_the_cpu(cuda, monkeypatch):
    monkeypatch.setattr(gpu, "_check_device", lambda device: gpu.Verdict(fewest_blocks=12))
    encoders = Encoder(), Encoder(backend="cuda")
    used = []
    for frame in clip(1, 48, 48) + clip(2, 64, 48) + clip(1, 48, 48):
        assert encoders[0].encode(frame) == encoders[1].encode(frame)
        used.append([encoder.backend for encoder in encoders])
    assert used == [["cpu", "cuda"], ["cuda", "cuda"], ["cuda", "cuda"], ["cpu", "cuda"]]


def test_the_report_checks_and_times_every_kernel(checked):
    report = gpu_report.report(clip(3))
    assert {row["matches_cpu"] for row in report["steps"]} == {"yes"}
    assert {row["kernel"] for row in report["kernels"]} == modules.BLOCK_THREADS.keys() - {
        "prepare"
    }
    assert all(row["ms"] > 0 for row in report["kernels"])
    assert {"cuda", "cpu"} <= {row["encoder"] for row in report["encoders"] if row["fps"] > 0}


@pytest.mark.skipif(HAS_GPU, reason="CuPy is installed")
def test_without_cupy_the_errors_give_the_install_command(monkeypatch):
    result = run("doctor", "--gpu")
    assert result.returncode == 1
    assert "pip install 'sparsecast[cuda12]'" in result.stdout
    monkeypatch.setattr(gpu, "_find_cuda", lambda: gpu.Verdict("no CuPy", logging.INFO))
    with pytest.raises(BackendError, match="cannot run: no CuPy"):
        Encoder(backend="cuda")
    assert Encoder(backend="auto").backend == "cpu"


def test_doctor_reports_the_self_check():
    lines = dict(line.split(":", 1) for line in run("doctor").stdout.splitlines())
    assert (lines["gpu self check"].strip() == "passed") == HAS_GPU
    assert {"vector level", "cupy", "cuda driver", "gpu"} <= lines.keys()
