"""Data and focus boxes that travel with a frame."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparsecast
from sparsecast import DecodeError, Decoder, Encoder, Frame
from sparsecast.attachments import MAX_DATA_BYTES, Attachments
from sparsecast.files.convert import resized
from sparsecast.metrics import ssim
from tests.support import GradTensor, clip, packets_of, same

FRAME = clip(1)[0]
LEAVES = (
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats(allow_nan=False)
) | st.text()
VALUES = st.recursive(LEAVES, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner))
CYCLE = []
CYCLE.append(CYCLE)


@given(
    st.dictionaries(
        st.text() | st.sampled_from(["boxes", "points", "lines", "text", "xy"]), VALUES, max_size=4
    )
)
def test_any_json_like_data_comes_out_of_the_decoder(data):
    assert Decoder().decode(Encoder().encode(FRAME.with_data(data))).data == data


@given(st.binary(min_size=1, max_size=40))
def test_any_bytes_give_a_mapping_or_a_decode_error(packed):
    try:
        data = FRAME.attached(Attachments(b"\1\0\1\0" + packed)).data
    except DecodeError as error:
        assert "data" in str(error)
    else:
        assert isinstance(data, dict)


def test_numpy_values_become_plain_and_nothing_is_shared():
    boxes = np.arange(8, dtype=np.float32).reshape(2, 4)
    frame = FRAME.with_data({"boxes": boxes, "id": np.int64(7), "ok": np.True_, "at": (1, 2)})
    boxes[:] = 0
    frame.data["id"] = 8
    assert frame.data == {"boxes": [[0, 1, 2, 3], [4, 5, 6, 7]], "id": 7, "ok": True, "at": [1, 2]}
    assert FRAME.data is FRAME.data_size is frame.with_data(None).data is None


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ([1], "must be a mapping, not a list"),
        ({1: 2}, "keys must be text, not 1"),
        ({"a": [{"seen": {1}}]}, "under 'seen' is a set"),
        ({"z": np.zeros(2, complex)}, "under 'z' is a complex"),
        ({"n": 2**64}, "over 64 bits"),
        ({"loop": CYCLE}, "nested over 32"),
        ({"mask": np.zeros((480, 640))}, "65536 bytes.+307200 numbers under 'mask'"),
        ({"t": "x" * (MAX_DATA_BYTES - 5)}, "65536 bytes as msgpack, not 65537"),
    ],
)
def test_other_data_is_refused_by_name(data, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        FRAME.with_data(data)


def test_data_stays_on_its_own_frame_and_changes_no_pixel(tmp_path):
    plain = clip(9)
    marked = [frame.with_data({"n": n} if n % 3 else None) for n, frame in enumerate(plain)]
    marked[4] = plain[4].with_data({"t": "x" * (MAX_DATA_BYTES - 6)})
    for name, frames in (("plain", plain), ("marked", marked)):
        with sparsecast.open(tmp_path / f"{name}.spc", "w", bitrate="50k", layers=3) as writer:
            for frame in frames:
                writer.write(frame)
    with (
        sparsecast.open(tmp_path / "plain.spc") as a,
        sparsecast.open(tmp_path / "marked.spc") as b,
    ):
        pairs = list(zip(a, b, strict=True))
    assert all(same(*pair) for pair in pairs)
    assert [frame.data for _, frame in pairs] == [frame.data for frame in marked]


def test_the_size_cap_counts_the_data():
    frames = [frame.with_data({"t": "x" * 200}) for frame in clip(5)]
    assert max(map(len, packets_of(frames, qp=5, max_frame_bytes=500))) <= 500
    encoder, decoder = Encoder(max_frame_bytes=500), Decoder()
    decoder.decode(encoder.encode(FRAME))
    with pytest.raises(ValueError, match=r"no room for a picture beside \d+ bytes of data"):
        encoder.encode(FRAME.with_data({"t": "x" * 490}))
    assert decoder.decode(encoder.encode(FRAME)).data is None


def test_format_1_leaves_the_data_out_and_says_so_once(caplog):
    marked = [frame.with_data({"a": 1}).with_focus([(0, 0, 9, 9)]) for frame in clip(3)]
    assert packets_of(marked, version=1) == packets_of(clip(3), version=1)
    assert caplog.text.count("format 1 carries no data") == 1


def test_a_scaled_frame_keeps_its_data_and_scales_its_focus():
    large = clip(1, 224, 160)[0]
    small = resized(large.with_data({"a": 1}).with_focus([(32, 64, 96, 999)]), 112, 80)
    assert (small.data, small.data_size) == ({"a": 1}, (224, 160))
    bare = resized(large, 112, 80)
    focused = bytes(Encoder().encode(small.with_data(None)))
    assert focused == bytes(Encoder().encode(bare, focus=[(16, 32, 48, 80)]))
    assert focused != bytes(Encoder().encode(bare))


def test_tensors_that_require_grad_are_taken_everywhere():
    pixels = FRAME.to_rgb() / np.float32(255)
    assert packets_of([GradTensor(pixels)]) == packets_of([pixels])
    assert same(Frame.from_depth(GradTensor(pixels[..., 0])), Frame.from_depth(pixels[..., 0]))
    boxes = np.float32([[1, 2, 30, 40]])
    taken = Frame.of(FRAME, {"boxes": GradTensor(boxes)}, GradTensor(boxes))
    assert taken.attachments == Frame.of(FRAME, {"boxes": boxes}, boxes).attachments
    for solve in sparsecast.omp, sparsecast.mpgbp:
        indices, _ = solve(GradTensor(np.float32([[0, 2, 0]])), GradTensor(np.eye(3)), 1)
        assert indices.tolist() == [[1]]
    assert ssim(GradTensor(255 * pixels[..., 0]), 255 * pixels[..., 0]) == pytest.approx(1)


BOX = [16, 16, 40, 30]


@pytest.mark.parametrize(
    "focus",
    [
        BOX,
        np.float32([BOX, [np.nan] * 4, [0, 0, np.inf, 9], [9, 0, 0, 9]]),
        np.float32([[*BOX, 0.9, np.nan]]),
        [(*BOX, 0.9, "cat"), None, [None] * 4, [1, 2, None, None], ()],
        np.int32([[BOX]]),
        [{"xyxy": np.float32([BOX]), "label": "cat"}],
        [list(map(np.float32, BOX))],
        [[GradTensor(np.array(value)) for value in BOX]],
    ],
)
def test_focus_takes_what_detectors_give(focus):
    assert FRAME.with_focus(focus).attachments == FRAME.with_focus([BOX]).attachments
    assert Encoder().encode(FRAME, focus=focus) == Encoder().encode(FRAME, focus=iter([BOX]))


class Unconvertible(np.ndarray):
    def tolist(self):
        raise AssertionError("it was converted")


def test_too_much_is_refused_before_it_is_converted():
    huge = np.zeros((1025, 64), np.float32).view(Unconvertible)
    for focus in huge, huge[None], list(huge), itertools.repeat(BOX):
        with pytest.raises(ValueError, match="up to 1024 boxes"):
            FRAME.with_focus(focus)
    empty_rows = np.zeros((10**9, 0)).view(Unconvertible)
    for value in huge, empty_rows, [huge[0]] * 70_000, [np.zeros(13_000, np.float32), huge[:9]]:
        with pytest.raises(ValueError, match="65536 bytes"):
            FRAME.with_data({"masks": value})


@given(st.floats(width=32))
def test_float32_takes_five_bytes_and_is_exact(number):
    empty = len(FRAME.with_data({"a": []}).attachments.data)
    for value in (
        np.float32([number]),
        [np.float32(number)],
        [number],
        GradTensor(np.float32([number])),
    ):
        frame = FRAME.with_data({"a": value})
        assert len(frame.attachments.data) == empty + 5
        assert np.array_equal(frame.data["a"], [number], equal_nan=True)
