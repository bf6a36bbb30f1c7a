import hashlib

import numpy as np
import pytest

import sparsecast
from sparsecast import Decoder, Dictionary, Packet
from sparsecast.dictionary import find_shipped
from sparsecast_kernels import layout
from sparsecast_tools.lab import still
from tests.vectors import FOLDER, STILLS, digest, table, vectors

each_vector = pytest.mark.parametrize(
    "vector", list(vectors()), ids=lambda vector: vector.path.name
)


@each_vector
def test_native_decoders(vector, backend):
    with sparsecast.open(vector.path, backend=backend) as reader:
        assert list(map(digest, reader)) == vector.hashes


def symbols_in(vector):
    """Counted while the reference decoder is checked."""
    decoder, seen = (
        Decoder("reference", dictionaries=[vector.dictionary]),
        np.zeros((layout.CONTEXTS, 16), np.uint32),
    )
    for packet, expected in zip(vector.packets, vector.hashes, strict=True):
        assert digest(decoder.decode(packet)) == expected
        decoder._stream[1].workspace.count_symbols(seen)
    return seen


def test_the_reference_decoder_and_that_version_1_uses_every_tool():
    seen = symbols_in(next(vectors()))
    assert seen[: layout.KEY_MODE_CONTEXT].sum(0)[:14].all()
    assert seen[layout.QUARTER_CONTEXT : layout.DELTA_CONTEXT].sum(0)[:4].all()
    assert seen[layout.LUMA_MODE_CONTEXT : layout.CHROMA_MODE_CONTEXT].sum(0).all()
    assert seen[layout.BANK_CONTEXT : layout.GAP_CONTEXT].reshape(5, 16, 16).sum(1)[:, :2].all()
    assert seen[layout.LEVEL_CONTEXT :].sum(0).all()


def test_the_reference_decoder_and_that_version_2_uses_every_new_tool():
    _, vector, _ = vectors()
    seen = symbols_in(vector)
    steps = seen[layout.STEP_CONTEXT : layout.GAIN_CONTEXT]
    assert steps.sum(0).all() and steps.sum(1).all()
    assert seen[layout.GAIN_CONTEXT : layout.FORMAT_2_CONTEXTS, 1:].sum(1).all()
    headers = [Packet.parse(packet).header for packet in vector.packets]
    assert {header.distance for header in headers} == {0, 1, 2, 3, 4}
    assert any(header.side_data for header in headers)
    assert any(header.distance and not header.step_code for header in headers)
    assert any(header.sequence.geometry.slices > 1 for header in headers if header.sequence)


def test_the_reference_decoder_and_that_version_3_uses_every_new_tool():
    *_, vector = vectors()
    seen = symbols_in(vector)
    by_size = seen[layout.MOTION_CONTEXT : layout.NODE_DELTA_CONTEXT].reshape(3, -1, 16).sum(1)
    assert by_size[0, :9].all() and by_size[:, [0, 1, 3, 5]].all() and by_size[1, 8]
    residuals = seen[layout.RESIDUAL_CONTEXT : layout.MOTION_CONTEXT, :2]
    assert residuals.reshape(9, 5, -1).sum((0, 2)).all()
    assert seen[layout.QUARTER_CONTEXT : layout.DELTA_CONTEXT, 8].any()
    assert seen[layout.TIER_CONTEXT : layout.RESIDUAL_CONTEXT].sum(0)[:3].all()
    coarse = seen[layout.COARSE_CODED_CONTEXT : layout.COARSE_STEP_CONTEXT, 1]
    assert coarse.reshape(3, 2, 4).sum(0).all()
    decoder, lit = Decoder(dictionaries=[vector.dictionary]), np.zeros(15, bool)
    for packet in vector.packets:
        decoder.decode(packet)
        light = decoder._stream[1].workspace.stages.params.light
        lit |= np.frombuffer(bytes(light), np.int16)[:15] != 0
    assert lit.all()
    headers = [Packet.parse(packet).header for packet in vector.packets]
    assert {header.from_scene for header in headers if header.sequence} == {False, True}
    assert any(
        h.sequence.slice_rows % 2 and h.sequence.geometry.slices > 1 for h in headers if h.sequence
    )


def test_an_old_dictionary_is_always_completed_alike():
    """Streams of format 3 name the result."""
    completed = Dictionary.load(FOLDER / "version1.spd").for_version(3)
    assert completed.id == table("completed")["version1.spd"]


def test_the_dictionary_file_decodes_bare_packets():
    vector, decoder = next(vectors()), Decoder(dictionaries=[FOLDER / "version1.spd"])
    assert [digest(decoder.decode(packet)) for packet in vector.packets] == vector.hashes


@pytest.mark.parametrize(
    ("name", "released"), [*table("shipped").items(), *table("shipped2").items()]
)
def test_released_dictionaries_stay_shipped(name, released):
    """Bare packets and still pictures name them by id, and programs by name."""
    assert find_shipped(released).id == released
    assert find_shipped(Dictionary.load(name).id)


@pytest.mark.parametrize(("name", "expected"), table("stills").items())
def test_still_pictures(level, name, expected):
    pixels = still.decode((STILLS / name).read_bytes())
    assert (
        hashlib.sha256(str(pixels.shape).encode() + pixels.tobytes()).hexdigest()[:16] == expected
    )
