"""The kernels under NVRTC: what they spill, and how many warps fit a multiprocessor."""

import os

import pytest

from sparsecast_kernels.cuda import modules
from tests.cuda import nvrtc

pytestmark = pytest.mark.cuda


@pytest.mark.parametrize(
    ("sm", "release"), [(61, 12), (86, 12), (120, 12), (75, 13), (86, 13), (120, 13)]
)
def test_every_kernel_compiles_and_fits(sm, release):
    if not (nvrtc.FOLDERS[release].is_dir() or os.environ.get("CI")):
        pytest.skip(f"`make test` installs NVRTC {release}")
    used = nvrtc.usage(sm, release)
    assert used.keys() == modules.BLOCK_THREADS.keys()
    for name, kernel in used.items():
        assert kernel["spilled"] == 0, name
        assert kernel["shared"] <= 48 << 10
        assert kernel["registers"] * modules.BLOCK_THREADS[name] <= 65536
    if sm == 86:
        assert nvrtc.resident_warps_on_sm_86("code_inter", used["code_inter"]) >= 16
        assert nvrtc.resident_warps_on_sm_86("solve", used["solve"]) >= 24


def test_the_occupancy_arithmetic_knows_each_limit():
    def warps(registers, shared):
        return nvrtc.resident_warps_on_sm_86("solve", {"registers": registers, "shared": shared})

    assert [warps(32, 0), warps(80, 0), warps(81, 0), warps(32, 33232)] == [48, 24, 20, 8]
