import numpy as np
import pytest

from sparsecast.metrics import psnr
from sparsecast.training.starts import fast_ica
from sparsecast_tools.lab import ica
from sparsecast_tools.lab.ica import bases
from sparsecast_tools.lab.ica.selection import select
from sparsecast_tools.lab.ica.syntax import lloyd_max
from sparsecast_tools.lab.planes import tiles_of
from tests.support import picture


def refit(blocks, functions):
    weights = np.linalg.lstsq(functions.T, blocks.T)[0].T
    return ((blocks - weights @ functions) ** 2).sum(), weights


@pytest.mark.parametrize("shared", [False, True])
def test_selection_is_the_published_greedy_search(shared):
    blocks, basis = tiles_of(picture(24, 16), 8).astype(float), bases.shipped()["ica"]
    terms, functions = select(blocks, basis, 5, shared=shared), basis / bases.UNIT
    for members in [list(range(6))] if shared else [[i] for i in range(6)]:
        chosen = []
        for _ in range(5):
            unused = set(range(64)) - set(chosen)
            chosen.append(
                min(unused, key=lambda k: refit(blocks[members], functions[[*chosen, k]])[0])
            )
        assert (terms.functions[members] == chosen).all()
        assert terms.weights[members] == pytest.approx(refit(blocks[members], functions[chosen])[1])


def test_lloyd_max_finds_the_textbook_levels_of_a_gaussian():
    values = np.random.default_rng(0).normal(size=200_000)
    assert lloyd_max(values, 4) == pytest.approx([-1.510, -0.453, 0.453, 1.510], abs=0.02)


def test_fast_ica_finds_the_functions_that_were_mixed():
    random = np.random.default_rng(0)
    mixing = random.normal(size=(64, 64)) + 9 * np.eye(64)
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    sources = random.normal(size=(20_000, 64)) * (random.random((20_000, 64)) < 0.1)
    assert np.abs(fast_ica(sources @ mixing, random, 30) @ mixing.T).max(axis=0).min() > 0.95


@pytest.mark.parametrize("name", ["ica", "pca", "dct"])
def test_six_functions_beat_four_and_a_choice_for_each_block_beats_one_for_all(name):
    pixels, basis = picture(), bases.shipped()[name]
    assert np.linalg.norm(basis, axis=1) == pytest.approx(bases.UNIT, rel=1e-3)
    qualities = [
        psnr(pixels, ica.decode(ica.encode_fixed(pixels, basis, *rule), [pixels.shape], basis)[0])
        for rule in ((4, True), (4, False), (6, False))
    ]
    assert 20 < qualities[0] < qualities[1] < qualities[2]


def test_a_training_picture_must_hold_a_block():
    with pytest.raises(ValueError, match="at least 8 pixels"):
        bases.train([picture(7, 20)])
