import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsecast.metrics import psnr
from sparsecast_tools.lab.patch_omp import PRESETS, Decoder, Encoder, packet
from sparsecast_tools.lab.patch_omp.learning import learn
from tests.support import picture

PIXELS = picture(37, 27, colour=True)
ATOMS = learn([PIXELS], *PRESETS["realtime-quality"])


def test_the_published_stream():
    atoms = np.array([[1, 5, 7], [12, 0, 0], [3, 15, 0]])
    values = np.array([[45.0, 8, 189], [36, 0, 0], [32, 114, 0]])
    data = gzip.decompress(packet.pack(packet.Terms(atoms, values, np.ones(3, bool)), 8))
    assert list(data[-14:-6]) == [7, 1, 5, 12, 0, 15, 3, 0]
    assert list(data[-6:]) == [round(255 * (v - 8) / 181) for v in (189, 45, 8, 36, 114, 32)]


@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1, 253, 254, 600]), st.integers(0, 3)), min_size=1, max_size=6
    )
)
def test_runs_of_skipped_and_short_patches_round_trip(runs):
    sent = np.array(
        [each for skipped, _ in runs for each in [False] * skipped + [True]] + [False] * runs[0][0]
    )
    atoms = np.array([[253, 1, 9][:count] + [0] * (3 - count) for _, count in runs])
    terms = packet.Terms(atoms, np.array([300.0, -20, 1]) * (atoms > 0), sent)
    found = packet.unpack(packet.pack(terms, 16), len(sent), 3)
    assert np.array_equal(found.atoms, atoms) and np.array_equal(found.sent, sent)
    assert found.values == pytest.approx(terms.values, abs=0.01)


def test_one_encode_serves_every_sparsity_on_every_backend(backend):
    solved, qualities = Encoder(ATOMS, 4, PIXELS.shape, backend).solve(PIXELS), []
    for sparsity in range(1, 5):
        alone = Encoder(ATOMS, sparsity, PIXELS.shape, "reference")
        expected = Decoder(alone.head).decode(alone.solve(PIXELS).packet(depth=16))
        decoded = Decoder(alone.head).decode(solved.packet(sparsity, 16))
        assert np.abs(decoded.astype(int) - expected).max() <= 1
        qualities.append(psnr(PIXELS, decoded))
    assert qualities == sorted(set(qualities))


def test_only_changed_patches_are_sent():
    encoder, changed = Encoder(ATOMS, 4, PIXELS.shape, "cpu"), PIXELS.copy()
    changed[5, 5] ^= 255
    solved = [encoder.solve(pixels) for pixels in (PIXELS, PIXELS, changed)]
    assert [each.terms.sent.sum() for each in solved] == [70, 0, 1]
    first, second, third = map(Decoder(encoder.head).decode, [each.packet() for each in solved])
    assert np.array_equal(first, second)
    assert {(y // 4, x // 4) for y, x, _ in np.argwhere(third != second)} == {(1, 1)}


@pytest.mark.parametrize("preset", PRESETS.values(), ids=PRESETS)
def test_each_preset_at_both_depths(preset):
    encoder = Encoder(learn([PIXELS], *preset), preset.sparsity, PIXELS.shape, "cpu")
    packets = [(solved := encoder.solve(PIXELS)).packet(), solved.packet(depth=16)]
    coarse, fine = (psnr(PIXELS, Decoder(encoder.head).decode(data)) for data in packets)
    assert 20 < coarse < fine and len(packets[0]) < len(packets[1])


def test_mistakes_are_named():
    encoder = Encoder(ATOMS, 4, PIXELS.shape, "cpu")
    with pytest.raises(ValueError, match="have shape"):
        encoder.solve(PIXELS[1:])
    with pytest.raises(ValueError, match="q must be a whole number from 1 to 4"):
        encoder.solve(PIXELS).packet(5)
    with pytest.raises(ValueError, match="8 or 16 bits"):
        encoder.solve(PIXELS).packet(depth=12)
