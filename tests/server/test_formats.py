"""Viewers and publishers of both formats on one stream."""

from concurrent.futures import ThreadPoolExecutor

import msgpack
import pytest
from websockets.sync.server import serve as serve_sockets

import sparsecast
from sparsecast import Decoder, Dictionary, Packet
from sparsecast.dictionary import shipped_ids
from sparsecast.metrics import quality
from sparsecast_client import publish, watch
from sparsecast_client.protocol import Fit, Hello, parse
from tests.server.test_access import refusal, socket_to
from tests.server.test_live import catch_up, raw_viewer
from tests.support import clip, custom_dictionary, eventually, publishing
from tests.vectors import MESSAGES, table
from tests.vectors.test_protocol1 import greeted

FRAMES = clip(1) * 2


def first_packet_of_protocol_1(server):
    """With the dictionaries that came before it."""
    dictionaries = []
    with greeted(server, "hello-bare") as viewer:
        while (message := msgpack.unpackb(viewer.recv(20)))["type"] != "coded":
            if message["type"] == "atoms":
                dictionaries.append(server.get(f"/dictionaries/{message['id']}")[1])
                viewer.send(msgpack.packb({"type": "ack", "count": len(dictionaries)}))
    return Packet.parse(message["data"]), list(map(Dictionary.from_bytes, dictionaries))


@pytest.mark.parametrize(
    ("options", "newest"),
    [
        ({"encode": "server"}, 3),
        ({"encode": "local"}, 3),
        ({"dictionary": custom_dictionary()}, 3),
        ({"encode": "local", "format_version": 1}, 1),
    ],
)
def test_each_viewer_gets_the_newest_format_that_it_reads(nodes, options, newest):
    near, far = nodes
    with publishing(near.url("cam"), FRAMES, **options), watch(far.url("cam"), timeout=20) as new:
        assert quality(FRAMES[0], next(new)) > 30
        packet, dictionaries = first_packet_of_protocol_1(far)
        assert packet.header.sequence.version == 1
        assert [dictionary.id for dictionary in dictionaries] == [table("shipped")["default"]]
        assert quality(FRAMES[0], Decoder().decode(packet)) > 30
        with raw_viewer(far, "cam") as socket:
            assert catch_up(socket)[0].header.sequence.version == newest
        assert quality(FRAMES[0], next(new)) > 30


@pytest.mark.parametrize("encode", ["server", "local"])
@pytest.mark.parametrize("version", [1, 2])
def test_recordings_have_the_format_that_the_server_is_set_to(serve, tmp_path, version, encode):
    server = serve("--record", tmp_path / "archive", "--format-version", version)
    with publishing(server.url("cam"), FRAMES, encode=encode) as stream:
        eventually(lambda: stream.sent > 5)
    server.stop()
    (path,) = tmp_path.glob("archive/cam/*.spc")
    with sparsecast.open(path) as reader:
        assert len(list(reader)) > 1
        assert reader.sequence.version == version


def test_a_publisher_sends_format_1_to_a_server_of_protocol_1():
    received = []

    def answer(socket):
        socket.recv()
        socket.send(MESSAGES["welcome"])
        received.append(msgpack.unpackb(socket.recv()))
        socket.send(msgpack.packb({"type": "ack", "count": 1}))
        list(socket)

    with serve_sockets(answer, "127.0.0.1", 0) as server, ThreadPoolExecutor() as pool:
        pool.submit(server.serve_forever)
        try:
            url = f"http://127.0.0.1:{server.socket.getsockname()[1]}/streams/cam"
            with publish(url, encode="local") as stream:
                stream.send(clip(1, 4, 4)[0])
        finally:
            server.shutdown()
    sequence = Packet.parse(received[0]["data"]).header.sequence
    assert sequence.version == 1
    assert sequence.dictionary_id in table("shipped").values()


@pytest.mark.parametrize(
    ("stated", "version", "compact"),
    [
        ({"format_version": 2}, 2, False),
        ({"max_version": 2, "format_version": 1}, 1, True),
        ({"max_version": 2, "features": []}, 2, False),
        ({"max_version": 9, "format_version": 9, "features": ["compact", "smell"]}, 3, True),
    ],
)
def test_a_viewer_gets_what_it_says_it_can_take_whatever_its_protocol(
    serve, stated, version, compact
):
    server = serve()
    with publishing(server.url("cam"), FRAMES), socket_to(server, "cam") as socket:
        socket.send(bytes(Hello("watch", dictionaries=list(shipped_ids()), **stated)))
        assert parse(socket.recv(20)).has("fit")
        while (message := msgpack.unpackb(socket.recv(20)))["type"] != "coded":
            pass
    assert Packet.parse(message["data"]).header.sequence.version == version
    assert ("ack" not in message) == compact


def test_a_message_that_its_sender_did_not_state_is_refused(serve):
    hello = Hello("watch", max_version=2, features=["compact"])
    assert "does not send fit" in refusal(serve(), hello, Fit(100))
