"""Clients against redirects, proxies, frozen servers, forks and the garbage collector."""

import gc
import multiprocessing
import signal
import socket
import subprocess
import threading
import time

import numpy as np
import pytest

from sparsecast import Frame
from sparsecast_client import StreamError, address, publish, transport, watch
from tests.support import COMMAND, clip, eventually, free_port, web_server

GREY = np.full((48, 64), 128, np.uint8)


def redirect(location):
    def answer(request):
        status = "403 No" if request.path == "/new" else f"307 Moved\r\nLocation: {location}"
        request.wfile.write(f"HTTP/1.1 {status}\r\nContent-Length: 0\r\n\r\n".encode())

    return web_server(answer)


def test_a_redirect_is_followed_only_within_the_origin():
    with socket.create_server(("127.0.0.1", 0)) as other:
        with redirect(f"ws://127.0.0.1:{other.getsockname()[1]}/streams/cam") as url:
            for client in watch, publish:
                with pytest.raises(StreamError, match="another origin"):
                    client(f"{url}/streams/cam", token="sesame", wait=True).__enter__()
        other.setblocking(False)
        with pytest.raises(BlockingIOError):
            other.accept()
    with redirect("/new") as url, pytest.raises(StreamError, match="HTTP 403"):
        next(watch(f"{url}/streams/cam"))


@pytest.mark.parametrize(
    ("proxy", "cause"),
    [
        ("socks5://me:sesame@127.0.0.1:PORT", r"connect to.* proxy"),
        ("http://me:sesame@127.0.0.1:PORT/path", "malformed"),
        ("http://me:sesame/@127.0.0.1:PORT", "malformed"),
        ("me:sesame@127.0.0.1:PORT", "malformed"),
    ],
)
def test_a_proxy_variable_gets_a_plain_error_without_its_password(monkeypatch, proxy, cause):
    monkeypatch.setattr(address, "is_loopback", lambda host: False)
    monkeypatch.setenv("ws_proxy", proxy.replace("PORT", str(free_port())))
    monkeypatch.setenv("no_proxy", "")
    with pytest.raises(StreamError, match=cause) as error:
        next(watch(f"http://127.0.0.1:{free_port()}/streams/cam"))
    assert "sesame" not in str(error.value)


@pytest.mark.parametrize("tls", [False, True])
@pytest.mark.parametrize("ending", ["close", "stall"])
def test_a_frozen_server_blocks_nothing(serve, monkeypatch, tls, ending):
    monkeypatch.setattr(transport, "STALL_SECONDS", 1 if ending == "stall" else 1000)
    server = serve(*["--self-signed"] * tls)
    url = server.url("cam").replace("http", "https" if tls else "http")
    trust = server.trust() if tls else None
    stream = publish(url, encode="server", tls=trust, reconnect=False).__enter__()
    server.process.send_signal(signal.SIGSTOP)
    try:
        frame = Frame.from_rgb(np.zeros((2304, 4096), np.uint8))
        stream.send(frame)
        if ending == "stall":
            with pytest.raises(StreamError, match="closed the connection"):
                eventually(lambda: stream.send(frame))
        closing = threading.Thread(target=stream.close, daemon=True)
        closing.start()
        eventually(lambda: not closing.is_alive() and not stream._uplink._thread.is_alive())
    finally:
        server.process.send_signal(signal.SIGCONT)


def test_a_forked_child_is_told_and_leaves_its_parent_connected(serve):
    url = serve().url("cam")

    def child():
        for use in lambda: stream.send(GREY), lambda: next(viewer):
            with pytest.raises(StreamError, match="forked"):
                use()
        stream.close(), viewer.close()

    with publish(url, reconnect=False) as stream, watch(url, timeout=20, reconnect=False) as viewer:
        process = multiprocessing.get_context("fork").Process(target=child)
        process.start(), process.join(20)
        assert process.exitcode == 0
        stream.send(GREY)
        assert next(viewer).width == 64


def test_a_dropped_publisher_sends_its_frame_and_frees_its_name(serve):
    url = serve().url("cam")
    with watch(url, timeout=20) as viewer:
        gc.disable()
        try:
            for index, frame in enumerate(clip(4)):
                stream = publish(url)
                stream.cycle = stream if index % 2 else None
                stream.send(frame.at(index))
                assert next(viewer).timestamp == index
        finally:
            gc.enable()
        stream.close()


def test_clients_wait_for_their_server_and_get_a_rare_picture_back_after_a_restart(serve):
    port = free_port()
    urls = [f"http://127.0.0.1:{port}/streams/{name}" for name in ("raw", "coded")]
    with pytest.raises(StreamError, match=r"offline for 0\.3 s .*refused"):
        next(watch(urls[0], wait=True, timeout=0.3))
    with (
        publish(urls[0], wait=True) as raw,
        publish(urls[1], wait=True, encode="local") as coded,
        watch(urls[0], wait=True, timeout=30) as early,
    ):
        for stream in raw, coded:
            stream.send(Frame.from_rgb(GREY, 7))
        for _ in range(2):
            server = serve(port=port)
            viewers = [early, watch(urls[1], timeout=30)]
            assert [next(viewer).timestamp for viewer in viewers] == [7, 7]
            server.stop()
        assert (raw.sent, raw.dropped) == (1, 0)


def test_waiting_does_not_hide_a_refusal(serve):
    with pytest.raises(StreamError, match="token"):
        publish(serve("--publish-token", "x").url("cam"), wait=True).__enter__()


@pytest.mark.parametrize("host", ["serve", "mounted"])
def test_a_frozen_publisher_loses_its_name_and_a_quiet_one_keeps_it(serve, mounted, host):
    base = serve().base if host == "serve" else mounted().base
    with (
        subprocess.Popen([*COMMAND, "publish", "demo", f"{base}/streams/a", "--wait"]) as frozen,
        publish(f"{base}/streams/b", reconnect=False) as quiet,
        watch(f"{base}/streams/a", timeout=30) as viewer,
    ):
        try:
            quiet.send(GREY)
            next(viewer)
            frozen.send_signal(signal.SIGSTOP)
            eventually(lambda: not viewer.live, 15)
            with publish(f"{base}/streams/a"):
                time.sleep(2)
            assert next(watch(f"{base}/streams/b", timeout=20)).width == 64
        finally:
            frozen.kill()
