"""Other players: multipart JPEG, and `watch` piped into FFmpeg."""

import logging
import socket
import subprocess
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

import cv2
import numpy as np
import pytest

from sparsecast.metrics import psnr
from sparsecast_client import StreamError, publish, watch
from sparsecast_server.encoding import shared_jpeg
from tests.support import COMMAND, clip, eventually, ffmpeg, publishing

PATH = "/api/streams/cam/stream.mjpg"
FRAME = clip(1, 160, 120)[0]


@contextmanager
def opened(url, method="GET", receive_bytes=None):
    parts = urlsplit(url)
    with closing(HTTPConnection(parts.netloc, timeout=20)) as connection:
        connection.sock = socket.socket()
        connection.sock.settimeout(20)
        if receive_bytes:
            connection.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_bytes)
        connection.sock.connect((parts.hostname, parts.port))
        connection.request(method, f"{parts.path}?{parts.query}")
        with connection.getresponse() as response:
            yield response


def next_picture(response):
    while not (line := response.readline()).startswith(b"Content-Length"):
        assert line
    response.readline()
    return cv2.imdecode(np.frombuffer(response.read(int(line.split()[1])), np.uint8), 1)


@pytest.mark.parametrize("encode", ["server", "local"])
def test_opencv_and_ffmpeg_play_it_from_any_node(nodes, encode):
    near, far = nodes
    with publishing(near.url("cam"), [FRAME], encode=encode, bitrate="5M"):
        eventually(far.streams)
        capture = cv2.VideoCapture(far.base + PATH)
        assert psnr(capture.read()[1], FRAME.to_bgr()) > 30
        eventually(lambda: far.streams()["cam"]["viewers"] == 1)
        capture.release()
        raw = ffmpeg(
            "-i", far.base + PATH, *["-frames:v", "2", "-f", "rawvideo", "-pix_fmt", "rgb24", "-"]
        )
        assert psnr(np.frombuffer(raw, np.uint8).reshape(2, 120, 160, 3)[1], FRAME.to_rgb()) > 30
        eventually(lambda: not far.streams()["cam"]["viewers"])


def test_it_has_the_tokens_and_limits_of_other_viewers(serve):
    server = serve("--watch-token", "a b&c", "--max-viewers", 1)
    url = f"{server.base}{PATH}?token=a%20b%26c"
    assert server.get(PATH, "a b&c")[0] == 404
    with publishing(server.url("cam"), [FRAME]):
        eventually(lambda: server.streams("a b&c"))
        assert server.get(PATH)[0] == server.get(f"{PATH}?token=wrong")[0] == 401
        assert server.get(PATH, "a b&c", Origin="http://other.test")[0] == 403
        with opened(url, "HEAD") as response:
            assert response.headers["content-type"].startswith("multipart/x-mixed-replace")
        with opened(url) as response:
            assert next_picture(response).shape == (120, 160, 3)
            assert server.get(PATH, "a b&c") == (
                503,
                b'{"detail":"the server is at its limit of 1 viewers"}',
            )
            with pytest.raises(StreamError, match="limit of 1"):
                next(watch(server.url("cam"), token="a b&c"))
            server.stop()
            assert response.read().endswith((b"--frame\r\n", b"\xff\xd9"))
    assert "token" not in server.log.read_text() and "ERROR" not in server.log.read_text()


def test_readers_share_one_encoding_and_the_log_has_no_token(mounted, monkeypatch, caplog):
    app, made, jpeg_of = mounted(watch_token="hush"), [], shared_jpeg.jpeg_of
    monkeypatch.setattr(shared_jpeg, "jpeg_of", lambda frame: made.append(frame) or jpeg_of(frame))
    monkeypatch.setattr(logging.getLogger("uvicorn.access"), "handlers", [caplog.handler])
    caplog.set_level(logging.INFO, "uvicorn.access")
    url = f"{app.base}{PATH}?token=hush"
    app.service.push("cam", FRAME)
    with watch(f"{app.base}/streams/cam", token="hush", timeout=20) as viewer:
        next(viewer)
    with opened(url) as first, opened(url) as second:
        pictures = [next_picture(response) for response in (first, second, first)]
        assert len(made) == 1 and np.array_equal(pictures[0], pictures[2])
    assert "stream.mjpg" in caplog.text and "hush" not in caplog.text


def test_a_slow_reader_skips_to_the_newest_picture(serve):
    server = serve()
    noise = np.random.default_rng(0).integers(0, 100, (240, 320), np.uint8)
    with publish(server.url("cam")) as stream:
        stream.send(noise)
        eventually(server.streams)
        with opened(server.base + PATH, receive_bytes=4096) as response:
            next_picture(response)
            for count in range(2, 41):
                stream.send(noise + 150 * (count == 40))
                eventually(lambda: server.metric('sparsecast_frames_total{stream="cam"}') == count)  # noqa: B023
            stale = 0
            while next_picture(response).mean() < 125:
                stale += 1
    assert stale < 8


def test_watch_pipes_into_ffmpeg(serve, tmp_path):
    server = serve()
    command = [*COMMAND, "watch", server.url("cam"), "-o", "-", "--frames", "10"]
    with publishing(server.url("cam"), [FRAME]):
        with subprocess.Popen(command, stdout=subprocess.PIPE) as watching:
            ffmpeg("-i", "-", "-c:v", "libx264", tmp_path / "cam.mp4", stdin=watching.stdout)
    assert watching.returncode == 0
    raw = ffmpeg("-i", tmp_path / "cam.mp4", *["-f", "rawvideo", "-pix_fmt", "rgb24", "-"])
    pictures = np.frombuffer(raw, np.uint8).reshape(-1, 120, 160, 3)
    assert len(pictures) == 10 and psnr(pictures[-1], FRAME.to_rgb()) > 26
