import io
import struct
import wave
from fractions import Fraction

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparsecast
from sparsecast import DecodeError, Frame, Look, MediaError
from sparsecast.files import records
from sparsecast.files.images import image_bytes
from sparsecast.metrics import psnr
from tests.support import clip, custom_dictionary, same


def write(path, frames, **options):
    with sparsecast.open(path, "w", **options) as writer:
        for frame in frames:
            writer.write(frame)
    return path


def read(path):
    with sparsecast.open(path) as reader:
        return list(reader), reader


@pytest.fixture(scope="module")
def spc(tmp_path_factory):
    """A file's bytes, its frames, and each frame's record."""
    path = write(
        tmp_path_factory.mktemp("spc") / "a.spc", clip(20), keyint=5, dictionary=custom_dictionary()
    )
    found = records.read_records(io.BytesIO(path.read_bytes()), records.START)
    return path.read_bytes(), read(path)[0], [r for r in found if r.kind in b"KP"]


def test_a_file_keeps_times_look_and_has_regular_key_frames(tmp_path):
    times, look = [0.5, 0.6, 3, 4.5, 4.6, 9], Look("bt709", True, (2, 1))
    frames, reader = read(
        write(
            tmp_path / "a.spc",
            [Frame.from_rgb(f.to_rgb(), t, look) for f, t in zip(clip(6), times, strict=True)],
        )
    )
    assert [frame.timestamp for frame in frames] == times
    assert frames[-1].look == look
    assert [key[0] for key in reader.keys] == [0, 3, 5]


def test_seeking_is_exact(spc, tmp_path):
    (tmp_path / "a.spc").write_bytes(spc[0])
    with sparsecast.open(tmp_path / "a.spc") as reader:
        for number in (13, 0, 19, 5):
            reader.seek(frame=number)
            assert same(next(reader), spc[1][number])
            reader.seek(number / 30 - 0.001)
            assert same(next(reader), spc[1][number])


@given(st.data())
def test_a_cut_file_gives_every_whole_frame(spc, tmp_path, data):
    whole, frames, found = spc
    cut = data.draw(st.integers(found[0].offset - 50, found[-1].offset + 500))
    (tmp_path / "cut.spc").write_bytes(whole[:cut])
    kept, reader = read(tmp_path / "cut.spc")
    assert len(kept) == sum(r.offset + len(bytes(r)) <= cut for r in found)
    assert all(map(same, kept, frames))
    assert "cut short" in reader.warnings[0]


@given(st.integers(0, 19), st.integers(0, 32), st.sampled_from([b"", b"\xaa\x55"]))
def test_damage_loses_frames_only_up_to_the_next_key(spc, tmp_path, number, offset, instead):
    whole, frames, found = spc
    at, lost = found[number].offset + offset, range(number, number // 5 * 5 + 5)
    (tmp_path / "bad.spc").write_bytes(whole[:at] + instead + whole[at + 2 :])
    kept, reader = read(tmp_path / "bad.spc")
    assert reader.lost == [lost]
    assert len(kept) == 20 - len(lost)
    assert all(map(same, kept, frames[: lost.start] + frames[lost.stop :]))


def test_a_damaged_dictionary_loses_nothing(spc, tmp_path):
    (tmp_path / "bad.spc").write_bytes(spc[0][:999] + b"rubbish" + spc[0][1006:])
    assert len(read(tmp_path / "bad.spc")[0]) == 20


def test_a_newer_file_is_refused_by_name(spc, tmp_path):
    (tmp_path / "new.spc").write_bytes(b"SPCFILE\7" + spc[0][8:])
    with pytest.raises(DecodeError, match=r"new.spc: .* version 7"):
        read(tmp_path / "new.spc")


@pytest.mark.parametrize("name", ["a.y4m", "a.mp4", "a.mkv", "a.spc"])
@pytest.mark.parametrize("size", [(64, 48), (33, 21)])
def test_each_output_reads_back(tmp_path, name, size):
    look = Look("bt601", True, (2, 1))
    frames = [Frame.from_rgb(frame.to_rgb(), look=look) for frame in clip(5, *size)]
    back, reader = read(write(tmp_path / name, frames))
    assert [(frame.width, frame.height, frame.look) for frame in back] == [(*size, look)] * 5
    assert psnr(frames[-1].to_rgb(), back[-1].to_rgb()) > 26
    assert not reader.warnings
    with pytest.raises(MediaError, match="exists"):
        write(tmp_path / name, frames)


def test_png_frames_are_numbered_and_a_folder_reads_in_natural_order(tmp_path):
    write(tmp_path / "out" / "f%d.png", [np.full((4, 4), 20 * i, np.uint8) for i in range(12)])
    assert [round(frame.to_rgb().mean() / 20) for frame in read(tmp_path / "out")[0]] == list(
        range(12)
    )


def test_uneven_times_and_changing_size_survive_in_mkv(tmp_path):
    white = [
        Frame.from_rgb(np.full(shape, 255, np.uint8), t)
        for shape, t in [((32, 64), 0), ((64, 32), 0.5), ((32, 64), 0.6)]
    ]
    back = read(write(tmp_path / "a.mkv", white))[0]
    assert [frame.timestamp for frame in back] == pytest.approx([0, 0.5, 0.6])
    assert back[1].to_rgb()[16, [4, 32, 60], 0] == pytest.approx([0, 255, 0], abs=4)


PICTURE = np.kron(
    [[[230, 30, 30], [30, 200, 30], [30, 30, 230]], [[0, 0, 0], [255, 255, 255], [128, 128, 128]]],
    np.ones((32, 32, 1)),
).astype(np.uint8)


def sample(
    path, codec, pix_fmt, pictures=(PICTURE,) * 3, options=None, convert=None, tags=None, **settings
):
    with av.open(path, "w") as container:
        container.metadata.update(tags or {})
        stream = container.add_stream(codec, 25, options or {})
        stream.height, stream.width, stream.pix_fmt = *pictures[0].shape[:2], pix_fmt
        for name, value in settings.items():
            setattr(stream.codec_context, name, value)
        for pixels in pictures:
            container.mux(
                stream.encode(
                    av.VideoFrame.from_ndarray(pixels, format="rgb24").reformat(
                        format=pix_fmt, **convert or {}
                    )
                )
            )
        container.mux(stream.encode(None))
    return path


def patches(pixels):
    return pixels[16::32, 16::32].astype(int)


@pytest.mark.parametrize(
    ("name", "codec", "pix_fmt", "settings"),
    [
        ("a.mkv", "ffv1", "yuv422p", {}),
        ("a.mkv", "ffv1", "yuv444p", {}),
        ("a.mkv", "ffv1", "yuv420p10le", {}),
        ("a.mkv", "ffv1", "bgr0", {}),
        ("a.avi", "mjpeg", "yuvj422p", {}),
        ("a.h264", "libx264", "yuv420p", {}),
        ("a.mp4", "libx264", "yuv420p", {"colorspace": 1, "convert": {"dst_colorspace": "ITU709"}}),
        ("a.mkv", "ffv1", "yuv444p", {"color_range": 2, "convert": {"dst_color_range": "JPEG"}}),
    ],
)
def test_every_pixel_format_keeps_its_colours(tmp_path, name, codec, pix_fmt, settings):
    frames = read(sample(tmp_path / name, codec, pix_fmt, **settings))[0]
    assert [frame.timestamp for frame in frames] == pytest.approx([0, 0.04, 0.08])
    assert np.abs(patches(frames[0].to_rgb()) - patches(PICTURE)).max() <= 6


@pytest.mark.parametrize(
    ("name", "codec", "pix_fmt"), [("a.mkv", "ffv1", "gray"), ("a.gif", "gif", "rgb8")]
)
def test_grey_and_gif_keep_black_and_white(tmp_path, name, codec, pix_fmt):
    frames = read(sample(tmp_path / name, codec, pix_fmt))[0]
    assert len(frames) == 3
    assert patches(frames[0].to_rgb())[1, :2, 1] == pytest.approx([0, 255], abs=4)


@pytest.mark.parametrize(
    ("matrix", "turn"),
    [
        ((0, 1, -1, 0), lambda p: np.rot90(p, -1)),
        ((-1, 0, 0, -1), lambda p: np.rot90(p, 2)),
        ((0, -1, 1, 0), np.rot90),
        ((-1, 0, 0, 1), np.fliplr),
        ((1, 0, 0, -1), np.flipud),
        ((0, 1, 1, 0), lambda p: p.swapaxes(0, 1)),
    ],
)
def test_the_display_matrix_is_applied(tmp_path, matrix, turn):
    data = bytearray(sample(tmp_path / "a.mp4", "libx264", "yuv420p").read_bytes())
    a, b, c, d = (value << 16 for value in matrix)
    struct.pack_into(">5i", data, data.index(b"tkhd") + 44, a, b, 0, c, d)
    (tmp_path / "a.mp4").write_bytes(data)
    assert (
        np.abs(patches(read(tmp_path / "a.mp4")[0][-1].to_rgb()) - patches(turn(PICTURE))).max()
        <= 6
    )


def test_interlaced_video_loses_its_combs(tmp_path):
    pictures = [np.zeros((64, 96, 3), np.uint8) for _ in range(5)]
    for index, pixels in enumerate(pictures):
        pixels[::2, : 16 * index], pixels[1::2, : 16 * index + 8] = 255, 255
    frames = read(
        sample(tmp_path / "a.mp4", "libx264", "yuv420p", pictures, {"x264-params": "tff=1:qp=5"})
    )[0]
    assert len(frames) == 5
    assert np.abs(np.diff(frames[2].planes[0][8:-8].astype(int), axis=0)).mean() < 2


def test_hdr_and_anamorphic_video_are_recognised(tmp_path):
    frames, reader = read(
        sample(
            tmp_path / "a.mp4",
            "libx264",
            "yuv420p10le",
            color_trc=18,
            colorspace=9,
            sample_aspect_ratio=Fraction(4, 3),
        )
    )
    assert frames[0].look.aspect == (4, 3)
    assert "HDR (HLG)" in reader.warnings[0]


def test_an_image_with_a_colour_profile_is_read(tmp_path):
    from PIL import Image

    Image.fromarray(PICTURE).save(tmp_path / "a.png", icc_profile=bytes(200))
    assert read(tmp_path / "a.png")[0][0].width == 96


@pytest.mark.parametrize("name", ["a.y4m", "a.mkv"])
def test_a_source_cut_short_gives_its_frames_and_a_warning(tmp_path, name):
    data = write(tmp_path / name, clip(40, speed=9)).read_bytes()
    (tmp_path / name).write_bytes(data[: len(data) * 2 // 3])
    frames, reader = read(tmp_path / name)
    assert 5 < len(frames) < 40
    assert "cut short" in reader.warnings[0]


def test_what_is_not_video_gets_a_plain_reason(tmp_path):
    (tmp_path / "empty.mp4").touch()
    (tmp_path / "notes.txt").write_text("some words\n" * 500)
    (tmp_path / "half.png").write_bytes(image_bytes(PICTURE)[:40])
    with wave.open(str(tmp_path / "sound.wav"), "w") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(8000))
    for name, cause in {
        "empty.mp4": "is empty",
        "notes.txt": "not a video",
        "sound.wav": "only audio",
        "gone.mp4": "No such file",
        "half.png": "no whole frame",
    }.items():
        with pytest.raises(MediaError, match=cause):
            read(tmp_path / name)


def test_a_title_that_is_not_utf8_does_not_stop_a_file_opening(tmp_path):
    path = tmp_path / "old.mkv"
    sample(path, "ffv1", "yuv420p", [PICTURE[:48, :64]], tags={"title": "cafe au lait"})
    assert b"cafe" in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(b"cafe", "café".encode("latin-1")))
    with sparsecast.open(path) as reader:
        assert [frame.width for frame in reader] == [64]
