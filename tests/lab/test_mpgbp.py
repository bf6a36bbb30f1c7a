import numpy as np
import pytest

from sparsecast.metrics import psnr
from sparsecast_tools.lab import mpgbp
from sparsecast_tools.lab.mpgbp import atoms, motion
from sparsecast_tools.lab.mpgbp.profiles import GABOR
from sparsecast_tools.lab.mpgbp.pursuit import SCALE, Pursuit, Step
from tests.support import clip, picture

PLANES = [frame.planes[0] for frame in clip(5, 50, 35)]


@pytest.mark.parametrize(
    ("name", "count"), {"NZ": 400, "RO": 5265, "RS": 7912, "MEYER": 24617, "GR": 8090}.items()
)
def test_a_dictionary_has_the_published_number_of_unit_atoms(name, count):
    shelf = atoms.dictionary(name)
    energies = np.add.reduceat(shelf.taps["value"].astype(float) ** 2, shelf.starts[:-1])
    assert len(energies) == count
    assert np.abs(np.sqrt(energies) / atoms.UNIT - 1).max() < 1e-3


def test_the_published_gabor_values():
    for number, published in (
        (1, [0.1701, 0.4847, 0.6872, 0.4847, 0.1701]),
        (9, [0.7071, 0, -0.7071]),
    ):
        samples = GABOR[number](np.arange(len(published)) - len(published) // 2)
        assert samples / np.linalg.norm(samples) == pytest.approx(published, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "atom", "exhaustive"), [("NZ", 64, False), ("GR", 1500, False), ("GR", 1500, True)]
)
def test_a_planted_atom_is_found_at_its_pixel_and_bit_plane(name, atom, exhaustive):
    shelf, plane = atoms.dictionary(name), np.zeros((48 + 2 * atoms.REACH,) * 2)
    shelf.add(atom, -300 / atoms.UNIT, plane, 21, 27)
    residual = plane[atoms.REACH : -atoms.REACH, atoms.REACH : -atoms.REACH]
    step = Pursuit(residual, shelf, 0.56, exhaustive).step()
    assert (*step.term[:3], step.term.negative) == (21, 27, atom, True)
    assert 0.56 * 300 < SCALE * 0.56**step.term.exponent <= 300
    assert step.cosine == pytest.approx(1, abs=1e-3)


def test_motion_finds_a_shift_and_compensation_undoes_it():
    pixels = picture(80, 80)
    reference, plane = pixels[8:72, 8:72], pixels[5:69, 10:74]
    vectors = motion.estimate(plane, reference)
    assert (vectors[1:-1, 1:-1] == (-6, 4)).all()
    assert np.array_equal(motion.compensate(reference, vectors)[24:40, 24:40], plane[24:40, 24:40])


@pytest.mark.parametrize(("name", "alpha"), [("NZ", 0.56), ("NZ", 0.1), ("NZ", 0.95), ("RS", 0.56)])
def test_the_budget_is_met_and_the_decoder_agrees(name, alpha):
    packets, pictures, _ = zip(*mpgbp.encode(PLANES, 900, name, alpha), strict=True)
    assert 896 <= sum(map(len, packets)) <= 900
    assert all(map(np.array_equal, pictures, list(mpgbp.decode(packets))))
    assert psnr(PLANES[-1], pictures[-1]) > psnr(PLANES[-1], pictures[0]) + 5


def test_a_still_scene_is_not_padded():
    flat = [np.full((16, 16), 128, np.uint8)] * 3
    assert [len(packet) < 9 for packet, *_ in mpgbp.encode(flat, 3000, "NZ")] == [False, True, True]


def test_the_mean_angle_follows_the_published_example():
    assert mpgbp.angles([Step(None, 0.5, 0.9927)], 0.56) == pytest.approx((60, 82.29), abs=0.02)
