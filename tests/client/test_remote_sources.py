"""Pipes and URLs, against cameras of the tests' own."""

import base64
import hashlib
import http.server
import io
import itertools
import os
import re
import ssl
import struct
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from functools import partial
from urllib.request import parse_http_list, parse_keqv_list

import pytest
from PIL import Image

from sparsecast import MediaError
from sparsecast_client import watch
from sparsecast_client.sources import Source, remote
from sparsecast_server.http.certificate import self_signed
from tests.support import COMMAND, eventually, ffmpeg, free_port, program, web_server


def image(shade, kind="JPEG"):
    Image.new("L", (64, 48), shade).save(file := io.BytesIO(), kind)
    return file.getvalue()


def shade_of(frame):
    return round(frame.to_rgb().mean())


def pattern(seconds):
    return ["-f", "lavfi", "-i", f"testsrc2=size=96x64:rate=20:duration={seconds}"]


@contextmanager
def playing(source, **options):
    """What a source delivers, with None where it goes offline, and "end" if it ends."""
    player, seen = Source(str(source), **options), []

    def play():
        player.play(lambda frame: seen.append(frame()), lambda: seen.append(None))
        seen.append("end")

    thread = threading.Thread(target=play, daemon=True)
    thread.start()
    try:
        yield seen
    finally:
        player.stop.set()
        thread.join(20)


def answer(request, body, kind="image/jpeg"):
    request.wfile.write(f"HTTP/1.0 200 OK\nContent-Type: {kind}\n\n".encode() + body)


@contextmanager
def files(folder, **options):
    with web_server(
        partial(http.server.SimpleHTTPRequestHandler, directory=folder), **options
    ) as url:
        yield url


@pytest.mark.parametrize(
    "part",
    [b"--x\r\nContent-Type: image/jpeg\r\n\r\n", b"x\nContent-Length: 5\n\n", b""],
    ids=["no length", "wrong length", "no boundary"],
)
def test_a_multipart_picture_is_shown_before_the_next_is_sent(part):
    def camera(request):
        answer(request, b"", "multipart/x-mixed-replace; boundary=--x")
        for count in (1, 2, 3):
            request.wfile.write(part + image(50 * count))
            shown.acquire(timeout=30)

    shown = threading.Semaphore(0)
    with web_server(camera) as url, playing(url, loop=False) as seen:
        for count in (1, 2, 3):
            eventually(lambda count=count: len(seen) == count)
            shown.release()
        eventually(lambda: "end" in seen)
    assert list(map(shade_of, seen[:-1])) == [50, 100, 150]


@pytest.mark.parametrize("kind", ["JPEG", "PNG"])
def test_a_snapshot_url_is_polled(kind):
    shades = itertools.count(10, 10)

    def camera(request):
        answer(request, image(next(shades), kind), f"image/{kind.lower()}")

    with web_server(camera) as url, playing(url) as seen:
        eventually(lambda: len(seen) >= 3)
    assert list(map(shade_of, seen[:3])) == pytest.approx([10, 20, 30], abs=1)


@pytest.mark.parametrize("scheme", ["Basic", "Digest"])
def test_a_password_with_reserved_characters_works_once_it_is_escaped(scheme):
    def md5(*parts):
        return hashlib.md5(":".join(parts).encode()).hexdigest()

    def camera(request):
        proof = base64.b64encode(b"me:a/b@c").decode()
        if scheme == "Digest":
            proof = md5(md5("me", "cam", "a/b@c"), "once", md5("GET", "/v"))
        if proof in request.headers.get("Authorization", ""):
            return answer(request, image(99))
        challenge = f'WWW-Authenticate: {scheme} realm="cam", nonce="once"'
        request.wfile.write(f"HTTP/1.0 401 No\n{challenge}\n\n".encode())

    with web_server(camera) as url:
        with playing(url.replace("//", "//me:a%2Fb@c@") + "/v") as seen:
            assert shade_of(eventually(lambda: seen)[0]) == 99
        with pytest.raises(MediaError, match=r"password was refused.*%2F"):
            Source(url.replace("//", "//me:wrong@") + "/v").open()


@pytest.mark.parametrize(
    ("offers", "separator", "chosen"),
    [
        (["SHA-256"], "", "SHA-256"),
        (["MD5", "SHA-256"], "\nWWW-Authenticate: ", "SHA-256"),
        (["Unknown", "sha-256-sess", "MD5"], ", ", "sha-256-sess"),
        (["MD5-sess"], "", "MD5-sess"),
    ],
)
def test_digest_answers_the_strongest_challenge(offers, separator, chosen):
    def digest(*parts):
        name = chosen.removesuffix("-sess").replace("-", "")
        return hashlib.new(name, ":".join(parts).encode()).hexdigest()

    def camera(request):
        items = parse_http_list(request.headers.get("Authorization", "").removeprefix("Digest "))
        if given := parse_keqv_list(items):
            secret = digest("me", "a, b", "sésame")
            if chosen.endswith("-sess"):
                secret = digest(secret, "n", given["cnonce"])
            proof = digest(
                secret, "n", given["nc"], given["cnonce"], "auth", digest("GET", "/v?a=1")
            )
            if (given["response"], given["algorithm"], given["opaque"]) == (proof, chosen, "o"):
                return answer(request, image(99))
        fields = 'realm="a, b", nonce="n", opaque="o", qop="auth-int, auth"'
        challenges = separator.join(f"Digest {fields}, algorithm={each}" for each in offers)
        headers = f'WWW-Authenticate: Basic realm="cam"\nWWW-Authenticate: {challenges}'
        request.wfile.write(f"HTTP/1.0 401 No\n{headers}\n\n".encode())

    with web_server(camera) as url, playing(url.replace("//", "//me:sésame@") + "/v?a=1") as seen:
        assert shade_of(eventually(lambda: seen)[0]) == 99


def test_a_cameras_password_does_not_follow_a_redirect():
    given = []

    def stranger(request):
        given.append(request.headers.get("Authorization"))
        request.wfile.write(b'HTTP/1.0 401 No\nWWW-Authenticate: Basic realm="cam"\n\n')

    with web_server(stranger) as other:
        moved = f"HTTP/1.0 302 Moved\nLocation: {other}/\n\n".encode()
        with web_server(lambda request: request.wfile.write(moved)) as url:
            with pytest.raises(MediaError):
                Source(url.replace("//", "//me:sesame@")).open()
    assert given == [None]


def test_a_file_is_the_same_by_url_and_once_means_once(tmp_path, caplog):
    ffmpeg(*pattern(0.5), "-vf", "setsar=2", path := tmp_path / "a b.mp4")
    data = bytearray(path.read_bytes())
    struct.pack_into(">5i", data, data.index(b"tkhd") + 44, 0, 1 << 16, 0, -1 << 16, 0)
    path.write_bytes(data)
    with files(tmp_path) as url:
        for source in path, f"{url}/a b.mp4":
            with playing(source, loop=False) as seen:
                eventually(lambda: "end" in seen)
            assert [(f.width, f.height, f.look.aspect) for f in seen[:-1]] == [
                (64, 96, (1, 2))
            ] * 10
        with playing(source) as seen:
            eventually(lambda: len(seen) > 25)
    assert None not in seen and not caplog.text


def test_a_certificate_is_checked_and_a_cameras_own_can_be_trusted(tmp_path):
    ffmpeg(*pattern(2), "-g", 10, "-hls_time", 0.5, tmp_path / "a.m3u8")
    (tmp_path / "a.jpg").write_bytes(image(99))
    certificate, key = self_signed(["camera.test"])
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with files(tmp_path, tls=tls) as url:
        for source in f"{url}/a.jpg", f"{url}/a.m3u8", url.replace("https", "rtsps"):
            for ca in None, self_signed(["other.test"])[0]:
                with pytest.raises(MediaError, match=r"not trusted \(self.signed.*--source-ca"):
                    Source(source, ca=ca).open()
        for name, count in ("a.jpg", 1), ("a.m3u8", 40):
            with playing(f"{url}/{name}", loop=False, ca=certificate) as seen:
                eventually(lambda: "end" in seen)
            assert len(seen) == count + 1
    with pytest.raises(MediaError, match="no PEM certificate"):
        Source(url, ca=key)


def test_live_hls_is_spread_out_so_that_its_frames_are_not_replaced(tmp_path):
    command = [program("ffmpeg"), "-v", "error", "-re", *pattern(30), "-tune", "zerolatency"]
    with subprocess.Popen([*command, "-g", "20", "-hls_time", "1", tmp_path / "a.m3u8"]) as camera:
        eventually((tmp_path / "a.m3u8").exists)
        with files(tmp_path) as url, playing(f"{url}/a.m3u8") as seen:
            newest = set()
            eventually(lambda: newest.add(len(seen)) or len(seen) > 120)
        camera.terminate()
    assert len(newest) > 60 and None not in seen


@pytest.mark.parametrize(
    "coding",
    [
        ["-c:v", "libx264", "-tune", "zerolatency", "-qp", 0, "-f", "h264"],
        ["-c:v", "libx264", "-tune", "zerolatency", "-qp", 0, "-f", "mpegts"],
        ["-f", "mjpeg"],
        ["-f", "mpjpeg"],
        ["-f", "yuv4mpegpipe"],
    ],
    ids=lambda coding: coding[-1],
)
def test_a_pipe_is_shown_while_it_is_open(tmp_path, coding):
    os.mkfifo(path := tmp_path / "pipe")
    data = ffmpeg(*pattern(0.5), "-pix_fmt", "yuvj420p", *coding, "-")
    with playing(path, loop=False) as seen, path.open("wb", 0) as pipe:
        pipe.write(data)
        eventually(lambda: len(seen) >= 8)  # a parser sees a frame's end only in the next one


def test_a_live_pipe_leaves_its_backlog_behind(serve):
    url = serve().url("cam")
    with (
        subprocess.Popen(
            [*COMMAND, "publish", "-", url], stdin=subprocess.PIPE, bufsize=0
        ) as sender,
        watch(url, timeout=30) as viewer,
    ):
        sender.stdin.write(image(10) * 3000)  # two minutes, if it were played out

        def is_newest():
            sender.stdin.write(image(200))
            time.sleep(0.03)
            return shade_of(next(viewer)) == 200

        eventually(is_newest, 40)
    assert sender.returncode == 0


def test_a_picture_that_stops_under_continuing_sound_is_offline(monkeypatch, caplog):
    monkeypatch.setattr(remote, "NETWORK_SECONDS", 0.5)
    data = ffmpeg(*pattern(1), "-f", "lavfi", "-i", "sine=duration=60", "-f", "mpegts", "-")

    def camera(request):
        answer(request, data[:100_000], "video/mp2t")
        for at in range(100_000, len(data), 188):
            request.wfile.write(data[at : at + 188])
            time.sleep(0.02)

    with web_server(camera) as url, playing(url) as seen:
        eventually(lambda: None in seen and seen[-1])
    assert "stopped sending pictures" in caplog.text


def test_no_exception_ends_a_source(monkeypatch, caplog):
    faults, read = [IndexError("rtsp://cam/sesame")], remote.read_remote

    def read_remote(*arguments):
        yield from read(*arguments)
        raise faults[0]

    monkeypatch.setattr(remote, "read_remote", read_remote)
    with web_server(lambda request: answer(request, image(9) * 2)) as url, playing(url) as seen:
        eventually(lambda: seen.count(None) >= 2)
    assert (
        len(re.findall("unexpected IndexError", caplog.text)) == 1 and "sesame" not in caplog.text
    )


@pytest.mark.parametrize("encode", ["server", "local"])
def test_publish_shows_its_viewers_when_the_camera_is_away(serve, encode):
    def camera(request):
        with suppress(OSError):
            answer(request, image(99))

    url, port = serve().url("cam"), free_port()
    command = [*COMMAND, "publish", f"http://127.0.0.1:{port}/", url, "--encode", encode]
    with watch(url, timeout=30) as viewer:
        with web_server(camera, port=port):
            sender = subprocess.Popen(command)
            next(viewer)
        eventually(lambda: not viewer.live)
        with web_server(camera, port=port):
            back = time.time()
            eventually(lambda: next(viewer).timestamp > back)
            sender.terminate()
            assert sender.wait(20) == 0
