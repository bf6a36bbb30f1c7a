"""The same behaviour from one process and from two nodes on a real Redis."""

import signal
import time
from itertools import islice

import pytest
from redis import Redis

from sparsecast_client import StreamError, publish, watch
from sparsecast_tools.bench.throttle import Throttle
from tests.server.test_live import catch_up, echo, raw_viewer
from tests.support import clip, custom_dictionary, eventually, publishing


@pytest.fixture(params=["one process", "two nodes"])
def nodes(request, serve):
    if request.param == "one process":
        yield [serve()] * 2
        return
    redis = request.getfixturevalue("redis")
    with redis():
        yield [serve("--broker", redis.url) for _ in range(2)]


def test_a_stream_is_the_same_from_any_node(nodes):
    near, far = nodes
    dictionary = custom_dictionary()
    with (
        publish(near.url("cam"), dictionary=dictionary) as stream,
        watch(far.url("cam"), timeout=20) as viewer,
    ):
        assert [frame.timestamp for frame in echo(stream, viewer, clip(9))] == list(range(9))
        eventually(lambda: far.streams().get("cam", {}).get("viewers") == 1)
        assert far.get("/api/streams/cam/snapshot.jpg")[1].startswith(b"\xff\xd8")
        assert far.get(f"/dictionaries/{dictionary.id}")[1] == bytes(dictionary)
        with pytest.raises(StreamError, match="has a publisher"), publish(far.url("cam")):
            pass
        stream.close()
        eventually(lambda: not viewer.live and not far.streams())
        with publishing(far.url("cam")):
            assert next(viewer).width == next(watch(near.url("cam"), timeout=20)).width == 320


def test_joining_takes_only_what_the_picture_needs(nodes):
    near, far = nodes
    with publish(near.url("cam")) as stream, watch(near.url("cam"), timeout=20) as viewer:
        list(echo(stream, viewer, clip(11)))
        with raw_viewer(far, "cam") as socket:
            assert [packet.header.number for packet in catch_up(socket)] == [0, 4, 8, 10]


def test_a_slow_viewer_gets_a_smaller_rendition(nodes):
    near, far = nodes
    with (
        Throttle("127.0.0.1", far.port, 2e5) as link,
        publishing(near.url("cam"), clip(40, 320, 256, speed=9), bitrate="1M"),
    ):
        with watch(f"http://127.0.0.1:{link.port}/streams/cam", timeout=30) as viewer:
            assert eventually(lambda: next(viewer).width < 320, 30)


def test_a_node_subscribes_once_and_redis_stores_no_packets(serve, redis):
    with redis(), Redis.from_url(redis.url) as client:
        near, far = (serve("--broker", redis.url) for _ in range(2))
        with (
            publishing(near.url("cam")),
            watch(far.url("cam"), timeout=20) as a,
            watch(far.url("cam"), timeout=20) as b,
        ):
            list(islice(a, 20)), next(b)
            assert client.pubsub_numsub("sparsecast:packets:cam:0")[0][1] == 1
            assert far.metric('sparsecast_frames_total{stream="cam"}') == 0
            assert sum(map(client.memory_usage, client.keys())) < 2000
            # This is what Redis does to a subscriber that overruns its output buffer.
            client.client_kill_filter(_type="pubsub")
            cut = time.time()
            eventually(lambda: next(a).timestamp > cut + 0.5)


def test_a_killed_nodes_publisher_moves_and_viewers_carry_on(serve, redis):
    with redis():
        doomed, other = (serve("--broker", redis.url) for _ in range(2))
        with (
            Throttle("127.0.0.1", doomed.port) as balancer,
            publishing(f"http://127.0.0.1:{balancer.port}/streams/cam"),
            watch(other.url("cam"), timeout=20) as viewer,
        ):
            next(viewer)
            balancer.target = ("127.0.0.1", other.port)
            doomed.process.kill()
            killed = time.time()
            assert eventually(lambda: next(viewer).timestamp > killed)


@pytest.mark.parametrize("fault", ["stopped", "frozen"])
def test_without_redis_a_node_serves_its_own_streams_and_recovers(serve, redis, fault):
    with redis() as broker:
        near, far = (serve("--broker", redis.url) for _ in range(2))
        with publishing(near.url("cam")), watch(far.url("cam"), timeout=30) as remote:
            next(remote)
            broker.send_signal(signal.SIGKILL if fault == "stopped" else signal.SIGSTOP)
            eventually(lambda: b"degraded" in near.get("/readyz")[1] and not remote.live)
            assert next(watch(near.url("cam"), timeout=20)).width == 320
            assert list(near.streams()) == ["cam"]
            broker.kill(), broker.wait()
            with redis():
                back = time.time()
                eventually(
                    lambda: next(remote).timestamp > back and b"ready" in near.get("/readyz")[1]
                )
