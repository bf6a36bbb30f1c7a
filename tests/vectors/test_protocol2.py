"""A client of protocol 2, which shares no code with today's, against today's server."""

from contextlib import contextmanager

import msgpack
import pytest
from websockets.sync.client import connect

from sparsecast import Decoder
from sparsecast_client.protocol import parse
from tests.vectors import digest, table, vectors
from tests.vectors.test_protocol1 import receive

MESSAGES = {name: bytes.fromhex(data) for name, data in table("protocol2").items()}


@pytest.mark.parametrize("name", MESSAGES)
def test_each_message_keeps_its_fields(name):
    again = msgpack.unpackb(bytes(parse(MESSAGES[name])))
    assert again.items() >= msgpack.unpackb(MESSAGES[name]).items()


def test_fields_that_are_left_out_keep_their_defaults():
    coded, estimate = parse(MESSAGES["coded-bare"]), parse(MESSAGES["estimate-probe"])
    assert (coded.show, coded.ack, coded.delay) == (True, True, 0)
    assert (estimate.bitrate, estimate.raw, parse(MESSAGES["probe-empty"]).padding) == (
        0,
        False,
        b"",
    )


@contextmanager
def greeted(server, hello):
    with connect(server.url("cam").replace("http", "ws"), proxy=None, max_size=None) as socket:
        socket.send(MESSAGES[hello])
        welcome = receive(socket, "welcome")
        assert welcome["version"] == 2
        yield socket, welcome


def test_a_picture_comes_back_in_format_2_with_its_data(serve):
    server = serve()
    with (
        greeted(server, "hello-publish") as (publisher, _),
        greeted(server, "hello-watch") as (viewer, _),
    ):
        viewer.send(MESSAGES["fit"])
        publisher.send(MESSAGES["picture"])
        assert receive(publisher, "ack")["count"] == 1
        packet = receive(viewer, "coded")["data"]
        assert packet[3] == 2 and Decoder().decode(packet).data == {"text": "hello"}
        publisher.send(MESSAGES["ping"])
        publisher.send(MESSAGES["status-offline"])
        assert receive(viewer, "status")["live"] is False


def test_a_publisher_probes_and_its_packets_are_relayed(serve):
    server, (_, vector, _) = serve(), vectors()
    with (
        greeted(server, "hello-publish") as (publisher, welcome),
        greeted(server, "hello-watch") as (viewer, _),
    ):
        assert welcome["format_version"] == 2
        assert welcome["options"]["dictionary"] == table("shipped2")["default"]
        publisher.send(MESSAGES["probe-empty"])
        while size := (estimate := receive(publisher, "estimate")).get("probe"):
            publisher.send(msgpack.packb({"type": "probe", "sent": 1000, "padding": bytes(size)}))
        assert estimate["bitrate"] > 0
        atoms = {"type": "atoms", "id": vector.dictionary.id, "data": bytes(vector.dictionary)}
        publisher.send(msgpack.packb(atoms))
        publisher.send(msgpack.packb({"type": "coded", "data": vector.packets[0], "sent": 1100}))
        count = 0
        while (message := msgpack.unpackb(viewer.recv(20)))["type"] != "coded":
            count += message["type"] in ("atoms", "probe")
            viewer.send(msgpack.packb({"type": "ack", "count": count}))
        decoder = Decoder(dictionaries=[vector.dictionary])
        assert digest(decoder.decode(message["data"])) == vector.hashes[0]
