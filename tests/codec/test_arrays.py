"""Arrays: their coding, their limits, and their way through packets and files."""

import zlib

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays_of

import sparsecast
from sparsecast import DecodeError, Decoder, Encoder, quantised
from sparsecast.arrays import Arrays
from sparsecast.arrays.compression import TYPES, compress, decompress
from tests.support import clip, depth_map, instance_masks

FRAME = clip(1)[0]


def identical(a, b):
    return (a.dtype, a.shape, a.tobytes()) == (b.dtype, b.shape, b.tobytes())


@pytest.mark.parametrize("kind", TYPES)
@given(data=st.data())
def test_any_array_comes_back_bit_for_bit(kind, data):
    shapes = arrays_of.array_shapes(min_dims=0, max_dims=4, min_side=0, max_side=12)
    array = data.draw(arrays_of.arrays(kind, shapes))
    assert identical(decompress(compress(array)), array)


def test_depth_and_masks_are_small():
    depth, masks = depth_map(), instance_masks(20)
    metres = np.where(depth, depth / np.float32(1000), np.float32("nan"))
    for array, most in (depth, depth.nbytes / 7), (metres, depth.nbytes / 7), (masks, 4000):
        assert len(compress(array)) < most
        assert identical(decompress(compress(array)), array)


@given(
    arrays_of.arrays(st.sampled_from(["uint8", "uint16", "int16", "int32", "float32"]), 40),
    st.sampled_from([0, 0.001, 0.7, 1, 5, 300, 1e6]),
)
def test_an_error_bound_holds_and_keeps_the_holes(depth, bound):
    coarse = quantised(depth, bound)
    is_reading = np.isfinite(depth) & (depth != 0)
    assert identical(coarse[~is_reading], depth[~is_reading]) and coarse[is_reading].all()
    assert (abs(coarse[is_reading].astype(float) - depth[is_reading]) <= bound).all()


def test_an_error_bound_makes_depth_smaller():
    assert len(compress(quantised(depth_map(), 40))) < 0.7 * len(compress(depth_map()))


def test_arrays_are_copied_in_any_layout():
    source = np.arange(48, dtype=">u2").reshape(6, 8)
    frame = FRAME.with_arrays({"turned": source.T[::2], "none": None})
    expected = source.T[::2].astype(np.uint16)
    source[:] = 0
    assert list(frame.arrays) == ["turned"] and identical(frame.arrays["turned"], expected)
    assert not frame.arrays["turned"].flags.writeable and not frame.with_arrays(None).arrays


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"classes": np.zeros(3, np.int64)}, r"'classes' is int64.*astype\(numpy.int32\)"),
        ({"depth": np.zeros(3)}, r"astype\(numpy.float32\)"),
        ({str(n): np.zeros(1, bool) for n in range(17)}, "may have 16 arrays, not 17"),
        ({"big": np.broadcast_to(np.uint8(0), (1 << 20, 1 << 20))}, "may take 64 MB"),
        ({5: np.zeros(1, bool)}, "name must be text"),
        ({"a\nb": np.zeros(1, bool)}, "1 to 64 letters"),
        (np.zeros(3, bool), "is a mapping"),
    ],
)
def test_what_cannot_be_carried_is_refused_at_once(arrays, words):
    with pytest.raises((TypeError, ValueError), match=words):
        FRAME.with_arrays(arrays)


def test_a_small_message_cannot_inflate_past_the_limits():
    def claiming(shape, count):
        sequence = [1, count, [], zlib.compress(bytes(10_000_000))]
        return Arrays.from_compressed({"a": msgpack.packb(["uint8", shape, 0, [sequence]])})

    with pytest.raises(DecodeError, match="may take 64 MB"):
        claiming([1 << 15, 1 << 15], 1 << 30)
    with pytest.raises(DecodeError, match="damaged"):
        claiming([4], 10_000_000)
    with pytest.raises(DecodeError, match="damaged"):
        claiming([4], 4)["a"]


@given(st.sampled_from([depth_map()[:9, :40].copy(), instance_masks(1)]), st.data())
def test_a_damaged_array_is_one_error(array, data):
    damaged = bytearray(compress(array))
    damaged[data.draw(st.integers(0, 40))] ^= data.draw(st.integers(1, 255))
    try:
        result = Arrays.from_compressed({"a": bytes(damaged)})["a"]
    except DecodeError as error:
        assert "array" in str(error)
    else:
        assert result.dtype.name in TYPES


@pytest.mark.parametrize("version", [1, 3])
def test_arrays_stay_with_their_frame_in_packets_and_files(tmp_path, version):
    frames = [
        frame.with_arrays({"n": np.int32([n])} if n != 3 else None)
        for n, frame in enumerate(clip(8))
    ]
    assert Decoder().decode(Encoder(version=version).encode(frames[1])).arrays["n"] == [1]
    with sparsecast.open(path := tmp_path / "a.spc", "w", keyint=4, version=version) as writer:
        for frame in frames:
            writer.write(frame)
    (cut := tmp_path / "cut.spc").write_bytes(path.read_bytes()[:-40])
    for file in path, cut:
        with sparsecast.open(file) as reader:
            assert [int(frame.arrays.get("n", [-1])[0]) for frame in reader] == [
                0,
                1,
                2,
                -1,
                4,
                5,
                6,
                7,
            ]
            reader.seek(frame=4)
            assert next(reader).arrays["n"] == [4]
