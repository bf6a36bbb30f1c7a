"""Publishing and watching over real sockets."""

import asyncio
import json
import os
import time
from contextlib import contextmanager
from itertools import islice

import numpy as np
import pytest
from websockets.sync.client import connect

from sparsecast import Decoder, Dictionary, Frame, Packet
from sparsecast.dictionary import shipped_ids
from sparsecast.metrics import quality
from sparsecast_client import StreamError, publish, watch
from sparsecast_client.protocol import Ack, Atoms, Coded, Hello, Probe, parse
from sparsecast_tools.bench.throttle import Throttle
from tests.support import clip, custom_dictionary, eventually, packets_of, publishing, run


def echo(stream, viewer, frames):
    for index, frame in enumerate(frames):
        stream.send(frame.at(index))
        yield next(viewer)


@pytest.mark.parametrize("solver", ["omp", "mpgbp"])
@pytest.mark.parametrize("encode", ["server", "local"])
def test_frames_arrive_as_sent_whatever_their_size(serve, solver, encode):
    url, frames = (
        serve("--solver", solver, "--qp", 20).url("cam"),
        clip(4, 161, 97) + clip(2, 97, 161) + clip(1, 1280, 720),
    )
    with (
        publish(url, encode=encode, bitrate="90M", qp=20) as stream,
        watch(url, timeout=20) as viewer,
    ):
        seen = list(echo(stream, viewer, frames))
    assert [frame.timestamp for frame in seen] == list(range(7))
    assert min(map(quality, frames, seen)) > 36


def test_the_async_clients(serve):
    url, frames = serve().url("cam"), clip(3)

    async def main():
        async with publish(url) as stream, watch(url, timeout=20) as viewer:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(anext(viewer), 0.05)
            stream.send(frames[0].to_rgb())
            async for frame in viewer:
                return frame

    assert quality(frames[0], asyncio.run(main())) > 30


def test_a_slow_reader_gets_the_newest_frame_or_every_frame(serve):
    url = serve().url("cam")
    with (
        publish(url) as stream,
        watch(url, timeout=20) as fast,
        watch(url, timeout=20) as slow,
        watch(url, every_frame=True, timeout=20) as patient,
    ):
        list(echo(stream, fast, clip(12)))
        eventually(lambda: slow.dropped == 11)
        assert next(slow).timestamp == 11
        assert [frame.timestamp for frame in islice(patient, 12)] == list(range(12))


@contextmanager
def raw_viewer(server, name):
    with connect(server.url(name).replace("http", "ws"), proxy=None) as socket:
        socket.send(
            bytes(Hello("watch", dictionaries=list(shipped_ids()), max_version=2, format_version=3))
        )
        yield socket


def catch_up(socket):
    """The packets up to the first that is shown."""
    packets, count = [], 0
    while True:
        if isinstance(message := parse(socket.recv(20)), Coded | Atoms):
            count += 1
            socket.send(bytes(Ack(count)))
        if isinstance(message, Coded):
            packets.append(Packet.parse(message.data))
            if message.show:
                return packets


def test_a_crowd_joins_on_one_encode_with_no_new_key_frame(serve):
    server = serve()
    url = server.url("cam")
    with publish(url) as stream, watch(url, timeout=20) as viewer, watch(url):
        list(echo(stream, viewer, clip(1) * 20))
        coded = server.metric('sparsecast_coded_bytes_total{stream="cam"}')
        for _ in range(20):
            with raw_viewer(server, "cam") as socket:
                assert [packet.header.number for packet in catch_up(socket)] == [
                    0,
                    4,
                    8,
                    12,
                    16,
                    18,
                    19,
                ]
                assert not socket.protocol.extensions
        assert server.metric('sparsecast_coded_bytes_total{stream="cam"}') == coded


def test_a_viewer_that_stops_reading_is_sent_no_more(serve):
    server = serve()
    with (
        publishing(server.url("cam")),
        raw_viewer(server, "cam") as stalled,
        watch(server.url("cam"), timeout=20) as viewer,
    ):
        assert len(list(islice(viewer, 90))) == 90
        waiting = []
        with pytest.raises(TimeoutError):
            while len(waiting) < 60:
                waiting.append(stalled.recv(0.5))


def test_a_throttled_viewer_steps_down_alone_and_climbs_back(serve):
    server = serve("--bitrate", "1M")
    with (
        Throttle("127.0.0.1", server.port, 2e5) as link,
        publishing(server.url("cam"), clip(40, 320, 256, speed=9)),
    ):
        with (
            watch(f"http://127.0.0.1:{link.port}/streams/cam", timeout=30) as thin,
            watch(server.url("cam"), timeout=30) as wide,
        ):
            eventually(lambda: next(thin).width < 320, 30)
            assert {frame.width for frame in islice(wide, 20)} == {320}
            link.bitrate = 1e9
            eventually(lambda: next(thin).width == 320, 60)


def test_a_publisher_on_a_stalled_link_drops_old_frames_and_never_blocks(serve):
    server, frames = serve(), clip(50)
    with (
        Throttle("127.0.0.1", server.port) as link,
        publish(f"http://127.0.0.1:{link.port}/streams/cam") as stream,
        watch(server.url("cam"), timeout=20) as viewer,
    ):
        link.bitrate = 0
        for index, frame in enumerate(frames):
            stream.send(frame.at(index))
            time.sleep(0.005)
        assert stream.dropped > 30
        link.bitrate = 1e9
        eventually(lambda: next(viewer).timestamp == 49)


def test_a_slow_encoder_drops_frames_and_the_server_stays_responsive(serve):
    server = serve("--backend", "reference")
    with (
        publishing(server.url("cam"), clip(5, 96, 64), encode="server"),
        watch(server.url("cam"), timeout=60) as viewer,
    ):
        list(islice(viewer, 3))
        assert server.get("/healthz")[0] == 200
        assert server.metric('sparsecast_dropped_frames_total{stream="cam"}') > 0


def test_an_unwatched_stream_is_not_encoded_but_has_a_snapshot(serve):
    server = serve("--demo")
    assert eventually(server.streams)["demo"]["width"] == 960
    assert server.get("/api/streams/demo/snapshot.jpg")[1].startswith(b"\xff\xd8")
    assert json.loads(server.get("/api/streams/demo")[1])["viewers"] == 0
    assert (
        server.get("/api/streams/none")[0] == server.get("/api/streams/none/snapshot.jpg")[0] == 404
    )
    assert server.metric('sparsecast_coded_bytes_total{stream="demo"}') == 0
    next(watch(server.url("demo"), timeout=20))
    assert server.metric('sparsecast_stage_seconds_total{stage="intra",stream="demo"}') > 0
    eventually(lambda: server.metric('sparsecast_renditions{stream="demo"}') == 0)


def test_clients_outlive_a_restart_and_see_offline(serve):
    first = serve()
    with watch(first.url("cam"), timeout=30) as viewer:
        with publishing(first.url("cam")):
            next(viewer)
            first.stop()
            eventually(lambda: not viewer.live)
            serve(port=first.port)
            restarted = time.time()
            eventually(lambda: next(viewer).timestamp > restarted)
        eventually(lambda: not viewer.live)


@pytest.mark.parametrize("owner", ["server", "publisher"])
def test_a_custom_dictionary_reaches_viewers_once(serve, tmp_path, owner):
    (path := tmp_path / "my.spd").write_bytes(bytes(dictionary := custom_dictionary()))
    server = serve(*["--dictionary", path] * (owner == "server"))
    options = {"dictionary": path} if owner == "publisher" else {"encode": "server"}
    with publishing(server.url("cam"), **options):
        assert next(watch(server.url("cam"), timeout=20)).width == 320
        assert (
            Dictionary.from_bytes(server.get(f"/dictionaries/{dictionary.id}")[1]).id
            == dictionary.id
        )
        assert server.get("/api/streams/cam/snapshot.jpg")[0] == 200
        assert watch(server.url("cam"))._downlink.hello().dictionaries.count(dictionary.id) == 1
        with raw_viewer(server, "cam") as socket:
            assert eventually(lambda: isinstance(parse(socket.recv(20)), Atoms))


def test_nothing_leaks_after_churn(serve):
    server = serve("--demo")

    def resources():
        return server.metric("sparsecast_tasks"), len(os.listdir(f"/proc/{server.process.pid}/fd"))

    eventually(server.streams)
    before = resources()
    result = json.loads(
        run(
            "load",
            server.url("demo"),
            "--churn",
            8,
            "--viewers",
            5,
            "--seconds",
            5,
            "--warm-up",
            1,
            "--json",
        ).stdout
    )
    assert (
        result["rude publisher"]
        and result["stalled viewer"]
        and result["results"][1]["mean_fps"] > 0
    )
    eventually(
        lambda: (np.array(resources()) <= before).all() and list(server.streams()) == ["demo"]
    )


def test_watch_can_time_out(serve):
    with pytest.raises(StreamError, match="was offline"):
        next(watch(serve().url("nobody"), timeout=0.2))


def test_send_keeps_no_hold_on_the_array(serve):
    url, pixels = serve().url("cam"), np.full((32, 32, 3), 200, np.uint8)
    with publish(url) as stream:
        stream.send(pixels)
        pixels[:] = 0
        assert quality(Frame.from_rgb(pixels + 200), next(watch(url, timeout=20))) > 40


def test_a_burst_of_packets_repeats_no_frame_in_a_smaller_rendition(serve):
    server = serve()
    packets = packets_of([frame.at(n) for n, frame in enumerate(clip(61, 320, 180))])
    address = server.url("cam").replace("http", "ws")
    with connect(address, proxy=None) as publisher, connect(address, proxy=None) as viewer:
        viewer.send(bytes(Hello("watch", max_version=2, format_version=3, width=100)))
        publisher.send(bytes(Hello("publish", max_version=2, format_version=3)))
        decoder, frames, count = Decoder(), [], 0
        for last in range(0, 61, 3):
            for packet in packets[max(last - 2, 0) : last + 1]:
                publisher.send(bytes(Coded(packet)))
            while not frames or frames[-1].timestamp < last:
                message = parse(viewer.recv(20))
                if isinstance(message, Coded):
                    frames.append(decoder.decode(message.data))
                if isinstance(message, Coded | Atoms | Probe):
                    count += 1
                    viewer.send(bytes(Ack(count)))
    stamps = [frame.timestamp for frame in frames if frame.width == 160]
    assert len(stamps) > 15 and stamps == sorted(set(stamps))
