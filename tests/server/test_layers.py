"""A stream pays for temporal layers and periodic key frames only while somebody needs them."""

import json
import time
from contextlib import contextmanager

import pytest
from websockets.sync.client import connect

from sparsecast import Decoder, Packet
from sparsecast.dictionary import shipped_ids
from sparsecast.encoding.gop import KEY_SECONDS
from sparsecast.metrics import quality
from sparsecast_client import StreamError, publish, watch
from sparsecast_client.capabilities import stated_features
from sparsecast_client.protocol import Ack, Atoms, Coded, Hello, parse
from tests.support import clip, eventually, fixed_camera, publishing, scene_dictionary

each_encoder = pytest.mark.parametrize("encode", ["server", "local"])


@contextmanager
def packets_from(url, **hello):
    """Yields a viewer's Coded and Atoms messages, and acknowledges each."""

    def messages():
        count = 0
        while True:
            message = parse(socket.recv(20))
            if isinstance(message, Coded | Atoms):
                yield message
                count += 1
                socket.send(bytes(Ack(count)))

    features = [feature for feature in stated_features() if feature != "probe"]
    with connect(url.replace("http", "ws"), proxy=None, max_size=None) as socket:
        socket.send(bytes(Hello("watch", features=features, **{"format_version": 3} | hello)))
        yield messages()


def take(messages, seconds):
    end, packets = time.monotonic() + seconds, []
    while time.monotonic() < end:
        if isinstance(message := next(messages), Coded):
            packets.append(Packet.parse(message.data))
    return packets


def is_plain(packets):
    return len(packets) > 10 and not any(packet.key or packet.layer for packet in packets)


def has_layers(packets):
    return {packet.layer for packet in packets} == {0, 1, 2}


@each_encoder
def test_layers_and_key_frames_come_with_a_second_viewer_and_go_with_it(serve, encode):
    url = serve().url("cam")
    with publishing(url, fixed_camera(160, speed=1), encode=encode), packets_from(url) as first:
        eventually(lambda: is_plain(take(first, 1)))
        assert is_plain(take(first, KEY_SECONDS + 0.5))
        with packets_from(url) as second:
            assert take(second, 0.2)[0].key and len(take(second, 0.2)) < 30
        shared = take(first, 0.5)
        assert sum(packet.key for packet in shared) == 1
        with watch(url), watch(url):
            assert has_layers(take(first, 1))
        eventually(lambda: is_plain(take(first, 1)))


@each_encoder
def test_a_newcomer_to_a_source_that_has_gone_quiet_gets_a_key_frame(serve, encode):
    url, frames = serve().url("cam"), fixed_camera(150, speed=1)
    with publish(url, encode=encode) as stream, watch(url, timeout=20) as first:
        for frame in frames:
            stream.send(frame)
            next(first)
        time.sleep(0.3)
        with packets_from(url) as second:
            message = next(each for each in second if isinstance(each, Coded))
            assert message.show
            assert Packet.parse(message.data).key
            assert quality(frames[-1], Decoder().decode(message.data)) > 30


def test_most_packets_reach_one_viewer_with_three_bytes_around_them(serve):
    url, overheads = serve().url("cam"), []
    with publishing(url), connect(url.replace("http", "ws"), proxy=None) as socket:
        features = ["bare", "compact"]
        socket.send(bytes(Hello("watch", dictionaries=[*shipped_ids()], features=features)))
        while len(overheads) < 40:
            if isinstance(message := parse(data := socket.recv(20)), Coded):
                overheads.append(len(data) - len(message.data))
                socket.send(bytes(Ack(len(overheads))))
    assert sorted(overheads)[29] <= 3


def test_a_viewer_that_falls_behind_gets_layers(serve):
    url = serve().url("cam")
    with publishing(url, fixed_camera(160, speed=1)), packets_from(url) as viewer:
        eventually(lambda: is_plain(take(viewer, 1)))
        time.sleep(2)
        assert has_layers(take(viewer, 2))


@pytest.mark.parametrize("hello", [{"forwards": True}, {"format_version": 0, "max_version": 2}])
def test_a_viewer_that_may_forward_its_packets_keeps_its_key_frames(serve, hello):
    url = serve().url("cam")
    with publishing(url, fixed_camera(160, speed=1)), packets_from(url, **hello) as viewer:
        take(viewer, 1)
        packets = take(viewer, KEY_SECONDS + 0.5)
    assert has_layers(packets) and any(packet.key for packet in packets)


def test_a_recording_keeps_its_key_frames(serve, tmp_path):
    url = serve("--record", tmp_path / "rec").url("cam")
    with publishing(url, fixed_camera(160, speed=1)), packets_from(url) as viewer:
        take(viewer, 0.5)
        packets = take(viewer, KEY_SECONDS + 0.5)
    assert has_layers(packets) and any(packet.key for packet in packets)


@each_encoder
@pytest.mark.parametrize("whose", ["server", "publisher"])
def test_max_delay_bounds_the_first_frame(serve, encode, whose):
    server = serve("--bitrate", "80k", *["--max-delay", 0.1] * (whose == "server"))
    options = {"max_delay": 0.1} if whose == "publisher" else {}
    with (
        packets_from(server.url("cam")) as viewer,
        publishing(server.url("cam"), clip(9, 320, 192), encode=encode, **options),
    ):
        assert 500 < len(take(viewer, 2)[0]) <= 1000


def test_a_publisher_refuses_too_short_a_delay():
    with pytest.raises(ValueError, match="max_delay"):
        publish("http://127.0.0.1:1/streams/cam", max_delay=0.01)


@pytest.mark.parametrize("encode", ["server", "local"])
def test_a_scene_is_served_only_with_its_streams_watch_token(serve, tmp_path, encode):
    scene, path = scene_dictionary(), tmp_path / "scene.spd"
    path.write_bytes(bytes(scene))
    settings = tmp_path / "settings.toml"
    settings.write_text(
        'watch_token = "all"\n[streams.cam]\nwatch_token = "own"\n[streams.b]\nwatch_token = "other"\n'
    )
    server = serve("--config", settings, *["--dictionary", path] * (encode == "server"))
    options = {"dictionary": scene} if encode == "local" else {}
    frames = fixed_camera(27)
    with publishing(server.url("cam"), frames, encode=encode, **options):
        with packets_from(server.url("cam"), token="own") as viewer:
            assert next(viewer) == Atoms(scene.id, bytes(scene))
            assert Packet.parse(next(viewer).data).header.from_scene
        route = f"/dictionaries/{scene.id}"
        assert [server.get(route, token)[0] for token in (None, "wrong", "other")] == [401] * 3
        assert server.get(route, "own") == (200, bytes(scene))
        with pytest.raises(StreamError), watch(server.url("cam")):
            pass
        assert scene.id not in json.dumps(server.streams("own"))


def test_a_publisher_is_offered_the_servers_dictionary_without_its_scene(serve, tmp_path):
    scene, path = scene_dictionary(), tmp_path / "scene.spd"
    path.write_bytes(bytes(scene))
    server = serve("--dictionary", path, "--watch-token", "all")
    with connect(server.url("cam").replace("http", "ws"), proxy=None) as socket:
        socket.send(bytes(Hello("publish", format_version=3)))
        offered = parse(socket.recv(20)).options["dictionary"]
        assert server.get(f"/dictionaries/{offered}") == (200, bytes(scene.without_scene))
