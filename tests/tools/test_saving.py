"""What is saved of a live stream is what happened."""

import re
import signal
import subprocess
import time

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparsecast
from sparsecast.files.convert import resized
from sparsecast.files.write_clock import WriteClock
from sparsecast.frame import Reception
from sparsecast_client import publish, watch
from sparsecast_tools.bench.throttle import Throttle
from tests.support import COMMAND, ROOT, clip, eventually, program, publishing, run

FRAMES = clip(40, 32, 32)
STEADY = np.arange(40) / 10
IRREGULAR = np.cumsum([0, *[0.04, 0.04, 0.9] * 13])
CLOCKS = {
    "true": lambda now: 1.7e9 + now,
    "none": lambda now: None,
    "still": lambda now: 5.0,
    "set forward": lambda now: now + 1.7e9 * (now > 2),
    "set forward a little": lambda now: now + 3 * (now > 2),
    "set back": lambda now: now - 3600 * (now > 2),
}


def times_in(path):
    with sparsecast.open(path) as reader:
        times = np.array([frame.timestamp for frame in reader])
    return times - times[0]


def save(path, arrivals, clock, **options):
    with sparsecast.open(path, "w", **options) as writer:
        for frame, now in zip(FRAMES, map(float, arrivals), strict=False):
            writer.write(frame.at(clock(now)).received(Reception(100 + now, (32, 32))))


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "spc", "y4m"])
@pytest.mark.parametrize(
    "arrivals", [STEADY, IRREGULAR, 20 * STEADY[:5]], ids=["steady", "irregular", "slow"]
)
@pytest.mark.parametrize("clock", CLOCKS)
def test_a_viewers_frames_are_saved_at_the_times_that_they_came(tmp_path, suffix, arrivals, clock):
    save(tmp_path / f"a.{suffix}", arrivals, CLOCKS[clock])
    times = times_in(tmp_path / f"a.{suffix}")
    if suffix == "y4m" and arrivals is not STEADY:
        assert times[-1] == pytest.approx(arrivals[-1], abs=0.11)
    else:
        assert times == pytest.approx(arrivals, abs=0.002)


@pytest.mark.parametrize("speed", [0.1, 30, 1000])
def test_a_clock_of_another_speed_is_followed_only_unless_real_time_is_asked(tmp_path, speed):
    save(tmp_path / "own.spc", STEADY, lambda now: speed * now)
    assert np.diff(times_in(tmp_path / "own.spc"))[1:] == pytest.approx(speed / 10, abs=1e-5)
    save(tmp_path / "real.spc", STEADY, lambda now: speed * now, real_time=True)
    assert times_in(tmp_path / "real.spc")[-1] == pytest.approx(STEADY[-1], abs=0.5)


@pytest.mark.parametrize("real_time", [False, True])
def test_a_stall_of_the_link_takes_no_time_out(real_time):
    clock = WriteClock(1 / 30, real_time=real_time)
    frames = (0, 0), (0.1, 0.1), (0.2, 3.2), (3.3, 3.3), (3.4, 3.4)
    assert [clock.place(*frame) for frame in frames][-1] == pytest.approx(3.4)


@given(st.lists(st.tuples(st.none() | st.floats(-1e9, 1e9), st.floats(0.001, 9)), min_size=1))
def test_real_time_always_rises_and_keeps_to_the_arrivals(frames):
    clock, arrivals = WriteClock(1 / 30, real_time=True), np.cumsum([wait for _, wait in frames])
    times = np.array(
        [clock.place(stamp, now) for (stamp, _), now in zip(frames, arrivals, strict=True)]
    )
    assert (np.diff(times) >= 0).all()
    assert times - times[0] == pytest.approx(arrivals - arrivals[0], abs=0.51)


def test_an_mp4_closes_a_clocks_jump_but_keeps_a_night_offline(tmp_path):
    with sparsecast.open(tmp_path / "jump.mp4", "w", fps=10) as writer:
        for frame, now in zip(FRAMES, STEADY, strict=True):
            writer.write(frame.at(CLOCKS["set forward"](now)))
    assert times_in(tmp_path / "jump.mp4") == pytest.approx(STEADY, abs=0.001)
    save(tmp_path / "night.mp4", [0, 1, 50_000, 50_001], CLOCKS["true"])
    assert times_in(tmp_path / "night.mp4")[[1, -2, -1]] == pytest.approx([1, 50_000, 50_001])


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
def test_a_video_that_is_being_written_lacks_a_second_at_most(tmp_path, name):
    with sparsecast.open(tmp_path / name, "w", fps=10) as writer:
        for frame in FRAMES:
            writer.write(frame)
        (tmp_path / f"killed-{name}").write_bytes((tmp_path / name).read_bytes())
    assert len(times_in(tmp_path / f"killed-{name}")) >= 30
    with av.open(tmp_path / name) as whole:
        assert whole.duration == pytest.approx(4e6, abs=1000)


def test_a_closed_terminal_leaves_a_whole_file(serve, tmp_path):
    server, path = serve(), tmp_path / "a.spc"
    with publishing(server.url("cam")):
        with subprocess.Popen([*COMMAND, "watch", server.url("cam"), "-o", path]) as watcher:
            eventually(lambda: path.exists() and path.stat().st_size, 60)
            watcher.send_signal(signal.SIGHUP)
    with sparsecast.open(path) as reader:
        assert reader.complete and watcher.returncode == 0


@pytest.mark.parametrize("thin_end", ["viewer", "publisher"])
def test_a_thin_link_does_not_shrink_the_file(serve, tmp_path, thin_end):
    server = serve()
    with Throttle("127.0.0.1", server.port, 80e3) as link:
        urls = dict.fromkeys(("viewer", "publisher"), server.url("cam"))
        urls[thin_end] = f"http://127.0.0.1:{link.port}/streams/cam"
        with (
            publishing(urls["publisher"], clip(12, 640, 360, speed=4)),
            watch(urls["viewer"], timeout=30) as viewer,
            sparsecast.open(tmp_path / "a.mp4", "w") as writer,
        ):
            writer.write(small := next(viewer))
    assert small.width < 640 == next(sparsecast.open(tmp_path / "a.mp4")).width


def test_a_recording_that_starts_small_is_decoded_at_its_full_size(tmp_path):
    (frame,) = clip(1, 131, 99)
    with sparsecast.open(tmp_path / "a.spc", "w") as writer:
        for each in resized(frame, 32, 24), frame, clip(1, 200, 32)[0]:
            writer.write(each)
    assert run("decode", tmp_path / "a.spc", tmp_path / "a.mp4").returncode == 0
    assert [(each.width, each.height) for each in sparsecast.open(tmp_path / "a.mp4")] == [
        (131, 99)
    ] * 3


def test_the_documented_pipe_takes_odd_sizes_and_a_clock_that_stands_still(serve, tmp_path):
    server = serve()
    recipe = re.search(r"^ +(ffmpeg -i - .*)", (ROOT / "docs/vision.md").read_text(), re.M)[1]
    command = [*COMMAND, "watch", server.url("cam"), "-o", "-", "--frames", "8"]
    program("ffmpeg")
    with (
        publish(server.url("cam")) as stream,
        subprocess.Popen(command, stdout=subprocess.PIPE) as watcher,
    ):
        with subprocess.Popen(recipe, shell=True, cwd=tmp_path, stdin=watcher.stdout) as encoder:
            stream.send(clip(1, 161, 121)[0].at(5))
            eventually(lambda: server.metric('sparsecast_sent_bytes_total{stream="cam"}'), 60)
            began = time.monotonic()
            for frame in clip(7, 161, 121):
                time.sleep(0.5)
                stream.send(frame.at(5))
            took = time.monotonic() - began
    assert encoder.returncode == watcher.returncode == 0
    assert times_in(tmp_path / "cam.mp4")[-1] == pytest.approx(took, rel=0.3)
    assert next(sparsecast.open(tmp_path / "cam.mp4")).width == 162
