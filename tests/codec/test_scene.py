"""Dictionaries that hold a picture of a fixed camera's scene, and those of older formats."""

import numpy as np
import pytest

import sparsecast
from sparsecast import DecodeError, Decoder, Dictionary, DictionaryError, Encoder, Packet, training
from sparsecast.metrics import quality
from sparsecast.packet import ChainState, Header, split_slices
from sparsecast.training.scene import background_of
from tests.support import clip, fixed_camera, packets_of, relit, run, same, scene_dictionary
from tests.vectors import FOLDER

SCENE = scene_dictionary()


def key_frame(frame, dictionary):
    packet = Encoder(dictionary=dictionary, backend="cpu").encode(frame)
    return packet, quality(frame, Decoder(dictionaries=dictionary).decode(packet))


def test_the_background_leaves_out_what_moved():
    (empty,) = fixed_camera(1, first=1, speed=159)
    assert quality(empty, background_of(fixed_camera(27))) > 35


@pytest.mark.parametrize(
    "frames",
    [clip(30, speed=4), fixed_camera(4), fixed_camera(9) + fixed_camera(9, 96, 64)],
    ids=["a pan", "too few", "two sizes"],
)
def test_other_footage_has_no_background(frames):
    assert background_of(frames) is None


@pytest.mark.parametrize("light", [1, 0.7, (1.1, 0.9, 0.8)])
def test_a_key_frame_from_the_scene_is_far_smaller_in_any_light(light):
    (frame,) = relit(fixed_camera(1, first=40), [light])
    (packet, decibels), (plain, plain_decibels) = (
        key_frame(frame, dictionary) for dictionary in (SCENE, SCENE.without_scene)
    )
    assert packet.key and packet.header.from_scene
    assert len(packet) < 0.5 * len(plain) and decibels > plain_decibels - 1


@pytest.mark.parametrize(
    "frame", [fixed_camera(1, seed=1)[0], fixed_camera(1, 96, 64)[0]], ids=["moved", "resized"]
)
def test_another_picture_gets_the_plain_key_frame(frame):
    (packet, decibels), (plain, plain_decibels) = (
        key_frame(frame, dictionary) for dictionary in (SCENE, SCENE.without_scene)
    )
    assert not packet.header.from_scene
    assert (len(packet), decibels) == (len(plain), plain_decibels)


def test_every_key_frame_starts_a_stream_and_a_file_holds_the_scene(tmp_path):
    frames = fixed_camera(12)
    packets = packets_of(frames, dictionary=SCENE, keyint=6, layers=3)
    whole = list(map(Decoder(dictionaries=SCENE).decode, packets))
    assert Packet.parse(packets[6]).header.from_scene
    assert all(map(same, whole[6:], map(Decoder(dictionaries=SCENE).decode, packets[6:])))
    with sparsecast.open(tmp_path / "a.spc", "w", dictionary=SCENE) as writer:
        for frame in frames:
            writer.write(frame)
    with sparsecast.open(tmp_path / "a.spc") as reader:
        assert min(map(quality, frames, reader)) > 30


def test_a_cap_too_tight_for_any_qp_still_holds():
    frames = relit(fixed_camera(4), np.random.default_rng(0).random((4, 96, 160, 1)))
    encoder, decoder = (
        Encoder(max_frame_bytes=60, keyint=2, dictionary=SCENE),
        Decoder(dictionaries=SCENE),
    )
    for frame in frames:
        assert len(packet := encoder.encode(frame)) <= 60
        assert same(decoder.decode(packet), encoder.reconstruction())


def test_a_key_frame_that_asks_for_a_missing_scene_is_refused():
    (data,) = packets_of(clip(1))
    header, at = Header.parse(data)
    forged, _ = header._replace(from_scene=True).pack(split_slices(data, at, 1), ChainState())
    with pytest.raises(DecodeError, match="needs a scene"):
        Decoder().decode(forged)


def test_the_file_keeps_the_scene_and_older_editions_lack_it():
    assert Dictionary.from_bytes(bytes(SCENE)).scene == SCENE.scene
    assert SCENE.id != SCENE.without_scene.id
    assert not SCENE.for_version(2).scene and not SCENE.for_version(1).scene


@pytest.mark.parametrize(
    "scene", [b"junk", packets_of(clip(2))[1], packets_of(clip(1), version=2)[0]]
)
def test_a_scene_must_be_a_key_frame(scene):
    with pytest.raises(DictionaryError, match="scene"):
        Dictionary(SCENE.banks, SCENE.cdfs, SCENE.atom_rates, scene=scene)


def test_train_says_that_it_stored_the_scene_unless_it_is_told_not_to(tmp_path):
    with sparsecast.open(tmp_path / "camera.y4m", "w") as writer:
        for frame in fixed_camera(64):
            writer.write(frame)
    quick = "train", tmp_path / "camera.y4m", "--rounds", 1, "--steps", 0, "-o"
    assert "holds a picture of the scene" in run(*quick, tmp_path / "a.spd").stdout
    assert "picture" not in run(*quick, tmp_path / "b.spd", "--no-scene").stdout
    stored, plain = (Dictionary.load(tmp_path / name) for name in ("a.spd", "b.spd"))
    assert stored.scene and not plain.scene
    assert training.gain(stored, [fixed_camera(16, first=70)], against=plain) > 30


def test_training_never_passes_on_the_scene_of_its_start():
    assert not training.train([clip(8, speed=5)], start=SCENE, rounds=1, steps=0).scene


@pytest.mark.parametrize("source", ["default-v1", "default-v2", FOLDER / "version1.spd"])
def test_an_old_dictionary_encodes_format_3_for_a_decoder_that_has_only_it(source):
    old = Dictionary.from_bytes(bytes(Dictionary.load(source)))
    frames = clip(3)
    packets = packets_of(frames, dictionary=old)
    decoder = Decoder(dictionaries=[Dictionary.from_bytes(bytes(old))])
    assert Packet.parse(packets[0]).header.sequence.version == 3
    assert min(map(quality, frames, map(decoder.decode, packets))) > 30
