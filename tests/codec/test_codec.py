"""Encoder and Decoder, as their users see them."""

import subprocess
import sys
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsecast import DecodeError, Decoder, Encoder, Frame, Look, Packet
from sparsecast.dictionary import shipped_ids
from sparsecast.metrics import quality
from sparsecast_kernels.layout import MAX_VECTOR, Stage
from tests.support import clip, custom_dictionary, packets_of, same

SIDES = st.sampled_from([1, 2, 7, 8, 9, 15, 16, 17, 31, 32, 33, 47, 65])


@given(
    SIDES,
    SIDES,
    st.integers(0, 51),
    st.sampled_from(["fast", "realtime", "quality"]),
    st.sampled_from(["omp", "mpgbp"]),
    st.integers(1, 3),
    st.sampled_from(sorted(shipped_ids().values())),
)
def test_the_decoder_gives_the_encoders_picture(
    width, height, qp, preset, solver, layers, dictionary
):
    encoder, decoder = (
        Encoder(qp, preset=preset, solver=solver, layers=layers, dictionary=dictionary),
        Decoder(),
    )
    for frame in clip(6, width, height, speed=qp % 7):
        decoded = decoder.decode(bytes(encoder.encode(frame)))
        assert same(decoded, encoder.reconstruction())
        assert (decoded.width, decoded.height) == (width, height)


def test_the_reference_decoder_does_not_drift_over_300_frames():
    encoder, decoders = Encoder(33), [Decoder("cpu"), Decoder("reference")]
    for frame in clip(300, 37, 23):
        packet = encoder.encode(frame)
        assert all(same(decoder.decode(packet), encoder.reconstruction()) for decoder in decoders)


def test_a_lower_qp_gives_more_bytes_and_a_closer_picture():
    frames, points = clip(5, 160, 96), []
    for qp in (0, 12, 24, 36, 51):
        packets = packets_of(frames, qp=qp)
        points.append(
            (sum(map(len, packets)), quality(frames[-1], list(map(Decoder().decode, packets))[-1]))
        )
    assert (np.diff(points, axis=0) < 0).all()
    assert points[0][1] > 50


def test_bytes_do_not_depend_on_threads():
    frames = clip(4, 200, 1100, speed=3)
    packets = packets_of(frames)
    assert packets_of(frames, threads=3) == packets
    assert all(map(same, map(Decoder(threads=3).decode, packets), map(Decoder().decode, packets)))


@pytest.mark.parametrize(("layers", "kept", "stride"), [(2, 0, 2), (3, 1, 2), (3, 0, 4)])
def test_lower_layers_decode_exactly_without_the_rest(layers, kept, stride):
    packets = packets_of(clip(17, 160, 96), layers=layers)
    lower = [packet for packet in packets if Packet.parse(packet).layer <= kept]
    assert lower == packets[::stride]
    assert all(
        map(same, map(Decoder().decode, lower), list(map(Decoder().decode, packets))[::stride])
    )


def test_key_frames_come_by_interval_request_and_change_of_size():
    encoder, frames = Encoder(keyint=3), clip(5) + clip(2, 20, 30)
    packets = [encoder.encode(frame, key=index == 6) for index, frame in enumerate(frames)]
    assert [packet.key for packet in packets] == [True, False, False, True, False, True, True]
    assert [frame.width for frame in map(Decoder().decode, packets)] == [64] * 5 + [20] * 2


def test_a_scene_cut_costs_about_what_a_key_frame_does():
    frames = clip(4, 160, 96) + clip(1, 160, 96, seed=5)
    assert len(packets_of(frames)[-1]) <= 1.05 * len(packets_of(frames, keyint=4)[-1])


@given(st.lists(st.none() | st.floats(-3.9e9, 3.9e9), min_size=1, max_size=6))
def test_timestamps_and_look_travel(times):
    look = Look("bt709", True, (4, 3))
    frames = [Frame.from_rgb(np.zeros((2, 2), np.uint8), time, look) for time in times]
    decoded = list(map(Decoder().decode, packets_of(frames, layers=3)))
    assert [frame.timestamp for frame in decoded] == [
        t and pytest.approx(t, abs=1e-6, rel=0) for t in times
    ]
    assert {frame.look for frame in decoded} == {look}


def test_frames_stay_valid_and_the_callers_arrays_are_not_held():
    pixels, encoder, decoder = clip(1)[0].to_rgb(), Encoder(), Decoder()
    first = decoder.decode(encoder.encode(pixels))
    copy = Frame.from_planes(*first.planes)
    for _ in range(5):
        pixels += 40
        decoder.decode(encoder.encode(pixels))
    assert same(first, copy)
    with pytest.raises(ValueError, match="read-only"):
        first.planes[0][0, 0] = 1


def test_a_wrong_packet_is_refused_and_the_right_one_still_decodes():
    packets, other, decoder = packets_of(clip(4)), packets_of(clip(4, seed=1)), Decoder()
    with pytest.raises(DecodeError, match="start with a key frame"):
        decoder.decode(packets[1])
    decoder.decode(packets[0]), decoder.decode(packets[1])
    for wrong, cause in [
        (packets[3], "out of order"),
        (packets[1], "out of order"),
        (other[2], "another stream"),
        (packets[2][:-1], "cut short"),
        (b"", "at least 5 bytes"),
    ]:
        with pytest.raises(DecodeError, match=cause):
            decoder.decode(wrong)
    assert same(decoder.decode(packets[2]), list(map(Decoder().decode, packets))[2])


def test_a_custom_dictionary_is_asked_for_by_name():
    dictionary = custom_dictionary()
    (packet,) = packets_of(clip(1), dictionary=dictionary)
    with pytest.raises(DecodeError, match=dictionary.id):
        Decoder().decode(packet)
    assert Decoder(dictionaries=[dictionary]).decode(packet).width == 64


def sealed(body, before=b""):
    return body + zlib.crc32(body, zlib.crc32(before[:-2])).to_bytes(4, "little")[:2]


@given(st.booleans(), st.binary(max_size=60), st.integers(0, 191))
def test_decoders_agree_on_any_symbols(key, data, step):
    first = packets_of(clip(1, 32, 32))[0]
    packet = (
        sealed(first[:2] + bytes([step]) + first[3:24] + data)
        if key
        else sealed(bytes([1, 1, step]) + data, first)
    )
    results = []
    for decoder in (Decoder("cpu"), Decoder("reference")):
        decoder.decode(first)
        try:
            results.append(b"".join(map(bytes, decoder.decode(packet).planes)))
        except DecodeError:
            results.append(None)
    assert results[0] == results[1]


def test_a_huge_size_is_refused_before_any_allocation():
    packet = bytearray(packets_of(clip(1))[0])
    packet[4:8] = b"\xff" * 4
    script = (
        "import resource, sparsecast; resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30));"
        f"sparsecast.Decoder().decode({sealed(bytes(packet[:-2]))!r})"
    )
    result = subprocess.run(
        [sys.executable, "-c", script],
        capture_output=True,
        text=True,
        env={"OPENBLAS_NUM_THREADS": "1"},
    )
    assert "DecodeError" in result.stderr and "65535x65535" in result.stderr


def test_a_newer_packet_is_refused_by_version():
    packet = bytearray(packets_of(clip(1))[0])
    packet[3] = 4
    with pytest.raises(DecodeError, match="format version 4"):
        Decoder().decode(packet)


@pytest.mark.parametrize(
    "options",
    [
        {"qp": 52},
        {"qp": "27"},
        {"qp": float("nan")},
        {"bitrate": "fast"},
        {"bitrate": 0},
        {"fps": 0},
        {"preset": "slow"},
        {"solver": "lasso"},
        {"keyint": -1},
        {"layers": 4},
        {"threads": 0},
        {"backend": "tpu"},
        {"max_frame_bytes": 1.5},
        {"dictionary": "nowhere"},
    ],
)
def test_a_bad_argument_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Encoder(**options)


def test_the_first_frame_imports_nothing_heavy():
    script = "import sys, numpy, sparsecast; sparsecast.Encoder().encode(numpy.zeros((8, 8), 'u1')); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"av", "cv2", "fastapi", "scipy", "sparsecast_kernels.reference"} & set(loaded)


def test_the_longest_vectors_can_be_coded_beside_each_other():
    encoder = Encoder(backend="cpu")
    for frame in clip(2):
        encoder.encode(frame)
    workspace = encoder._stream.frame_coder.workspace
    workspace._cpu.run(Stage.CLEAR_MOTION)
    vectors = workspace.symbols().blocks["vectors"]
    vectors[0], vectors[1], vectors[1, 1:] = MAX_VECTOR, MAX_VECTOR - 1, -MAX_VECTOR
    expected = vectors.copy()
    workspace._cpu.run(Stage.WRITE)
    workspace.load_slices(workspace.written()())
    workspace._cpu.run(Stage.READ)
    assert np.array_equal(vectors, expected)
