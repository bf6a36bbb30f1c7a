"""The inbox and its dead man's switch, on a clock of the test's own."""

import asyncio
import threading
import tracemalloc

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsecast_client.input import inbox as module
from sparsecast_client.input.event import check_viewer_input
from sparsecast_client.input.inbox import Events, Inbox
from sparsecast_client.protocol import Input, StreamError
from tests.input.samples import gamepad, key, mouse


class Bench:
    def __init__(self):
        self.now = 100.0
        self.inbox = Inbox()

    def monotonic(self):
        return self.now

    def put(self, kind, data=None, sender="a", late=0.0):
        sent = round(1000 * (self.now - late))
        self.inbox.put(Input(kind, msgpack.packb(data), 1.5, sent, sender), "cam")

    def wait(self, seconds, beating=()):
        for _ in range(round(seconds / 0.05)):
            self.now += 0.05
            for sender in beating:
                self.put("heartbeat", sender=sender)
            self.inbox.tick()

    def read(self):
        return [(event.kind, event.data) for event in Events(self.inbox, 0)]


@pytest.fixture
def bench(monkeypatch):
    monkeypatch.setattr(module, "time", bench := Bench())
    return bench


def test_a_silent_sender_lets_go_of_everything_and_leaves_within_a_second(bench):
    bench.put("key_down", key("w"))
    bench.put("key_down", key("a"))
    bench.put("key_up", key("a"))
    bench.put("gamepad", gamepad(0.5))
    bench.put("mouse", mouse("down", buttons=["left"]))
    bench.put("message", 1, sender="b")
    bench.read()
    bench.wait(5, beating="ab")
    assert bench.read() == []
    bench.wait(0.8, beating="b")
    assert bench.read() == [
        ("key_up", key("w")),
        ("gamepad", gamepad(0)),
        ("mouse", mouse("up", button="left")),
        ("left", None),
    ]


def test_what_a_stalled_link_held_back_is_dropped_and_fresh_input_is_taken(bench):
    bench.put("message", "go")
    bench.wait(3)
    bench.put("message", "old", late=2.5)
    bench.put("heartbeat", late=1)
    bench.put("message", "new", late=0.05)
    assert bench.read() == [("message", "go"), ("left", None), ("message", "new")]


def test_a_pause_of_the_reading_process_costs_nothing(bench):
    bench.put("message", 1)
    bench.now += 30
    bench.inbox.tick()
    bench.put("message", 2, late=29)
    assert bench.read() == [("message", 1), ("message", 2)]


def test_left_comes_once_and_only_for_a_sender(bench):
    bench.put("heartbeat", sender="quiet")
    bench.put("left", sender="quiet")
    bench.put("message", 1)
    bench.wait(1)
    bench.put("left")
    assert bench.read() == [("message", 1), ("left", None)]
    assert not bench.inbox.has_senders


def test_positions_give_way_to_newer_ones_but_presses_do_not(bench):
    for x in range(50):
        bench.put("mouse", mouse("move", x))
        bench.put("gamepad", gamepad(x / 64))
        bench.put("mouse", mouse("move", x + 100), sender="b")
    bench.put("gamepad", gamepad(1, pressed=1))
    bench.put("gamepad", gamepad(1))
    bench.put("mouse", mouse("down", 49))
    bench.put("mouse", mouse("move", 60))
    assert bench.read() == [
        ("mouse", mouse("move", 49)),
        ("gamepad", gamepad(49 / 64)),
        ("mouse", mouse("move", 149)),
        ("gamepad", gamepad(1, pressed=1)),
        ("gamepad", gamepad(1)),
        ("mouse", mouse("down", 49)),
        ("mouse", mouse("move", 60)),
    ]


@given(st.lists(st.tuples(st.sampled_from("ab"), st.sampled_from(["move", "down", "message"]))))
def test_each_senders_events_keep_their_order_and_its_last_one(steps):
    inbox = Inbox()
    for number, (sender, what) in enumerate(steps):
        kind, data = (
            ("message", {"x": number}) if what == "message" else ("mouse", mouse(what, number))
        )
        inbox.put(Input(kind, msgpack.packb(data), sender=sender), "cam")
    got = [event.data["x"] for event in Events(inbox, 0)]
    last = {sender: number for number, (sender, _) in enumerate(steps)}
    assert got == sorted(got)
    assert set(got) >= {n for n, (_, what) in enumerate(steps) if what != "move"} | {*last.values()}


@pytest.mark.parametrize("size", [1, 15_000])
def test_an_inbox_that_nobody_reads_keeps_the_newest_in_bounded_memory(size):
    inbox = Inbox()
    tracemalloc.start()
    for number in range(20_000):
        inbox.put(Input("message", msgpack.packb([number, "x" * size]), sender="a"), "cam")
    used = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert used < 10 << 20
    assert list(Events(inbox, 0))[-1].data[0] == 19_999


def test_a_cancelled_async_reader_loses_nothing():
    inbox = Inbox()

    async def read():
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(Events(inbox, None)), 0.05)
        threading.Timer(0.05, inbox.put, [Input("message", b"\x07", sender="a"), "cam"]).start()
        first = await anext(Events(inbox, None))
        return [first.data, *[event async for event in Events(inbox, 0.05)]]

    assert asyncio.run(read()) == [7]


@pytest.mark.parametrize("timeout", [-1, "1", float("nan"), True])
def test_a_wrong_timeout_is_named(timeout):
    with pytest.raises(ValueError, match="timeout must be a number"):
        Events(Inbox(), timeout)


_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=4,
)


@given(
    st.sampled_from([("key_down", key("a")), ("mouse", mouse("move")), ("gamepad", gamepad(1))]),
    st.data(),
)
def test_device_input_is_refused_or_harmless(sample, draw):
    from sparsecast_server.highgui.codes import key_code, mouse_events

    kind, data = sample
    data = data | {draw.draw(st.sampled_from(sorted(data))): draw.draw(_VALUES)}
    message = Input(kind, msgpack.packb(data), sender="a")
    try:
        check_viewer_input(message)
    except StreamError as error:
        assert "wrong type" in str(error)
        return
    inbox = Inbox()
    inbox.put(message, "cam")
    (first,) = Events(inbox, 0)
    inbox.disconnect("cam")
    *_, last = Events(inbox, 0)
    assert (first.data, last.kind) == (data, "left")
    {"key_down": key_code, "mouse": mouse_events}.get(kind, len)(first.data)
