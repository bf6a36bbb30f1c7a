from fractions import Fraction

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from sparsecast import Decoder, Encoder, Frame, Look
from tests.support import clip, packets_of, same

BARS = np.array([[r, g, b] for r in (0, 255) for g in (0, 255) for b in (0, 255)], np.uint8)


@pytest.mark.parametrize(
    ("look", "red"),
    [
        (Look("bt601"), [81, 90, 240]),
        (Look("bt709"), [63, 102, 240]),
        (Look("bt601", True), [76, 85, 255]),
    ],
)
def test_colour_bars_have_the_standard_values_and_come_back(look, red):
    pixels = BARS[None].repeat(2, 0).repeat(2, 1)
    frame = Frame.from_rgb(pixels, look=look)
    assert [frame.planes[0][0, 8], frame.planes[1][0, 4], frame.planes[2][0, 4]] == red
    assert np.abs(frame.to_rgb().astype(int) - pixels).max() <= 2
    assert frame.to_rgb()[0, [0, -1]].tolist() == [[0] * 3, [255] * 3]


def test_arrays_as_people_hold_them():
    rgb = clip(1, 33, 21)[0].to_rgb()
    frame, locked = Frame.from_rgb(rgb), rgb.copy()
    locked.setflags(write=False)
    for other in (
        locked,
        np.asfortranarray(rgb),
        rgb.repeat(2, 1)[:, ::2],
        np.dstack([rgb, rgb[..., 0]]),
    ):
        assert same(Frame.from_rgb(other), frame)
    assert same(Frame.from_bgr(rgb[..., ::-1]), frame)
    assert np.array_equal(frame.to_bgr(), frame.to_rgb()[..., ::-1])
    assert same(Frame.from_rgb(rgb[..., 1]), Frame.from_rgb(rgb[..., [1, 1, 1]]))


@pytest.mark.parametrize(
    ("pixels", "advice"),
    [
        (np.full((4, 4, 3), 200.0), "not from 200 to 200.+astype"),
        (np.full((4, 4), -0.5), "not from -0.5"),
        (np.full((4, 4), np.nan), "not from nan"),
        (np.zeros((4, 4), np.uint16), "from_depth"),
        (np.zeros((4, 4), np.int64), "mask > 0"),
        (np.zeros((2, 8, 8), np.uint8), r"\(height, width, 3\)"),
        (np.zeros((4, 8, 2), np.uint8), r"\(height, width, 3\)"),
        (np.zeros((2, 3, 8, 8), np.uint8), "one of a batch"),
        (np.zeros((0, 4, 3), np.uint8), "1 to 8192"),
        (np.zeros((1, 8193), np.uint8), "1 to 8192"),
        (None, "is None"),
        ((True, np.zeros((4, 4, 3), np.uint8)), r"pair that read\(\) returns"),
        ((False, None), r"pair that read\(\) returns"),
        (b"\xff\xd8\xff", "imdecode"),
        (np.zeros(99, np.uint8), "imdecode"),
        ("a.jpg", "sparsecast.open"),
        (iter([]), "not a list_iterator"),
    ],
)
def test_a_wrong_array_says_what_to_pass(pixels, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        Frame.from_rgb(pixels)


def test_tensors_floats_and_masks_mean_what_they_look_like():
    rgb = np.random.default_rng(0).integers(0, 256, (6, 10, 3), np.uint8)
    planar = rgb.transpose(2, 0, 1)
    for other in (planar, planar[None], rgb[None], rgb / 255, (planar / 255).astype(np.float16)):
        assert same(Frame.from_rgb(other), Frame.from_rgb(rgb))
        assert packets_of([other]) == packets_of([rgb])
    mask = rgb[..., 0] > 99
    assert same(Frame.from_rgb(mask[None]), Frame.from_rgb(255 * mask.astype(np.uint8)))
    assert Frame.from_rgb(np.zeros((3, 9, 4), np.uint8)).height == 3


@pytest.mark.parametrize("layout", ["rgb24", "bgra", "yuv420p", "nv12"])
def test_a_pyav_frame_keeps_its_colours_and_its_time(layout):
    red = np.full((16, 24, 3), (200, 40, 40), np.uint8)
    picture = av.VideoFrame.from_ndarray(red, format="rgb24").reformat(format=layout)
    assert Frame.from_rgb(picture).timestamp is None
    picture.pts, picture.time_base = 45, Fraction(1, 30)
    for frame in (Frame.from_bgr(picture), Decoder().decode(Encoder(qp=5).encode(picture))):
        assert np.abs(frame.to_rgb().astype(int) - red).max() <= 4
        assert frame.timestamp == 1.5


def test_depth_is_red_near_blue_far_and_black_without_a_reading():
    depth = np.array([[500, 4000, 0]], np.uint16).repeat(8, 0).repeat(8, 1)
    metres = np.where(depth, depth / 1000, np.nan)[None]
    for frame in (Frame.from_depth(depth), Frame.from_depth(metres, near=1, far=3)):
        near, far, unknown = frame.to_rgb()[4, 4::8]
        assert (near.argmax(), far.argmax(), unknown.max()) == (0, 2, 0)
    assert Frame.from_depth(depth, 0, 8000).to_rgb()[4, 12].argmax() == 1
    assert not Frame.from_depth(0 * depth).to_rgb().any()
    assert Frame.from_depth(0 * depth + 7).to_rgb().all()
    with pytest.raises(ValueError, match="near must be less than far"):
        Frame.from_depth(depth, 5, 5)
    with pytest.raises(ValueError, match=r"shape \(height, width\)"):
        Frame.from_depth(np.zeros((8, 8, 3)))


def test_planes_must_match():
    y = np.zeros((5, 5), np.uint8)
    with pytest.raises(ValueError, match=r"shape \(3, 3\)"):
        Frame.from_planes(y, y[:2, :2], y[:2, :2])


@pytest.mark.parametrize("mode", ["P", "PA", "CMYK", "YCbCr", "HSV", "RGBA"])
def test_a_pil_image_keeps_its_colours_in_any_mode(mode):
    image = Image.new("RGB", (8, 8), (204, 51, 51))
    image = image.convert("P").convert(mode) if mode == "PA" else image.convert(mode)
    assert Frame.from_rgb(image).to_rgb()[0, 0].tolist() == pytest.approx([204, 51, 51], abs=4)


def test_a_umat_is_a_picture():
    import cv2

    pixels = clip(1)[0].to_bgr()
    assert same(Frame.from_bgr(cv2.UMat(pixels)), Frame.from_bgr(pixels))


@given(st.floats(-3.9e9, 3.9e9), st.floats(-3.9e9, 3.9e9))
def test_a_timestamp_comes_back_as_its_frame_shows_it(first, second):
    encoder, decoder = Encoder(backend="cpu"), Decoder()
    for seconds in (first, second):
        frame = Frame.from_rgb(BARS[None], seconds)
        assert frame.timestamp == pytest.approx(seconds, rel=0, abs=1e-6)
        assert decoder.decode(encoder.encode(frame)).timestamp == frame.timestamp
