"""A client of protocol 1, which shares no code with today's, against today's server."""

from contextlib import contextmanager

import msgpack
import pytest
from websockets.sync.client import connect

from sparsecast import Decoder
from sparsecast_client.protocol import parse
from tests.vectors import FOLDER, MESSAGES, digest, table, vectors


@pytest.mark.parametrize("name", MESSAGES)
def test_each_message_keeps_its_fields(name):
    assert (
        msgpack.unpackb(bytes(parse(MESSAGES[name]))).items()
        >= msgpack.unpackb(MESSAGES[name]).items()
    )


@contextmanager
def greeted(server, hello):
    with connect(server.url("cam").replace("http", "ws"), proxy=None) as socket:
        socket.send(MESSAGES[hello])
        yield socket


def receive(socket, kind):
    """The next message that is not a status, unless that is the kind."""
    while (message := msgpack.unpackb(socket.recv(20)))["type"] == "status" != kind:
        pass
    assert message["type"] == kind, message
    return message


def test_pictures_come_back_as_packets(serve):
    server = serve()
    for name in ("picture-i420", "picture-nv12", "picture-rgba"):
        with (
            greeted(server, "hello-publish") as publisher,
            greeted(server, "hello-watch") as viewer,
        ):
            welcome = receive(publisher, "welcome")
            assert welcome["max_pixels"] > 16 and welcome["options"]["solver"] == "mpgbp"
            # A released publisher fails on any other option.
            assert welcome["options"].keys() == {"qp", "bitrate", "preset", "solver", "dictionary"}
            assert welcome["options"]["dictionary"] == table("shipped")["default"]
            receive(viewer, "welcome")
            viewer.send(MESSAGES["pause"])
            publisher.send(MESSAGES[name])
            assert receive(publisher, "ack")["count"] == 1
            coded = receive(viewer, "coded")
            assert coded["show"] and coded["ack"] and coded["delay"] >= 0
            planes = Decoder().decode(coded["data"]).planes
            assert [plane.mean() for plane in planes] == pytest.approx([120, 100, 160], abs=3)


def test_packets_and_their_dictionary_are_relayed(serve):
    server, vector, file = serve(), next(vectors()), (FOLDER / "version1.spd").read_bytes()
    with greeted(server, "hello-publish") as publisher, greeted(server, "hello-bare") as viewer:
        receive(publisher, "welcome"), receive(viewer, "welcome")
        publisher.send(msgpack.packb(msgpack.unpackb(MESSAGES["atoms"]) | {"data": file}))
        publisher.send(msgpack.packb({"type": "coded", "data": vector.packets[0]}))
        assert receive(viewer, "atoms").items() >= msgpack.unpackb(MESSAGES["atoms"]).items()
        viewer.send(msgpack.packb({"type": "ack", "count": 1}))
        decoder = Decoder(dictionaries=[FOLDER / "version1.spd"])
        assert digest(decoder.decode(receive(viewer, "coded")["data"])) == vector.hashes[0]
        assert server.get(f"/dictionaries/{vector.dictionary.id}") == (200, file)
        viewer.send(MESSAGES["coded"])
        assert receive(viewer, "refusal")["code"] == "protocol"
