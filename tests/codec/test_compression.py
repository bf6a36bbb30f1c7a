import json

import pytest

from sparsecast_kernels.driver import presets
from tests.codec.compression import CASES, PINNED, holds, measure

EXPECTED = json.loads(PINNED.read_text())
USUAL = "realtime omp layers=3 qp", "realtime omp layers=3 bitrate"


@pytest.mark.parametrize("case", CASES)
def test_size_and_psnr_are_as_pinned(case):
    measured = measure(**CASES[case])
    advice = f"{measured}; if that is meant, run python -m tests.codec.compression"
    assert holds(measured, EXPECTED[case]), advice


@pytest.mark.parametrize(
    "off",
    [
        {"banks": 1},
        {"pursuits": 1},
        {"gradient_steps": 0},
        {"split_cost": 10**6},
        {"wide_search_cost": 10**6},
        {"intra_margin": 0},
        {"intra_trials": 0},
        {"filter_groups": 0},
        {"merge_passes": 0},
        {"superblocks": 0},
    ],
    ids=lambda off: next(iter(off)),
)
def test_the_pins_notice_a_tool_that_is_switched_off(monkeypatch, off):
    ((name, value),) = off.items()
    for speed in presets()["realtime"].speeds:
        monkeypatch.setattr(speed, name, value)
    assert not all(holds(measure(**CASES[case]), EXPECTED[case]) for case in USUAL)
