import http.server
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest

import sparsecast
from sparsecast import MediaError
from sparsecast.files.images import image_bytes
from sparsecast_client import sources, watch
from sparsecast_client.sources import remote
from tests.support import ROOT, clip, eventually, free_port, process, program, same


def test_an_rtsp_camera_comes_and_goes_and_its_password_stays_secret(serve):
    if subprocess.run(
        [program("/usr/bin/python3"), "-c", "import gi; gi.require_version('GstRtspServer', '1.0')"]
    ).returncode:
        program("GStreamer's RTSP server")
    port = free_port()
    server = serve("--source", f"door=rtsp://admin:hunter2@127.0.0.1:{port}/door")
    with watch(server.url("door"), timeout=40) as viewer:
        for _ in range(2):
            with process(["/usr/bin/python3", ROOT / "tests/client/rtsp_camera.py", port], port):
                assert [frame.width for frame in islice(viewer, 5)] == [320] * 5
                shown = server.get("/metrics")[1] + server.get("/api/streams")[1]
            eventually(lambda: not viewer.live)
    assert "trying again" in server.log.read_text()
    assert "hunter2" not in server.log.read_text() + shown.decode()


class MjpegCamera(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=next")
        self.end_headers()
        with suppress(OSError):
            for frame in clip(300):
                image = image_bytes(frame.to_rgb(), "mjpeg")
                self.wfile.write(
                    b"--next\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n%b\r\n"
                    % (len(image), image)
                )
                time.sleep(1 / 30)


def test_an_http_mjpeg_camera(serve):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), MjpegCamera) as camera:
        threading.Thread(target=camera.serve_forever, daemon=True).start()
        server = serve("--source", f"a=http://127.0.0.1:{camera.server_port}/video")
        assert [
            frame.look.full_range for frame in islice(watch(server.url("a"), timeout=20), 5)
        ] == [True] * 5
        camera.shutdown()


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
