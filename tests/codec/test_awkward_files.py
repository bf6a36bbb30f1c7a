"""Clocks, colours and folders as real tools leave them. FFmpeg's command line makes the files."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from sparsecast import MediaError
from sparsecast.files.timeline import Timeline
from tests.codec.test_files import read
from tests.support import ffmpeg

PATTERN = ["-f", "lavfi", "-i", "testsrc2=size=96x64:rate=20:duration=1"]


def times(path):
    return [frame.timestamp for frame in read(path)[0]]


@pytest.mark.parametrize("suffix", ["avi", "ts", "mp4", "mkv", "flv", "h264", "asf", "nut", "mpg"])
def test_b_frames_keep_their_pace_in_every_container(tmp_path, suffix):
    ffmpeg(*PATTERN, "-c:v", "libx264", "-bf", 3, path := tmp_path / f"a.{suffix}")
    assert times(path) == pytest.approx(np.arange(20) / 20, abs=0.002)
    assert read(path)[1].fps == 20


def joined(tmp_path, *variants):
    parts = (ffmpeg(*PATTERN, *each, "-c:v", "libx264", "-f", "mpegts", "-") for each in variants)
    (path := tmp_path / "joined.ts").write_bytes(b"".join(parts))
    return path


@pytest.mark.parametrize("jump", [3600, 0])
def test_a_transport_streams_clock_may_jump_either_way(tmp_path, jump):
    path = joined(tmp_path, [], ["-output_ts_offset", jump])
    assert times(path) == pytest.approx(np.arange(40) / 20, abs=0.002)


def test_a_long_pause_is_kept_where_the_format_has_no_jumps(tmp_path):
    ffmpeg(*PATTERN, "-vf", "setpts=PTS+gte(N\\,10)*60/TB", "-fps_mode", "vfr", tmp_path / "a.mkv")
    assert times(tmp_path / "a.mkv")[-1] == pytest.approx(60.95)


@given(st.lists(st.integers(0, 3), min_size=2, max_size=30), st.booleans())
def test_repeated_timestamps_rise_but_do_not_stretch_the_video(steps, has_jumps):
    stamps, timeline = np.cumsum(steps) * 0.05, Timeline(20, has_jumps)
    placed = [timeline.place(stamp, None) for stamp in stamps]
    assert (np.diff(placed) > 0).all()
    assert placed == pytest.approx(stamps - stamps[0], abs=0.031)


def test_a_transport_stream_may_gain_a_stream(tmp_path):
    long = ["-f", "lavfi", "-i", "testsrc2=size=96x64:rate=20:duration=30"]
    first = ffmpeg(*long, "-c:v", "libx264", "-f", "mpegts", "-")
    sound = ["-f", "lavfi", "-i", "sine=duration=30"]
    second = ffmpeg(*long, *sound, "-c:v", "libx264", "-f", "mpegts", "-")
    (tmp_path / "a.ts").write_bytes(first + second + first * 8)
    assert len(times(tmp_path / "a.ts")) == 6000


def test_a_change_of_pixel_aspect_is_kept(tmp_path):
    path = joined(tmp_path, ["-vf", "setsar=1"], ["-vf", "setsar=2"], ["-vf", "setsar=1"])
    aspects = [frame.look.aspect for frame in read(path)[0]]
    assert aspects == [(1, 1)] * 20 + [(2, 1)] * 20 + [(1, 1)] * 20


@pytest.mark.parametrize("matrix", [4, 7, 8, 9, 10, 11, 12, 13, 14])
def test_every_colour_matrix_is_read(tmp_path, matrix):
    planes = np.repeat(np.array([100, 98, 178], np.uint8), 32 * 32).tobytes()
    raw = ["-f", "rawvideo", "-pix_fmt", "yuv444p", "-s", "32x32", "-i", "-", "-c:v", "libx264"]
    tag = f"h264_metadata=matrix_coefficients={matrix}:video_full_range_flag=1"
    ffmpeg(*raw, "-qp", 0, "-bsf:v", tag, tmp_path / "a.h264", input=planes)
    frames, reader = read(tmp_path / "a.h264")
    colour = frames[0].to_rgb()[0, 0].tolist()
    assert colour == pytest.approx([180, 70, 80], abs=2 if matrix == 8 else 40)
    assert bool(reader.warnings) == (matrix >= 10)


@pytest.mark.parametrize(("value", "warned"), [(900, True), (0, False), (40_000, False)])
def test_16_bit_samples_that_would_come_out_black_get_a_warning(tmp_path, value, warned):
    for name in "ab":
        Image.fromarray(np.full((8, 8), value, np.uint16)).save(tmp_path / f"{name}.png")
    for path in tmp_path, tmp_path / "a.png":
        assert ["nearly black" in text for text in read(path)[1].warnings] == [True] * warned


def test_a_folder_is_read_past_hidden_and_broken_files(tmp_path):
    for name in ("._0.jpg", "1.jpg"):
        (tmp_path / name).write_bytes(b"\0\5\x16\7".ljust(4096, b"\0"))
    (tmp_path / "folder.png").mkdir()
    with pytest.raises(MediaError, match="no whole frame"):
        read(tmp_path)
    for name in ("0.jpg", "2.jpg"):
        Image.new("RGB", (16, 16)).save(tmp_path / name)
    frames, reader = read(tmp_path)
    assert len(frames) == 2
    assert len(reader.warnings) == 1 and "1.jpg" in reader.warnings[0]
