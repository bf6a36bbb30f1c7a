import numpy as np
import pytest

from sparsecast import Decoder, Dictionary, DictionaryError, Encoder, training
from sparsecast.dictionary import shipped_ids
from sparsecast.metrics import bd_rate, psnr, quality, ssim, wprd
from sparsecast.training.excerpts import pick_excerpts
from tests.support import clip, custom_dictionary, packets_of, picture


def test_the_shipped_dictionaries_are_small_and_named_by_content():
    assert set(shipped_ids().values()) >= {
        "default",
        "dct",
        "indoor",
        "surveillance",
        "sports",
        "nature",
        "cartoon",
    }
    for name, title in shipped_ids().items():
        assert Dictionary.load(title).id == name
        assert len(bytes(Dictionary.load(title))) < 256_000


def test_the_default_banks_need_real_pursuit():
    assert np.abs(Dictionary.load("default").tables.search.grams[1:16] - np.eye(64)).max() > 0.1


def test_a_file_round_trips(tmp_path):
    (tmp_path / "é x.spd").write_bytes(bytes(custom_dictionary()))
    assert Dictionary.load(tmp_path / "é x.spd").id == custom_dictionary().id
    encoder = Encoder(dictionary=tmp_path / "é x.spd")
    assert Decoder().decode(encoder.encode(clip(1)[0])).width == 64


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda d: d[:-9], "cut short"),
        (lambda d: d[:8] + b"\0" + d[9:], "damaged"),
        (lambda d: d[:6] + b"\4" + d[7:], "version 4"),
        (lambda d: b"\x80\x04pickle", "not a sparsecast"),
    ],
)
def test_a_bad_file_is_refused(spoil, cause):
    with pytest.raises(DictionaryError, match=cause):
        Dictionary.from_bytes(spoil(bytes(custom_dictionary())))


def test_atoms_and_tables_are_validated():
    good = custom_dictionary()
    with pytest.raises(DictionaryError, match="unit length"):
        Dictionary(
            [np.concatenate([banks[:1], 2 * banks[1:]]) for banks in good.banks],
            good.cdfs,
            good.atom_rates,
        )
    with pytest.raises(DictionaryError, match="rise"):
        Dictionary(good.banks, good.cdfs[:, ::-1], good.atom_rates)


def test_training_is_reproducible_and_gains_on_unseen_frames():
    frames = clip(40, 192, 128, speed=5)
    excerpts = [frames[:10], frames[10:20], frames[20:30]]
    trained = training.train(excerpts, rounds=1, steps=2)
    assert trained.id == training.train(excerpts, rounds=1, steps=2, threads=2).id
    assert training.gain(trained, [frames[30:]]) > 0.5


@pytest.mark.parametrize("start", [*training.starts.STARTS, "none"])
def test_every_start_gives_a_dictionary_that_codes(start):
    frames = clip(3, 96, 64)
    dictionary = training.train([frames], start, rounds=1, steps=0)
    assert len(dictionary.banks[0]) == (1 if start == "none" else 16)
    decoded = map(
        Decoder(dictionaries=[dictionary]).decode, packets_of(frames, dictionary=dictionary)
    )
    assert min(map(quality, frames, decoded)) > 30


def test_excerpts_stay_within_their_budget():
    (frame,) = clip(1, 10, 10)
    runs = pick_excerpts((frame.at(i) for i in range(3200)), 8000, np.random.default_rng(0))
    assert sum(map(len, runs)) == 80
    assert runs[-1][0].timestamp > 1000


def test_metrics_have_their_known_values():
    flat = np.full((32, 32), 100, np.uint8)
    assert psnr(flat, flat + 10) == pytest.approx(28.1308, abs=1e-4)
    assert ssim(flat, flat + 10) == pytest.approx(22006.5025 / 22106.5025)
    assert wprd(flat, flat + 10) == pytest.approx(100 * 2.6 * 0.0192 * 0.1)
    assert bd_rate([(100, 30), (400, 40)], [(100, 35), (400, 45)]) == pytest.approx(-50)


def test_ssim_agrees_with_its_definition_on_a_textured_picture():
    a = picture(40, 30).astype(float)
    b = (0.7 * a + np.random.default_rng(0).normal(30, 9, a.shape)).round().clip(0, 255)
    taps = np.exp(-(np.arange(-5, 6) ** 2) / (2 * 1.5**2))
    weights, scores = np.outer(taps, taps).ravel(), []
    for y, x in np.ndindex(20, 30):
        pair = np.array([plane[y : y + 11, x : x + 11].ravel() for plane in (a, b)])
        (p, q), spread = np.average(pair, 1, weights), np.cov(pair, aweights=weights, ddof=0)
        luminance = (2 * p * q + 2.55**2) / (p * p + q * q + 2.55**2)
        scores.append(luminance * (2 * spread[0, 1] + 7.65**2) / (np.trace(spread) + 7.65**2))
    assert ssim(a.astype(np.uint8), b.astype(np.uint8)) == pytest.approx(np.mean(scores))
    assert np.mean(scores) < 0.9


@pytest.mark.parametrize(("period", "sensitivity"), [(32, 0.3170), (4, 0.9808), (2, 0.6908)])
@pytest.mark.parametrize("turns", [0, 1])
def test_wprd_weighs_a_grating_by_the_eyes_sensitivity(period, sensitivity, turns):
    """At 32 pixels a degree, these are 1, 8 and 16 cycles a degree on Mannos and Sakrison's curve."""
    flat = np.full((32, 64), 100, np.uint8)
    grating = np.tile(np.rint(80 * np.cos(2 * np.pi * np.arange(64) / period)), (32, 1))
    pictures = np.rot90(flat, turns), np.rot90((flat + grating).astype(np.uint8), turns)
    assert wprd(*pictures) == pytest.approx(sensitivity * grating.std(), rel=0.01)
