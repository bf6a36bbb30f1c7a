"""The server inside other programs, behind proxies and in containers."""

import asyncio
import http.client
import os
import re
import signal
import socket
import subprocess
import sys
import time
from types import SimpleNamespace
from urllib.parse import urljoin

import cv2
import numpy as np
import pytest

import sparsecast
from sparsecast_client import publish, watch
from sparsecast_server import Settings
from sparsecast_server import serve as serve_here
from sparsecast_server.http.run import _announcement
from sparsecast_server.http.site import Site, _reachable_name, listen
from tests.server.test_recorder import frames_in
from tests.support import clip, eventually, free_port, listening, process


def request(server, method, path):
    connection = http.client.HTTPConnection("127.0.0.1", server.port)
    connection.request(method, path)
    return connection.getresponse()


@pytest.mark.parametrize("in_a_loop", [False, True])
def test_serve_stops_on_ctrl_c_and_leaves_the_process_as_it_was(in_a_loop):
    def state():
        handlers = map(signal.getsignal, (signal.SIGINT, signal.SIGTERM))
        return [*handlers, pytest.approx(sys.getswitchinterval(), abs=2e-6)]

    def say(text):
        said.append(listening(port))
        os.kill(os.getpid(), signal.SIGINT)

    async def notebook_cell():
        serve_here(Settings(port=port), say)

    before, said, port = state(), [], free_port()
    asyncio.run(notebook_cell()) if in_a_loop else serve_here(Settings(port=port), say)
    assert said == [True] and state() == before and not listening(port)


def test_serve_runs_in_a_thread():
    port = free_port()
    code = f"""if True:
        import threading, sparsecast_server as s
        thread = threading.Thread(target=s.serve, args=[s.Settings(port={port}, demo=True)])
        thread.start(), thread.join()"""
    with process([sys.executable, "-c", code], port):
        assert next(watch(f"http://127.0.0.1:{port}/streams/demo", timeout=30)).width == 960


def test_a_mounted_app_records_before_its_first_request_and_after_it(mounted, tmp_path):
    with sparsecast.open(tmp_path / "a.y4m", "w") as writer:
        writer.write(clip(1, 32, 32)[0])
    app = mounted(record=tmp_path / "r", source={"file": str(tmp_path / "a.y4m")})

    def widths():
        return {frame.width for frame in frames_in(tmp_path / "r")}

    app.service.push("cam", clip(1)[0])
    eventually(lambda: widths() == {32, 64})
    for name, width in ("cam", 64), ("file", 32):
        assert next(watch(f"{app.base}/streams/{name}/", timeout=20)).width == width
    app.service.push("cam", clip(1, 48, 48)[0])
    eventually(lambda: 48 in widths())


def test_head_is_answered_and_a_trailing_slash_stays_under_the_proxys_path(serve):
    server = serve()
    for path in ("/healthz", "/readyz", "/", "/api/streams", "/web/player.js"):
        answer = request(server, "HEAD", path)
        assert (answer.status, answer.read()) == (200, b"")
    for path, meant in {"/publish/": "/publish", "/streams/a/?b=1": "/streams/a?b=1"}.items():
        location = request(server, "GET", path).headers["Location"]
        assert urljoin(f"https://a.test/video{path}", location) == f"https://a.test/video{meant}"


@pytest.mark.parametrize("flags", [[], ["--self-signed"]])
def test_the_health_check_works_with_tls_and_ignores_proxies(serve, monkeypatch, flags):
    def check():
        return subprocess.run([sys.executable, "-m", "sparsecast_tools.health"]).returncode

    server = serve(*flags)
    monkeypatch.setenv("SPARSECAST_PORT", str(server.port))
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{free_port()}")
    monkeypatch.setenv("no_proxy", "")
    assert check() == 0
    server.stop()
    assert check() == 1


def test_the_port_variable_that_kubernetes_sets_is_ignored(tmp_path, monkeypatch):
    (tmp_path / "a.toml").write_text(f"port = {(port := free_port())}")
    monkeypatch.setenv("SPARSECAST_PORT", "tcp://127.0.0.1:8000")
    command = [sys.executable, "-m", "sparsecast_tools", "serve", "--config", tmp_path / "a.toml"]
    with process(command, port) as server:
        assert server.poll() is None


def test_a_wildcards_link_is_of_its_own_family():
    assert socket.inet_pton(socket.AF_INET, _reachable_name("0.0.0.0"))
    assert not re.fullmatch(r"[\d.]+", _reachable_name("::"))


def test_the_listed_frame_rate_is_the_sources_own_even_unwatched(serve, tmp_path):
    for name, count in ("file", 30), ("still", 1):
        with sparsecast.open(tmp_path / f"{name}.y4m", "w", fps=10) as writer:
            for frame in clip(count):
                writer.write(frame)
    server = serve(*(f"--source={name}={tmp_path}/{name}.y4m" for name in ("file", "still")))

    def rates():
        return {name: stream["fps"] for name, stream in server.streams().items()}

    with publish(server.url("cam")) as stream:
        stream.send(pixels := np.zeros((16, 16), np.uint8))
        assert eventually(lambda: len(found := rates()) == 3 and found) == {
            "file": 10,
            "still": 1,
            "cam": 0,
        }
        eventually(lambda: time.sleep(0.2) or stream.send(pixels) or 2 < rates()["cam"] < 5)
        eventually(lambda: rates() == {"file": 10, "still": 1, "cam": 0})


def test_a_network_address_is_announced_with_a_qr_code(monkeypatch):
    with listen("127.0.0.1", 0) as listener:
        site = Site(Settings(host="192.0.2.7", backend="cpu"), listener)
    lines = _announcement(site).partition("to watch:\n")[2].splitlines()
    halves = [[letter in lit for letter in line] for line in lines for lit in ("█▀", "█▄")]
    picture = np.pad(255 * np.array(halves[:-1], np.uint8), 4, constant_values=255)
    decoded = cv2.QRCodeDetector().detectAndDecode(picture.repeat(6, 0).repeat(6, 1))[0]
    assert decoded == site.link("/", "watch") and "#token=" in decoded
    monkeypatch.setattr("sys.stdout", SimpleNamespace(encoding="ascii"))
    assert _announcement(site).isascii()


@pytest.mark.parametrize(
    "change",
    [
        "sys.modules[name] = None; uvicorn.config.WS_PROTOCOLS['auto'] = Protocol",
        "source = inspect.getsource(module); exec(source.replace('close_sent', 'x'), vars(module))",
        "source = inspect.getsource(module); exec(source.replace('run_asgi', 'x'), vars(module))",
    ],
    ids=["module", "attribute", "method"],
)
def test_serve_goes_through_asgi_when_uvicorn_has_changed_inside(change):
    port = free_port()
    code = f"""if True:
        import importlib, inspect, sys, uvicorn
        name = "uvicorn.protocols.websockets.websockets_sansio_impl"
        module = importlib.import_module(name)
        Protocol = module.WebSocketsSansIOProtocol
        {change}
        del uvicorn.server.HANDLED_SIGNALS, uvicorn.Server.handle_exit
        import sparsecast_server as s
        s.serve(s.Settings(port={port}))"""
    url = f"http://127.0.0.1:{port}/streams/cam"
    with process([sys.executable, "-c", code], port) as server:
        with publish(url, wait=True) as stream, watch(url, timeout=30, wait=True) as viewer:
            stream.send(clip(1)[0])
            assert next(viewer).width == 64
    assert server.returncode == 0


def test_the_scripts_of_earlier_releases_are_found_and_nothing_else_is(serve):
    server = serve()
    assert server.get("/web/msgpack.js") == server.get("/web/protocol/msgpack.js")
    assert server.get("/web/decoder.wasm")[1].startswith(b"\0asm")
    for path in "missing.js", "pages/index.html", "%2e%2e/x.js", "codec/%2e%2e%2fplayer.js":
        assert server.get(f"/web/{path}")[0] == 404
