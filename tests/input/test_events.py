"""Input from Python viewers to publishers and services, over real sockets."""

import asyncio
import re
import threading
from itertools import islice

import msgpack
import numpy as np
import pytest
from websockets.sync.server import serve as serve_websocket

from sparsecast_client import StreamError, publish, watch
from sparsecast_client.input.event import Kind
from sparsecast_client.protocol import Hello, Input, Welcome, parse
from sparsecast_server import create_app
from sparsecast_tools.bench.throttle import Throttle
from tests.input.samples import key
from tests.server.test_access import refusal, socket_to
from tests.support import clip, eventually, free_port, publishing

FRAME = clip(1)[0]
DRIVER = Hello("watch", features=["input"])


def test_messages_come_in_order_with_their_sender_and_frame_from_any_node(nodes):
    near, far = nodes
    with publish(near.url("cam")) as stream:
        stream.send(FRAME.at(12.5))
        with watch(far.url("cam"), timeout=20) as first, watch(far.url("cam")) as second:
            watch(far.url("cam")).__enter__().close()
            next(first)
            for number in range(300):
                assert first.send({"n": np.int64(number), "text": "<b>é\0"})
            second.send([0.5])
            events = list(islice(stream.events(10), 301))
        own = [event for event in events if event.timestamp == 12.5]
        assert [event.data for event in own] == [{"n": n, "text": "<b>é\0"} for n in range(300)]
        (other,) = [event for event in events if event.timestamp is None]
        assert (other.kind, other.data, other.stream) == ("message", [0.5], "cam")
        left = list(stream.events(1))
        assert {event.kind for event in left} == {"left"}
        assert sorted(event.sender for event in left) == sorted([own[0].sender, other.sender])


def test_both_ends_have_async_forms_and_closing_ends_the_events(serve):
    url = serve().url("cam")

    async def talk():
        async with publish(url) as stream, watch(url) as viewer:
            assert all(await asyncio.gather(*map(viewer.asend, range(20))))
            seen = []
            async for event in stream.events():
                seen.append(event.data)
                if len(seen) == 20:
                    await asyncio.to_thread(stream.close)
            return seen

    assert asyncio.run(talk()) == [*range(20), None]


def test_a_service_keeps_messages_from_its_first_push(mounted):
    app = mounted()
    app.service.push("cam", FRAME)
    with watch(f"{app.base}/streams/cam", timeout=20) as viewer:
        next(viewer)
        viewer.send("early")
    assert [(e.kind, e.data) for e in islice(app.service.events("cam", 10), 2)] == [
        ("message", "early"),
        ("left", None),
    ]
    assert list(app.service.events("nobody", 0)) == []


@pytest.mark.parametrize("end", ["viewer", "publisher"])
def test_a_dead_link_gives_left_and_its_backlog_is_never_played(nodes, end):
    near, far = nodes
    with Throttle("127.0.0.1", (far if end == "viewer" else near).port) as link:
        urls = {"publisher": near.url("cam"), "viewer": far.url("cam")}
        urls[end] = f"http://127.0.0.1:{link.port}/streams/cam"
        with (
            publishing(urls["publisher"], [FRAME]) as stream,
            watch(urls["viewer"], timeout=20) as viewer,
        ):
            next(viewer)
            viewer._downlink.send(Kind.KEY_DOWN, key("w"))
            assert next(stream.events(10)).kind == "key_down"
            link.bitrate = 0
            viewer.send("held back")
            assert [event.kind for event in islice(stream.events(10), 2)] == ["key_up", "left"]
            link.bitrate = float("inf")
            event = eventually(lambda: viewer.send("fresh") and next(stream.events(0.2), None))
            assert event.data == "fresh"


def test_nothing_is_sent_later_that_was_sent_while_the_server_was_down(serve):
    server = serve()
    with publishing(server.url("cam"), [FRAME]) as stream, watch(server.url("cam")) as viewer:
        viewer.send("before")
        assert next(stream.events(10)).data == "before"
        server.stop()
        assert next(stream.events(10)).kind == "left"
        eventually(lambda: not viewer.send("lost"))
        serve(port=server.port)
        eventually(lambda: viewer.live)
        viewer.send("after")
        assert next(stream.events(10)).data == "after"


def may_send(url, token):
    try:
        with watch(url, token=token) as viewer:
            return viewer.send(1)
    except StreamError as error:
        assert error.code == "forbidden"
        return "cannot watch" if "watch token" in str(error) else False


def test_control_is_a_right_of_its_own(serve, tmp_path):
    config = tmp_path / "server.toml"
    config.write_text("[streams.arm]\ncontrol-token = 'arm'\n")
    server = serve("--watch-token", "w", "--control-token", "c", "--config", config)
    tokens = "", "w", "c", "arm"
    assert [may_send(server.url("cam"), t) for t in tokens] == [
        "cannot watch",
        False,
        True,
        "cannot watch",
    ]
    assert [may_send(server.url("arm"), t) for t in tokens] == ["cannot watch", False, True, True]
    with publishing(server.url("arm"), [FRAME]) as stream, publishing(server.url("cam"), [FRAME]):
        eventually(lambda: list(server.streams("c")) == ["arm", "cam"])
        assert list(server.streams("arm")) == ["arm"]
        watcher = Hello("watch", token="w", features=["input"])
        assert "control token" in refusal(server, watcher, Input("message", b"\1"), name="arm")
        assert list(stream.events(0.3)) == []


@pytest.mark.parametrize("flag", ["--watch-token", "--publish-token"])
def test_a_guarded_stream_without_a_control_token_takes_no_input(serve, flag):
    assert may_send(serve(flag, "secret").url("cam"), "secret") is False


def test_a_control_token_is_generated_off_loopback_and_printed(serve):
    server = serve("--host", "0.0.0.0")
    eventually(lambda: "input" in server.log.read_text())
    links = re.findall(r"(serving|input)\W.*#token=(\S+)", server.log.read_text())
    assert {role: may_send(server.url("cam"), token) for role, token in links} == {
        "serving": False,
        "input": True,
    }


def test_another_sites_page_needs_the_control_token_even_where_it_may_watch(serve):
    def may_control(server, token=""):
        with socket_to(server, origin="http://other.example") as socket:
            socket.send(bytes(Hello("watch", token=token, features=["input"])))
            return parse(socket.recv(20)).may_control

    assert not may_control(serve("--allow-origin", "*"))
    assert may_control(serve("--allow-origin", "*", "--control-token", "c"), "c")


def test_size_and_rate_are_limited_and_the_viewer_goes_on(serve):
    server = serve("--max-message-rate", "50")
    with publish(server.url("cam")) as stream, watch(server.url("cam")) as viewer:
        with pytest.raises(StreamError, match="16000 bytes"):
            viewer.send("x" * 16_001)
        with pytest.raises(TypeError, match="set"):
            viewer.send({"a": {1}})
        sent = []
        with pytest.raises(StreamError, match="45 messages a second"):
            for number in range(10_000):
                sent.append(viewer.send(number))
        assert [event.data for event in islice(stream.events(10), len(sent))] == list(
            range(len(sent))
        )
    assert "messages a second" in refusal(server, DRIVER, *[Input("message", b"\1")] * 200)


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (Input("result", b"\x80"), "one of message"),
        (Input("left"), "one of message"),
        (Input("message", b"\xc1"), "one msgpack value"),
        (Input("message", b"\1", float("nan")), "timestamp"),
        (Input("mouse", msgpack.packb({"action": "move"})), "the x of mouse input"),
    ],
)
def test_malformed_input_is_refused_by_name(serve, message, words):
    assert words in refusal(serve(), DRIVER, message)


def test_a_viewer_cannot_speak_in_anothers_name(serve):
    server = serve()
    with publish(server.url("cam")) as stream, socket_to(server) as socket:
        socket.send(bytes(DRIVER))
        socket.send(bytes(Input("message", b"\1", sender="detector", sizes=[0, 0])))
        event = next(stream.events(10))
        assert re.fullmatch("[0-9a-f]{12}", event.sender) and event.data_size is None


def test_an_old_publisher_is_sent_no_input(serve):
    server = serve()
    with socket_to(server) as old, watch(server.url("cam")) as viewer:
        old.send(bytes(Hello("publish", max_version=2)))
        assert isinstance(parse(old.recv(20)), Welcome)
        assert viewer.send(1)
        with pytest.raises(TimeoutError):
            old.recv(0.5)


def test_an_old_server_gives_a_clear_error():
    def old_server(socket):
        socket.recv()
        socket.send(msgpack.packb({"type": "welcome", "version": 2, "max_pixels": 10**6}))
        list(socket)

    port = free_port()
    with serve_websocket(old_server, "127.0.0.1", port) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{port}/streams/cam"
        with watch(url) as viewer, pytest.raises(StreamError, match=r"needs sparsecast 0\.3"):
            viewer.send(1)
        with (
            publish(url, encode="server") as stream,
            pytest.raises(StreamError, match=r"needs sparsecast 0\.3"),
        ):
            stream.events()


def brightest(frame):
    y, x = np.unravel_index(frame.planes[0].argmax(), frame.planes[0].shape)
    return {"points": np.array([[x, y]])}


@pytest.mark.parametrize("keep_size", [False, True])
def test_results_come_back_through_a_thin_link_without_video(mounted, keep_size):
    app = mounted()
    app.service.process("cam", "spot", brightest)
    y, x = np.indices((720, 1280))
    image = np.exp(-((x - 1000) ** 2 + (y - 200) ** 2) / 800)
    port = int(app.base.split(":")[2].partition("/")[0])
    with Throttle("127.0.0.1", port, 120e3) as link:
        url = f"http://127.0.0.1:{link.port}/video/streams/cam"
        with publishing(url, [FRAME.from_rgb(image, 7.25)], keep_size=keep_size) as stream:
            result = list(islice(stream.events(30), 10))[-1]
            assert app.get("/api/streams/spot")[0] == 404
    assert (result.kind, result.sender, result.timestamp) == ("result", "spot", 7.25)
    assert (result.data_size == (1280, 720)) == keep_size
    assert np.multiply(result.data["points"][0], result.scale) == pytest.approx((1000, 200), abs=16)


def test_a_result_finds_its_publisher_on_another_node(redis, serve):
    with redis():
        near = serve("--broker", redis.url)
        service = create_app(broker=redis.url).state.service
        service.process("cam", "count", lambda frame: {"width": frame.width})
        with publishing(near.url("cam"), [FRAME]) as stream:
            assert next(stream.events(30)).data == {"width": 64}
        asyncio.run(service.stop())
