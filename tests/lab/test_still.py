"""The still-picture file, with each method in it."""

import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsecast import DecodeError
from sparsecast.metrics import psnr
from sparsecast_tools.lab import still
from tests.support import extreme_clip, picture

each_method = pytest.mark.parametrize("method", still.METHODS)


@each_method
@pytest.mark.parametrize("colour", [False, True])
def test_a_file_lands_just_under_its_size_and_more_bits_look_better(method, colour):
    pixels, qualities = picture(83, 61, colour), []
    for bpp in (0.7, 1.5):
        data = still.encode(pixels, method, bpp)
        assert 0.98 * bpp <= 8 * len(data) / (83 * 61) <= bpp
        assert still.Header.parse(data) == (method, 83, 61, colour)
        qualities.append(psnr(pixels, still.decode(data)))
    assert 20 < qualities[0] < qualities[1] - 1


@each_method
@settings(max_examples=6)
@given(st.sampled_from([1, 2, 7, 9, 17]), st.sampled_from([1, 3, 8, 16]), st.booleans())
def test_any_size(method, width, height, colour):
    pixels = picture(width, height, colour)
    decoded = still.decode(still.encode(pixels, method, 4096))
    assert (decoded.shape, decoded.dtype) == (pixels.shape, np.uint8)
    assert psnr(pixels, decoded) > 28


@each_method
def test_extreme_pictures(method):
    for frame in extreme_clip(16, 16):
        assert psnr(frame.planes[0], still.decode(still.encode(frame.planes[0], method, 200))) > 30


@each_method
def test_too_few_bits_are_refused_with_a_rate_that_works(method):
    with pytest.raises(ValueError, match=r"ask for [\d.]+ bpp or more") as refusal:
        still.encode(picture(), method, 0.01)
    least = float(str(refusal.value).split()[-4])
    assert 8 * len(still.encode(picture(), method, least)) <= least * 64 * 48


def test_bits_that_cannot_be_used_get_a_warning(caplog):
    assert len(still.encode(np.zeros((64, 64), np.uint8), "subband", 4)) < 100
    assert "could use only" in caplog.text


def test_damage_is_named():
    data = still.encode(picture(), "sparse", 1)

    def changed(at, value):
        body = data[:at] + value + data[at + len(value) : -4]
        return body + zlib.crc32(body).to_bytes(4, "little")

    for cause, broken in [
        ("not a sparsecast still", b""),
        ("cut short", data[:9]),
        ("checksum", data[:-1]),
        ("format version 2", changed(4, b"\2")),
        ("needs a newer", changed(5, b"\4")),
        ("not 0x48", changed(6, b"\0\0")),
        ("not the size", changed(6, b"\x41\0")),
    ]:
        with pytest.raises(DecodeError, match=cause):
            still.decode(broken)
