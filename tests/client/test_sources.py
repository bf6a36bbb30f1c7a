import socket
import subprocess
import sys
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest

import sparsecast
from sparsecast import MediaError
from sparsecast_client import sources, watch
from sparsecast_client.sources import remote
from tests.support import ROOT, clip, eventually, free_port, process, program, same


def test_an_rtsp_camera_comes_and_goes_and_its_password_stays_secret(serve):
    if subprocess.run(
        [program("/usr/bin/python3"), "-c", "import gi; gi.require_version('GstRtspServer', '1.0')"]
    ).returncode:
        program("GStreamer's RTSP server")
    port = free_port()
    server = serve("--source", f"door=rtsp://admin:hunter2@127.0.0.1:{port}/door", "--audio")
    with watch(server.url("door"), timeout=40, audio=True) as viewer:
        for transport in ("TCP", "UDP"):
            with process(
                ["/usr/bin/python3", ROOT / "tests/client/rtsp_camera.py", port, transport], port
            ):
                assert [frame.width for frame in islice(viewer, 5)] == [320] * 5
                assert any(chunk.samples.std() > 0.3 for chunk in islice(viewer.audio(20), 100))
                shown = server.get("/metrics")[1] + server.get("/api/streams")[1]
            eventually(lambda: not viewer.live)
    assert "trying again" in server.log.read_text()
    assert "hunter2" not in server.log.read_text() + shown.decode()


def test_a_silent_camera_meets_a_deadline(monkeypatch):
    monkeypatch.setattr(remote, "NETWORK_SECONDS", 0.3)
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        pytest.raises(MediaError, match="no answer in time") as error,
    ):
        sources.Source(f"http://a:p@ss@127.0.0.1:{silent.getsockname()[1]}/v?key=secret").open()
    assert "secret" not in str(error.value) and "ss@" not in str(error.value)


def test_a_file_loops(tmp_path):
    with sparsecast.open(tmp_path / "a.y4m", "w") as writer:
        for frame in clip(3):
            writer.write(frame)
    source, seen = sources.Source(str(tmp_path / "a.y4m")), []
    source.play(lambda frame: seen.append(frame()) or (len(seen) == 7 and source.stop.set()))
    assert all(map(same, seen, clip(3) * 3)) and len(seen) == 7


def test_a_camera_is_asked_for_mjpg_and_its_mode_is_reported(monkeypatch, caplog):
    """OpenCV is replaced here, since there is no camera to test with."""
    settings, pictures = {}, iter([(True, np.full((4, 4, 3), (255, 0, 0), np.uint8))])
    capture = SimpleNamespace(
        isOpened=lambda: True,
        set=settings.__setitem__,
        get=settings.get,
        read=lambda: next(pictures),
        release=settings.clear,
    )
    names = {f"CAP_PROP_{name}": name for name in ("FOURCC", "FRAME_WIDTH", "FRAME_HEIGHT", "FPS")}
    monkeypatch.setitem(
        sys.modules,
        "cv2",
        SimpleNamespace(VideoCapture=lambda device: capture, utils=None, **names),
    )
    source, seen = sources.Source("0"), []
    with caplog.at_level("INFO"):
        source.open()
    assert "1280x720 at 30 fps as 'MJPG'" in caplog.text
    pictures = iter([(True, None)])
    source.play(lambda frame: (seen.append(frame()), source.stop.set()))
    assert seen[0].to_rgb()[0, 0] == pytest.approx([0, 0, 255], abs=2)
    assert not settings
