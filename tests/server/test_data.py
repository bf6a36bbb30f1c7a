"""Data and focus boxes, from a publisher to its viewers and recordings."""

import numpy as np
import pytest

import sparsecast
from sparsecast import Decoder, Dictionary, Encoder
from sparsecast.attachments import Attachments
from sparsecast.encoding.live import LiveEncoder, Quality
from sparsecast.metrics import psnr
from sparsecast_client import publish, watch
from sparsecast_client.protocol import Coded, Hello, Picture
from sparsecast_server.streams.stream import Stream
from sparsecast_tools.bench.throttle import Throttle
from tests.server.test_access import refusal
from tests.server.test_formats import first_packet_of_protocol_1
from tests.support import clip, eventually, publishing

each_place = pytest.mark.parametrize("encode", ["server", "local"])


def numbered(count, *size, **options):
    """Each frame's data has its timestamp."""
    return [f.at(n).with_data({"n": n}) for n, f in enumerate(clip(count, *size, **options))]


@each_place
def test_data_arrives_on_its_own_picture_at_any_node(nodes, encode):
    near, far = nodes
    with publish(near.url("cam"), encode=encode) as stream:
        with watch(far.url("cam"), timeout=20) as viewer:
            for n, frame in enumerate(clip(7)):
                data = {"n": np.int32(n)} if n != 3 else None
                stream.send(frame.to_rgb(), data=data)
                assert next(viewer).data == data
            with watch(far.url("cam"), timeout=20) as late:
                assert next(late).data == {"n": 6}
        released = first_packet_of_protocol_1(far)[0]
        assert released.header.sequence.version == 1
        assert Decoder().decode(released).data is None


@each_place
def test_a_smaller_rendition_and_a_recording_have_it_too(serve, tmp_path, encode):
    server = serve("--record", tmp_path / "archive")
    frames = numbered(40, 640, 360, speed=4)
    with (
        publishing(server.url("cam"), frames, encode=encode, bitrate="1500k"),
        Throttle("127.0.0.1", server.port, 200e3, 0) as link,
        watch(f"http://127.0.0.1:{link.port}/streams/cam", timeout=60) as viewer,
    ):
        for frame in viewer:
            assert (frame.data, frame.data_size) == ({"n": frame.timestamp}, (640, 360))
            if frame.width < 640:
                break
    server.stop()
    with sparsecast.open(next(tmp_path.glob("archive/cam/*.spc"))) as reader:
        numbers = [frame.data["n"] for frame in reader]
    assert len(set(numbers)) > 5


@each_place
def test_focus_reaches_the_encoder(serve, encode):
    server, frame = serve("--qp", 38), clip(1, 128, 96)[0]

    def gains(name, focus):
        with publish(server.url(name), encode=encode) as stream:
            stream.send(frame, focus=focus)
            with watch(server.url(name), timeout=20) as viewer:
                luma = next(viewer).planes[0]
        halves = np.s_[:, :64], np.s_[:, 64:]
        return np.array([psnr(frame.planes[0][half], luma[half]) for half in halves])

    inside, outside = gains("focused", np.array([[0, 0, 64, 96]])) - gains("plain", None)
    assert inside > outside + 2


def test_a_publisher_that_packs_them_wrongly_is_told(serve):
    server, frame = serve(), clip(1)[0]
    for attachments, cause in [
        (Attachments(b"\1\0\1\0\x91"), "data is damaged"),
        (Attachments(b"\1\0\1\0\x90"), "a mapping"),
        (Attachments(bytes(70_000)), "65536 bytes"),
        (Attachments(focus=bytes(15)), "boxes of 16 bytes"),
        (Attachments(focus=b"\xff" * 16), "from 0 to 1"),
    ]:
        assert cause in refusal(server, Hello("publish"), Picture.of(frame.attached(attachments)))
        eventually(lambda: not server.streams())
    packet = Encoder().encode(frame.attached(Attachments(b"\0")))
    assert "data is damaged" in refusal(server, Hello("publish"), Coded(bytes(packet)))


@pytest.mark.parametrize(
    ("count", "text"), [(1100, "x" * 65_000), (4200, "")], ids=["bytes", "frames"]
)
def test_a_fast_source_never_overfills_the_gop_cache(count, text):
    encoder, stream = LiveEncoder(Quality(), Dictionary.load("default"), "cpu"), Stream("cam")
    frame = clip(1, 16, 16)[0].with_data({"text": text})
    for n in range(count):
        stream.add_packet(stream.main_track, encoder.encode(frame, n / 2000), 0)
    assert 1 < len(stream.gops[stream.main_track].entries) < count / 2
