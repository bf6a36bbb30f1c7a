"""What format 2 does for a live stream: cuts, scrolls, still pictures, focus and side data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparsecast
from sparsecast import DecodeError, Decoder, Dictionary, Encoder, Packet
from sparsecast.encoding.live import LiveEncoder, Quality
from sparsecast.metrics import psnr
from sparsecast.packet import ChainState, Header, SideData, split_slices
from sparsecast_client.demo import demo_frame
from tests.codec.test_codec import sealed
from tests.support import clip, custom_dictionary, packets_of, same, scrolling


def luma_psnrs(frames, packets, area=np.s_[:]):
    decoded = map(Decoder().decode, packets)
    pairs = zip(frames, decoded, strict=True)
    return [psnr(a.planes[0][area], b.planes[0][area]) for a, b in pairs]


@pytest.mark.parametrize("order", [1, -1], ids=["to a harder scene", "to an easier one"])
@pytest.mark.parametrize("before", [60, 61, 62, 63])
def test_the_frames_after_a_cut_are_about_as_good_as_a_fresh_start(before, order):
    """A cut may find the bucket half full, so the fresh start has half of the delay."""
    cartoon = [demo_frame(i, 320, 176).at(None) for i in range(before)]
    old, new = [cartoon, clip(before, 320, 176, seed=1)][::order]
    scene = new[:10]
    frames = old + scene
    options = {"bitrate": 150_000, "layers": 3}
    packets = packets_of(frames, **options)
    fresh = np.mean(luma_psnrs(scene, packets_of(scene, max_delay=0.15, **options)))
    assert Packet.parse(packets[before]).layer == 0
    assert np.mean(luma_psnrs(frames, packets)[before:]) > fresh - 2


def test_a_long_scroll_costs_only_its_new_lines():
    packets = packets_of(scrolling(160, 480, (0, 0, 150)), layers=3)
    assert len(packets[2]) < 0.5 * len(packets[0])


def test_a_picture_at_rest_sharpens_and_then_costs_almost_nothing():
    moving = [demo_frame(i, 320, 176).at(None) for i in range(20)]
    frames = moving + moving[-1:] * 100
    encoder = LiveEncoder(Quality(), Dictionary.load("default"), "cpu")
    packets = [encoder.encode(frame, index / 30) for index, frame in enumerate(frames)]
    assert luma_psnrs(frames, packets)[20 + 90] > 48
    assert sum(map(len, packets[-15:])) < 0.1 * sum(map(len, packets[:15]))


def test_the_bits_for_a_noisy_picture_at_rest_go_to_the_base_layer():
    packets = packets_of(clip(1, 320, 176) * 120, bitrate=120_000, layers=3)[8:]
    assert sum(map(len, packets[::4])) > 0.8 * sum(map(len, packets))


@pytest.mark.parametrize("layers", [1, 3])
def test_focus_gains_two_decibels_at_the_same_bit_rate(layers):
    frames = clip(90, 320, 176, speed=1)
    results = []
    for focus in (None, np.array([[100.5, 50, 170, 120]])):
        encoder = Encoder(bitrate=60_000, layers=layers)
        packets = [encoder.encode(frame, focus=focus) for frame in frames]
        inside = luma_psnrs(frames, packets, np.s_[50:120, 100:170])
        results.append((sum(map(len, packets)), np.mean(inside)))
    (plain_size, plain_db), (size, db) = results
    assert size < 1.03 * plain_size
    assert db > plain_db + 2


@pytest.mark.parametrize(
    "focus", [[], [(-9, -9, 0, 0)], [(64, 0, 1e9, 9)], [(5, 5, 5, 9)], [(0, 0, 64, 48)]]
)
def test_a_focus_on_nothing_or_everything_changes_nothing(focus):
    (frame,) = clip(1)
    assert Encoder().encode(frame, focus=focus) == Encoder().encode(frame)


@pytest.mark.parametrize(
    "focus",
    [[(0, 0, 9)], np.zeros((3, 4, 2)), [{"xywh": (0, 0, 9, 9)}], ["1234"], [(0, 0, 9, "9")], 7],
)
def test_a_bad_focus_is_refused_and_the_stream_goes_on(focus):
    frames, encoder = clip(2), Encoder()
    first = encoder.encode(frames[0])
    with pytest.raises(ValueError, match=r"\(x0, y0, x1, y1\)"):
        encoder.encode(frames[1], focus=focus)
    assert [bytes(first), bytes(encoder.encode(frames[1]))] == packets_of(frames)


def test_version_1_uses_nothing_that_its_readers_lack():
    encoder = Encoder(version=1, layers=3)
    frames = clip(3) + clip(4, seed=1) + clip(2, seed=2)
    packets = [encoder.encode(frame) for frame in frames]
    assert packets[0].header.sequence.version == encoder.dictionary.version == 1
    assert packets[0].header.sequence.dictionary_id == "6cdac8cecf5e4d38"
    assert all(packet.data[0] & 0x30 == 0 for packet in packets)
    assert [packet.header.distance for packet in packets] == [0] + [1, 2, 1, 4] * 2
    with pytest.raises(ValueError, match="focus needs format version 2"):
        encoder.encode(frames[0], focus=[(0, 0, 9, 9)])


@pytest.mark.parametrize("version", [1, 2])
def test_a_file_names_its_format_so_that_an_older_reader_can_refuse_it(tmp_path, version):
    with sparsecast.open(tmp_path / "a.spc", "w", version=version) as writer:
        writer.write(clip(1)[0])
    assert (tmp_path / "a.spc").read_bytes()[:8] == b"SPCFILE" + bytes([version])


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("trained_for", [1, 2])
def test_any_dictionary_encodes_any_format(version, trained_for):
    dictionary = custom_dictionary().for_version(trained_for)
    encoder, decoder = (
        Encoder(dictionary=dictionary, version=version),
        Decoder(dictionaries=[dictionary]),
    )
    for frame in clip(2):
        assert same(decoder.decode(encoder.encode(frame)), encoder.reconstruction())
    assert encoder.dictionary.version == min(version, trained_for)


@given(
    st.lists(
        st.builds(SideData, st.integers(0, 255), st.binary(max_size=200)), min_size=1, max_size=3
    )
)
def test_side_data_travels_in_a_packet_and_leaves_its_picture_alone(items):
    (plain,) = packets_of(clip(1))
    header, at = Header.parse(plain)
    data, _ = header._replace(side_data=tuple(items)).pack(split_slices(plain, at, 1), ChainState())
    assert list(Packet.parse(data).header.side_data) == items
    assert same(Decoder().decode(data), Decoder().decode(plain))


@pytest.mark.parametrize("flags", [0x00, 0x11, 0x21])
def test_format_1_refuses_the_flags_of_format_2(flags):
    first, second = packets_of(clip(2), version=1)
    decoder = Decoder()
    decoder.decode(first)
    number = 1 if flags else 3
    side_data = b"\1\0\0" * (flags >> 5)
    with pytest.raises(DecodeError, match="not those of format 1"):
        decoder.decode(sealed(bytes([flags, number, second[2]]) + side_data + second[3:-2], first))
