"""The same behaviour from one process and from two nodes on a real Redis."""

import asyncio
import re
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from types import SimpleNamespace
from urllib.parse import urlsplit

import msgpack
import numpy as np
import pytest
from redis import Redis

from sparsecast import Frame
from sparsecast_client import StreamError, publish, watch
from sparsecast_client.protocol import Coded, Hello
from sparsecast_server import SettingsError, create_app
from sparsecast_server.cluster import RedisHub, messages
from sparsecast_server.streams.stream import Demand, NewMessage
from sparsecast_server.streams.tracks import MessageTrack
from sparsecast_tools.bench.throttle import Throttle
from tests.server.test_access import socket_to
from tests.server.test_live import catch_up, echo, raw_viewer
from tests.support import (
    clip,
    custom_dictionary,
    eventually,
    free_port,
    packets_of,
    process,
    program,
    publishing,
)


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
    url = near.url("cam")
    with publish(url) as stream, watch(url, timeout=20) as viewer, watch(url):
        list(echo(stream, viewer, clip(1) * 11))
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


def test_an_announcement_has_only_the_facts_that_the_first_release_takes(serve, redis):
    with redis(), Redis.from_url(redis.url) as client, client.pubsub() as channel:
        channel.subscribe("sparsecast:facts:cam")

        def facts():
            message = channel.get_message(ignore_subscribe_messages=True)
            return message and msgpack.unpackb(message["data"])["facts"]

        with publishing(serve("--broker", redis.url).url("cam")):
            assert set(eventually(facts)) == {"width", "height", "fps", "ladder"}


def test_a_node_subscribes_once_and_redis_stores_no_packets(serve, redis):
    with redis(), Redis.from_url(redis.url) as client:
        near, far = (serve("--broker", redis.url) for _ in range(2))
        with (
            publishing(near.url("cam")),
            watch(far.url("cam"), timeout=20) as a,
            watch(far.url("cam"), timeout=20) as b,
        ):
            list(islice(a, 20)), next(b)
            assert client.pubsub_numsub("sparsecast:packets:cam:16")[0][1] == 1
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


def test_two_databases_of_one_redis_share_nothing(serve, redis):
    with redis():
        near, same, other = (serve("--broker", f"{redis.url}/{db}") for db in (1, 1, 0))
        with publishing(near.url("cam")), watch(same.url("cam"), timeout=20) as viewer:
            next(viewer)
            assert other.get("/api/streams/cam/snapshot.jpg")[0] == 404 and not other.streams()
            with pytest.raises(StreamError, match="was offline"):
                next(watch(other.url("cam"), timeout=2))


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("redis://127.0.0.1:1?ssl_cert_reqs=none", "need rediss://"),
        ("redis://127.0.0.1:1?colour=red", "refuses an option"),
        ("redis://127.0.0.1:1/one", "database's number"),
        ("http://127.0.0.1:1", "must be a redis://"),
    ],
)
def test_a_wrong_broker_url_stops_the_start(url, cause):
    with pytest.raises(SettingsError, match=cause):
        create_app(broker=url)


def test_a_node_outlives_having_its_connections_killed_again_and_again(serve, redis):
    with redis(), Redis.from_url(redis.url) as client:
        near, far = (serve("--broker", redis.url) for _ in range(2))
        with publishing(near.url("cam")), watch(far.url("cam"), timeout=30) as viewer:
            for turn in range(20):
                eventually(lambda: len(client.pubsub_channels("*pulse*")) == 2)
                client.client_kill_filter(_type="pubsub" if turn % 4 else "normal")
            cut = time.time()
            eventually(lambda: next(viewer).timestamp > cut + 0.5)
            eventually(lambda: client.exists("sparsecast:lease:cam"))
        for node in near, far:
            node.stop()
            assert node.process.returncode == 0
            assert node.log.read_text().count("degraded") == 1


def test_a_gop_larger_than_a_subscribers_buffer_is_relayed(serve, redis):
    noise = np.random.default_rng(0).integers(0, 256, (24, 480, 640), np.uint8)
    packets = packets_of([Frame.from_rgb(each, index) for index, each in enumerate(noise)], qp=0)
    assert sum(map(len, packets)) > 6 << 20
    with redis(), Redis.from_url(redis.url) as client:
        client.config_set("client-output-buffer-limit", "pubsub 4mb 0 0")
        near, far = (serve("--broker", redis.url) for _ in range(2))
        with socket_to(near) as socket:
            for message in Hello("publish"), *map(Coded, packets):
                socket.send(bytes(message))
                socket.recv(20)
            assert next(watch(far.url("cam"), timeout=30)).timestamp == 23
        assert "degraded" not in far.log.read_text()


def test_a_full_redis_is_said_once_and_the_node_recovers(serve, redis):
    with redis(), Redis.from_url(redis.url) as client:
        server = serve("--broker", redis.url)
        with publishing(server.url("cam")), watch(server.url("cam"), timeout=20) as viewer:
            client.config_set("maxmemory", 1)
            eventually(lambda: b"degraded" in server.get("/readyz")[1])
            for _ in islice(viewer, 90):
                assert b"degraded" in server.get("/readyz")[1]
            client.config_set("maxmemory", 0)
            eventually(lambda: "is back" in server.log.read_text())
        assert re.findall("degraded|maxmemory|back", server.log.read_text()) == [
            "degraded",
            "maxmemory",
            "back",
        ]


def test_a_pause_of_redis_under_a_crowd_costs_no_connection(serve, redis):
    with redis(), Redis.from_url(redis.url) as client, ThreadPoolExecutor(150) as crowd:
        near, far = (serve("--broker", redis.url) for _ in range(2))
        with publishing(near.url("cam")):
            eventually(far.streams)
            connections = client.info()["total_connections_received"]
            client.client_pause(800)
            assert all("cam" in each for each in crowd.map(lambda _: far.streams(), range(150)))
            assert client.info()["total_connections_received"] == connections


def test_messages_of_version_1_and_of_later_versions_are_understood():
    old = {"node": "a", "wanted": [0], "missing": [], "viewers": 2}
    assert messages.parse(msgpack.packb(old)) == messages.Subscription(**old, version=1)
    newer = msgpack.packb(old | {"version": 3, "colour": "red"})
    assert messages.parse(newer) == messages.Subscription(**old, version=3)


def test_a_node_leaves_a_redis_that_has_become_a_replica(serve, redis, tmp_path):
    """The throttle stands for an address that leads new connections to the primary."""
    old_port, new_port = urlsplit(redis.url).port, free_port()
    second = [program("redis-server"), "--bind", "127.0.0.1", "--port", new_port, "--save", ""]
    with redis(), process(second, new_port, cwd=tmp_path, stdout=subprocess.DEVNULL):
        with Throttle("127.0.0.1", old_port) as address:
            server = serve("--broker", f"redis://127.0.0.1:{address.port}")
            with publishing(server.url("cam")):
                eventually(lambda: Redis(port=old_port).keys("*lease*"))
                address.target = "127.0.0.1", new_port
                Redis(port=old_port).replicaof("127.0.0.1", new_port)
                eventually(lambda: Redis(port=new_port).keys("*lease*"))
                eventually(lambda: b"ready" in server.get("/readyz")[1])
            server.stop()


def test_a_track_that_is_not_video_crosses_to_the_node_that_wants_it(redis):
    wanted, unwanted = MessageTrack("levels"), MessageTrack("other")

    async def relay():
        near, far = RedisHub(redis.url), RedisHub(redis.url)
        await asyncio.gather(near.start(), far.start())
        try:
            source, mirror, events = near.hold("cam"), far.hold("cam"), []
            await near.claim(SimpleNamespace(stream=source, secret=""))
            mirror.subscribe(events.append)
            mirror.set_demand("listener", Demand([wanted]))
            async with asyncio.timeout(20):
                while not (relayed := [e for e in events if isinstance(e, NewMessage)]):
                    source.add_message(unwanted, b"no")
                    source.add_message(wanted, b"yes")
                    await asyncio.sleep(0.05)
            return source.wanted, set(relayed)
        finally:
            await asyncio.gather(near.stop(), far.stop())

    with redis():
        with ThreadPoolExecutor(1) as pool:
            result = pool.submit(asyncio.run, relay()).result()
    assert result == ({wanted}, {NewMessage(wanted, b"yes")})
