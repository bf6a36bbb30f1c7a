import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsecast.metrics import psnr
from sparsecast_tools.lab import still
from sparsecast_tools.lab.subband.banks import BANKS, EXTENSIONS
from sparsecast_tools.lab.subband.pyramid import analyse, compaction_gains, synthesise
from sparsecast_tools.lab.subband.quantiser import SHARES, allocate, quantise
from tests.support import picture

each_bank = pytest.mark.parametrize("bank", BANKS)
each_extension = pytest.mark.parametrize("extension", EXTENSIONS)


@each_bank
@each_extension
@settings(max_examples=10)
@given(st.integers(1, 4), st.integers(1, 3), st.integers(1, 3))
def test_reconstruction_is_perfect(bank, extension, stages, rows, columns):
    plane = np.random.default_rng(stages).integers(256, size=(rows << stages, columns << stages))
    bands = analyse(plane, BANKS[bank], EXTENSIONS[extension], stages)
    assert len(bands) == 3 * stages + 1 and sum(band.size for band in bands) == plane.size
    assert np.abs(synthesise(bands, BANKS[bank], EXTENSIONS[extension]) - plane).max() < 1e-8


@each_bank
@each_extension
def test_the_file_names_its_bank_and_extension(bank, extension):
    data = still.encode(picture(), "subband", 4, bank=bank, extension=extension)
    assert psnr(picture(), still.decode(data)) > 35


def test_the_9_7_taps_are_the_published_ones():
    taps = np.sqrt(2) * np.array([*BANKS["9/7"].low_pass, *BANKS["9/7"].high_pass])
    published = [
        0.852699,
        0.377402,
        -0.110624,
        -0.023849,
        0.037828,
        0.788486,
        -0.418092,
        -0.040689,
        0.064539,
    ]
    assert taps == pytest.approx(published, abs=1e-6)


def test_a_median_passes_over_a_line_that_the_mean_smears():
    plane = np.zeros((8, 16))
    plane[:, 7] = 100
    details = {
        name: np.abs(BANKS[name].split(plane, "reflect")[1]).max() for name in ("med2", "med4")
    }
    assert details == {"med2": 50, "med4": 0}


def test_compaction_of_white_noise_follows_from_the_filters():
    noise = np.random.default_rng(0).normal(size=(512, 512))
    variances = np.array([1, 1.5, 1.5, 2.25])
    expected = variances.mean() / variances.prod() ** 0.25
    assert compaction_gains(noise, BANKS["med2"], "wrap", 1) == pytest.approx([expected], abs=0.003)


def test_the_allocation_meets_its_rate_with_equal_weighted_errors():
    bands = analyse(picture(), BANKS["5/3"], "reflect", 3)
    bits = allocate(bands, 1.5)
    powers = [bands[0].var(), *(np.mean(band**2) for band in bands[1:])]
    errors = 2.0 ** np.array([6, 5, 5, 4, 3, 3, 2, 1, 1, 0]) * powers / 4**bits
    assert SHARES @ bits == pytest.approx(1.5)
    assert errors == pytest.approx(errors[0])


def test_the_dead_zone_is_two_steps_wide():
    samples = np.array([[-8, -2.1, -1.9, 0, 1.9, 2.1, 8]])
    low, detail = quantise([samples, samples], np.array([1, 2]))
    assert low.values()[0].tolist() == [-8, -8, -8, 8, 8, 8, 8]
    assert detail.values()[0] == pytest.approx([-7, -3, 0, 0, 0, 3, 7])
