"""Real connections on thin and lossy links. Benchmarks say how fast they adapt."""

import os
import time
from itertools import islice

import pytest

from sparsecast_client import publish, watch
from sparsecast_tools.bench import links, network
from sparsecast_tools.bench.throttle import Throttle
from tests.support import clip, eventually, publishing

FRAMES = clip(12, 640, 360, speed=4)


def needs_root():
    if problem := network.obstacle():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(problem)


def is_live_at(sightings, widths):
    last = sightings[-15:]
    return len(last) == 15 and all(delay < 1 and width in widths for delay, width in last)


@pytest.mark.parametrize("carrier", ["sparsecast, publisher", "sparsecast, viewer"])
def test_a_stream_stays_live_as_a_lossy_link_steps_down_and_up(carrier):
    sightings = []

    def seen(captured, width):
        sightings.append((time.time() - captured, width))

    needs_root()
    lossy = network.Network(4e6, delay=0.025, jitter=0.005, loss=0.02)
    with lossy as net, links.CARRIERS[carrier](net, seen) as send:
        with links.camera(FRAMES, send):
            for bitrate, widths in (4e6, [640]), (80e3, [160, 320]), (4e6, [640]):
                net.set_bitrate(bitrate)
                eventually(lambda widths=widths: is_live_at(sightings, widths), 80)


@pytest.mark.parametrize("peer", ["x264", "JPEG"])
def test_the_benchmarks_peers_deliver_pictures(peer):
    needs_root()
    rows = links.over_steps(links.CARRIERS[peer], clip(4, 64, 48), 1.5)
    assert [row["kbit_per_s"] for row in rows] == [4000, 300, 96, 4000]
    assert max(row["last_width"] for row in rows) == 64


def test_a_tunnel_on_loopback_is_not_taken_for_a_fast_link(serve):
    server = serve()
    with Throttle("127.0.0.1", server.port, 300e3) as tunnel:
        with publishing(f"http://127.0.0.1:{tunnel.port}/streams/cam", FRAMES) as stream:
            eventually(lambda: stream.sent > 60)  # as many raw frames would take nine minutes
            assert next(watch(server.url("cam"), timeout=20)).width in (320, 640)


def test_raw_frames_give_way_to_packets_when_the_link_slows(serve):
    server = serve()
    with Throttle("127.0.0.1", server.port) as tunnel:
        with publishing(f"http://127.0.0.1:{tunnel.port}/streams/cam", FRAMES) as stream:
            eventually(lambda: stream.sent)
            tunnel.bitrate = 300e3
            before = stream.sent
            eventually(lambda: stream.sent > before + 90, 40)


def test_one_frame_is_not_lost_to_probing_a_distant_link(serve):
    server = serve()
    with watch(server.url("cam"), timeout=20) as viewer:
        with Throttle("127.0.0.1", server.port, round_trip=0.6) as link:
            with publish(f"http://127.0.0.1:{link.port}/streams/cam") as stream:
                stream.send(FRAMES[0].at(5.0))
        assert next(viewer).timestamp == 5


@pytest.mark.parametrize(
    ("bitrate", "round_trip", "first", "later"),
    [(20e6, 0, {640}, 640), (200e3, 0, {160, 320}, 320), (20e6, 0.4, {160, 640}, 640)],
)
def test_a_newcomer_starts_at_a_size_that_its_link_carries(
    serve, bitrate, round_trip, first, later
):
    server = serve()
    with publishing(server.url("cam"), FRAMES), watch(server.url("cam"), timeout=20) as near:
        next(near)
        with Throttle("127.0.0.1", server.port, bitrate, round_trip) as link:
            with watch(f"http://127.0.0.1:{link.port}/streams/cam", timeout=20) as viewer:
                assert next(viewer).width in first
                eventually(lambda: next(viewer).width == later, 40)


@pytest.mark.parametrize("encode", ["server", "local"])
def test_a_fast_publisher_and_its_viewer_stay_under_the_message_rate(serve, encode):
    server, (frame,) = serve("--max-message-rate", 10), clip(1, 16, 16)
    with (
        publish(server.url("cam"), encode=encode, reconnect=False) as stream,
        watch(server.url("cam"), timeout=20, reconnect=False) as viewer,
    ):
        while stream.sent < 25:
            stream.send(frame)
            time.sleep(0.001)
        stream.send(frame.at(7))
        eventually(lambda: next(viewer).timestamp == 7)
    assert stream.dropped and not server.metric('sparsecast_refusals_total{code="limit"}')


def test_a_viewer_may_acknowledge_more_frames_than_the_message_rate(serve):
    server = serve("--max-message-rate", 5, "--demo")
    with watch(server.url("demo"), timeout=20, reconnect=False) as viewer:
        assert len(list(islice(viewer, 40))) == 40
