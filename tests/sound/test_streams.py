"""Sound through servers, from sources, and back from viewers."""

import asyncio
import json
import os
import subprocess
import threading
import time
from itertools import islice

import numpy as np
import pytest

import sparsecast
from sparsecast_client import StreamError, publish, watch
from sparsecast_client.protocol import Audio
from sparsecast_tools.bench.throttle import Throttle
from tests.sound.media import flash_and_beep
from tests.support import (
    COMMAND,
    clip,
    eventually,
    ffmpeg,
    onset,
    publishing,
    run,
    speech,
    tone,
    web_server,
)

BEEP = np.concatenate([np.zeros(24_000), tone(0.5)])


def test_only_a_viewer_that_asks_gets_sound_and_damage_stops_nothing(nodes):
    near, far = (node.url("cam") for node in nodes)
    with (
        publishing(near) as stream,
        watch(far, audio=True, timeout=20) as viewer,
        watch(far, timeout=20) as deaf,
    ):
        eventually(
            lambda: stream.send_audio(np.zeros(4800), timestamp=0) or list(viewer.audio(0.1))
        )
        stream._uplink.socket.send(Audio([b"", b"x" * 9000, bytes(9) + b"\4junk"]).bare())
        stream.send_audio(BEEP, timestamp=100)
        assert onset(chunk for chunk in viewer.audio(20) if chunk.timestamp > 99) == pytest.approx(
            100.5, abs=0.005
        )
        assert len(list(islice(viewer, 3))) == len(list(islice(deaf, 3))) == 3
        with pytest.raises(ValueError, match="audio=True"):
            deaf.audio()
        assert nodes[1].streams()["cam"]["audio"]


def test_a_service_sends_sound_alone_which_is_recorded_and_exported(mounted, tmp_path):
    app = mounted(record=tmp_path / "r", record_when="sound")
    with watch(f"{app.base}/streams/cam", audio=True) as viewer:
        began = time.time()
        app.service.send_audio("cam", np.concatenate([BEEP, BEEP]))
        assert asyncio.run(anext(viewer.audio(20))).rate == 48000
        assert onset(viewer.audio(20)) == pytest.approx(began + 0.5, abs=0.5) and viewer.live
        list(viewer.audio(1))
    assert json.loads(app.get("/api/streams/cam/timeline")[1])["sound"]
    (tmp_path / "a.mp4").write_bytes(app.get("/api/streams/cam/clip.mp4")[1])
    assert onset(sparsecast.open(tmp_path / "a.mp4", audio=True).audio()) == pytest.approx(
        0.5, abs=0.05
    )


def test_sound_without_timestamps_takes_the_frames_clock(serve):
    url = serve().url("cam")
    with publish(url) as stream, watch(url, audio=True, timeout=20) as viewer:
        stream.send_audio(np.zeros(0))
        stream.send(clip(1)[0].at(42))
        next(viewer)
        stream.send(clip(1)[0].at(43))
        stream.send_audio(tone(0.1))
        assert onset(viewer.audio(20)) == pytest.approx(42.9, abs=0.3)


def test_talking_back_needs_the_control_token(serve):
    url = serve("--watch-token", "w", "--control-token", "c").url("door")
    with publish(url) as stream, watch(url, token="w") as guest, watch(url, token="c") as owner:
        with pytest.raises(StreamError, match="control token"):
            guest.send_audio(BEEP)
        owner.send_audio(tone(0.3))
        heard = next(stream.audio(20))
        assert heard.sender and abs(heard.samples).max() > 0.2 and not list(stream.events(0))


def test_speech_stays_unbroken_at_64_kbit_while_the_picture_gives_way(serve):
    server, stop = serve(), threading.Event()

    def talk():
        began = time.monotonic()
        for n in range(10_000):
            stream.send_audio(speech()[n * 441 % 70_000 :][:441], 22050)
            if stop.wait(began + (n + 1) / 50 - time.monotonic()):
                return

    with (
        publishing(server.url("cam"), clip(30, 640, 360)) as stream,
        Throttle("127.0.0.1", server.port, 64e3, 0.02) as link,
    ):
        threading.Thread(target=talk).start()
        with watch(f"http://127.0.0.1:{link.port}/streams/cam", audio=True, timeout=20) as viewer:
            try:
                heard = [(chunk, time.time()) for chunk in islice(viewer.audio(20), 250)][100:]
                assert next(viewer).width < 640
            finally:
                stop.set()
    ends = np.array([(chunk.timestamp, chunk.timestamp + chunk.seconds) for chunk, _ in heard])
    assert np.mean(abs(ends[1:, 0] - ends[:-1, 1]) < 0.002) > 0.95
    assert max(at - chunk.timestamp for chunk, at in heard) < 0.8  # which a player's buffer covers


def offset_in(url):
    with watch(url, audio=True, every_frame=True, timeout=20) as viewer:
        next(frame for frame in viewer if frame.planes[0].mean() < 128)
        flash = next(frame.timestamp for frame in viewer if frame.planes[0].mean() > 128)
        return onset(chunk for chunk in viewer.audio(20) if chunk.timestamp > flash - 0.3) - flash


@pytest.mark.parametrize("name", ["a.mp4", "http.ts", "g711.mkv"])
def test_a_sources_sound_is_in_step(serve, tmp_path, name):
    options = ["-c:a", "pcm_mulaw", "-ar", 8000] * name.startswith("g711")
    path = flash_and_beep(tmp_path / name, *options)

    def answer(request):
        request.send_response(200)
        request.send_header("Content-Length", path.stat().st_size)
        request.end_headers()
        request.wfile.write(path.read_bytes())

    with web_server(answer) as site:
        server = serve(
            "--audio", "--history", 1, "--source", f"cam={site if 'http' in name else path}"
        )
        assert abs(offset_in(server.url("cam"))) < 0.03


def test_publish_and_watch_carry_a_files_sound(serve, tmp_path):
    url = serve().url("cam")
    with subprocess.Popen(
        [*COMMAND, "publish", flash_and_beep(tmp_path / "a.mp4"), url, "--audio"]
    ) as publisher:
        result = run("watch", url, "--audio", "--frames", 100, "-o", tmp_path / "b.mp4")
        publisher.terminate()
    assert result.returncode == 0, result.stderr
    with sparsecast.open(tmp_path / "b.mp4", audio=True) as reader:
        next(frame for frame in reader if frame.planes[0].mean() < 128 and frame.timestamp > 0.5)
        flash = next(frame.timestamp for frame in reader if frame.planes[0].mean() > 128)
        assert onset(c for c in reader.audio() if c.timestamp > flash - 0.3) == pytest.approx(
            flash, abs=0.045
        )


def test_a_silent_source_and_a_missing_microphone_are_named(serve, tmp_path):
    ffmpeg("-f", "lavfi", "-i", "color=black:64x48:25:1", tmp_path / "mute.mp4")
    ffmpeg("-f", "lavfi", "-i", "sine=d=1", tmp_path / "radio.wav")
    server = serve(
        "--audio",
        "--source",
        f"mute={tmp_path}/mute.mp4",
        "--source",
        f"radio={tmp_path}/radio.wav",
    )
    assert "mute.mp4 has no sound" in server.log.read_text()
    assert next(watch(server.url("radio"), audio=True).audio(20)).samples.shape[1] == 1
    assert (
        "cannot read the microphone hw:77"
        in run("publish", "demo", server.url("a"), "--microphone", "hw:77").stderr
    )


def test_a_named_microphone_is_heard(serve, tmp_path):
    """ALSA's own file plugin stands for the device, and the pipe for its pace."""
    os.mkfifo(pipe := tmp_path / "pipe")
    (tmp_path / "alsa.conf").write_text(
        f'pcm.desk {{ type file slave.pcm {{ type null }} file "/dev/null" infile "{pipe}" }}'
    )
    source = [
        "ffmpeg",
        "-v",
        "quiet",
        "-re",
        "-f",
        "lavfi",
        "-i",
        "sine=r=48000,volume=4",
        "-ac",
        "2",
        "-f",
        "s16le",
        "-y",
        pipe,
    ]
    with subprocess.Popen(source) as feeder:
        try:
            environment = os.environ | {"ALSA_CONFIG_PATH": str(tmp_path / "alsa.conf")}
            server = serve("--demo", "--microphone", "demo=desk", env=environment)
            assert onset(watch(server.url("demo"), audio=True).audio(20))
            server.stop()
        finally:
            feeder.kill()
