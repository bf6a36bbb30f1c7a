"""Nodes on a real cluster of three shards, of Redis and of Valkey."""

import time
from contextlib import ExitStack, contextmanager
from itertools import count
from types import SimpleNamespace

import pytest
from redis import Redis
from redis.crc import key_slot

from sparsecast_client import StreamError, publish, watch
from tests.support import custom_dictionary, eventually, free_port, process, program, publishing

SLOTS = [(0, 5460), (5461, 10922), (10923, 16383)]
NAMES = [
    next(name for name in (f"cam{n}" for n in count()) if first <= key_slot(name.encode()) <= last)
    for first, last in SLOTS
]
"""A stream for each shard."""


@contextmanager
def _server(name, folder):
    port = free_port()
    bus_port = free_port()
    options = {
        "port": port,
        "bind": "127.0.0.1",
        "save": "",
        "dir": folder,
        "logfile": f"{port}.log",
        "dbfilename": f"{port}.rdb",
        "cluster-enabled": "yes",
        "cluster-port": bus_port,
        "cluster-config-file": f"{port}.conf",
        "cluster-node-timeout": 2000,
        "repl-diskless-sync-delay": 0,
    }
    flags = [word for option, value in options.items() for word in (f"--{option}", value)]
    with process([program(name), *flags], port) as child, Redis(port=port) as client:

        def ask(*words):
            answer = client.execute_command(*words)
            return answer.decode() if isinstance(answer, bytes) else answer

        yield SimpleNamespace(port=port, bus_port=bus_port, process=child, ask=ask)


@pytest.fixture(params=["redis-server", "valkey-server"])
def cluster(request, tmp_path):
    """Three primaries, and last a replica of the first."""
    with ExitStack() as stack:
        servers = [stack.enter_context(_server(request.param, tmp_path)) for _ in range(4)]
        for epoch, (server, slots) in enumerate(zip(servers, SLOTS, strict=False), 1):
            server.ask("CLUSTER", "SET-CONFIG-EPOCH", epoch)
            server.ask("CLUSTER", "ADDSLOTSRANGE", *slots)
        for server in servers[1:]:
            server.ask("CLUSTER", "MEET", "127.0.0.1", servers[0].port, servers[0].bus_port)
        eventually(lambda: all("state:ok" in each.ask("CLUSTER", "INFO") for each in servers))
        replica = servers[3]
        replica.ask("CLUSTER", "REPLICATE", servers[0].ask("CLUSTER", "MYID"))
        eventually(lambda: replica.ask("INFO", "replication").get("master_link_status") == "up")
        eventually(lambda: all("slave" in each.ask("CLUSTER", "NODES") for each in servers))
        yield servers


@pytest.fixture
def streaming(cluster, serve):
    """Three streams that are published to one node, and watched on another."""
    near, far = (serve("--broker", f"redis://127.0.0.1:{cluster[0].port}") for _ in range(2))
    with ExitStack() as stack:
        for name in NAMES:
            stack.enter_context(publishing(near.url(name), dictionary=custom_dictionary()))
        viewers = [stack.enter_context(watch(far.url(name), timeout=40)) for name in NAMES]
        check_live(viewers)
        yield near, far, viewers


def check_live(viewers):
    now = time.time()
    for viewer in viewers:
        eventually(lambda viewer=viewer: next(viewer).timestamp > now + 0.3, 40)


def test_each_stream_crosses_only_its_own_shard_and_follows_its_slot(cluster, streaming):
    near, far, viewers = streaming
    eventually(lambda: list(far.streams()) == sorted(NAMES))
    assert b'"ready"' in far.get("/readyz")[1]
    assert far.get(f"/api/streams/{NAMES[1]}/snapshot.jpg")[1].startswith(b"\xff\xd8")
    with pytest.raises(StreamError, match="has a publisher"), publish(far.url(NAMES[2])):
        pass

    def carried(server):
        channels = server.ask("PUBSUB", "SHARDCHANNELS", "*:packets:*")
        return sorted(channel.decode().split(":")[2] for channel in channels)

    assert list(map(carried, cluster[:3])) == [[name] for name in NAMES]
    assert not any(server.ask("PUBSUB", "CHANNELS") for server in cluster)

    source, target = cluster[1:3]
    slot = key_slot(NAMES[1].encode())
    target.ask("CLUSTER", "SETSLOT", slot, "IMPORTING", source.ask("CLUSTER", "MYID"))
    source.ask("CLUSTER", "SETSLOT", slot, "MIGRATING", target.ask("CLUSTER", "MYID"))
    if keys := source.ask("CLUSTER", "GETKEYSINSLOT", slot, 100):
        source.ask("MIGRATE", "127.0.0.1", target.port, "", 0, 5000, "KEYS", *keys)
    for server in (target, source):
        server.ask("CLUSTER", "SETSLOT", slot, "NODE", target.ask("CLUSTER", "MYID"))
    eventually(lambda: carried(target) == sorted(NAMES[1:]))
    check_live(viewers)
    eventually(lambda: not near.metric("sparsecast_degraded"))


def test_a_killed_shard_costs_only_its_own_streams_and_only_until_a_failover(cluster, streaming):
    near, far, viewers = streaming
    cluster[0].process.kill()  # also the one that the broker's URL names
    check_live(viewers)
    eventually(lambda: list(far.streams()) == sorted(NAMES))
    eventually(lambda: not near.metric("sparsecast_degraded") + far.metric("sparsecast_degraded"))

    cluster[1].process.kill()  # which has no replica
    eventually(lambda: not viewers[1].live and far.metric("sparsecast_degraded"))
    check_live([viewers[0], viewers[2]])
