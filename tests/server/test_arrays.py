"""Arrays on their way through servers."""

import json
import time
from itertools import islice

import msgpack
import numpy as np
import pytest

import sparsecast
from sparsecast_client import StreamError, publish, watch
from sparsecast_client.protocol import Picture
from sparsecast_tools.bench.throttle import Throttle
from tests.support import clip, depth_map, eventually, instance_masks, publishing

FRAMES = clip(6, 160, 120)
DEPTH = depth_map()


@pytest.mark.parametrize("encode", ["server", "local"])
def test_each_viewer_gets_the_arrays_that_it_asks_for(nodes, encode):
    near, far = (node.url("cam") for node in nodes)
    wishes = {True: ["depth", "masks"], "masks": ["masks"], False: []}
    viewers = {wish: watch(far, arrays=wish, timeout=20) for wish in wishes}
    with publish(near, encode=encode) as stream:
        for n, frame in enumerate(FRAMES):
            stream.send(frame.at(n), arrays={"depth": DEPTH + n, "masks": instance_masks(2)})
            for wish, viewer in viewers.items():
                got = next(each for each in viewer if each.timestamp == n)
                assert sorted(got.arrays) == wishes[wish]
                assert "depth" not in got.arrays or np.array_equal(got.arrays["depth"], DEPTH + n)
        assert np.array_equal(next(watch(far, arrays=True, timeout=20)).arrays["depth"], DEPTH + 5)


def test_processing_and_recordings_keep_arrays(mounted, tmp_path):
    app = mounted(record=tmp_path / "r")
    app.service.process("cam", "same", lambda frame: frame.with_data({"n": 1}))
    app.service.process(
        "cam", "near", lambda f: (f.to_rgb(), None, {"masks": f.arrays["depth"] < 2000})
    )
    with publish(f"{app.base}/streams/cam", encode="local") as stream:
        stream.send(FRAMES[0], arrays={"depth": DEPTH})
        for name, key, expected in ("same", "depth", DEPTH), ("near", "masks", DEPTH < 2000):
            frame = next(watch(f"{app.base}/streams/{name}", arrays=True, timeout=20))
            assert np.array_equal(frame.arrays[key], expected)
        eventually(lambda: len(json.loads(app.get("/api/recordings")[1])) == 3)
        path = next((tmp_path / "r" / "cam").glob("*.spc"))
        recorded = eventually(lambda: path.stat().st_size > 8 and list(sparsecast.open(path)))
    assert np.array_equal(recorded[0].arrays["depth"], DEPTH)


@pytest.mark.parametrize("thin_end", ["viewer", "publisher"])
def test_a_thin_link_drops_whole_frames_and_stays_live(serve, thin_end):
    server = serve()
    frames = [frame.with_arrays({"depth": DEPTH}) for frame in FRAMES]
    with Throttle("127.0.0.1", server.port, 1.5e6, 0.02) as link:
        urls = {"viewer": server.url("cam"), "publisher": server.url("cam")}
        urls[thin_end] = f"http://127.0.0.1:{link.port}/streams/cam"
        with publishing(urls["publisher"], frames):
            seen = islice(watch(urls["viewer"], arrays=True, timeout=20), 16)
            ages = [(time.time() - frame.timestamp, "depth" in frame.arrays) for frame in seen]
    assert all(has_depth for _, has_depth in ages)
    assert min(age for age, _ in ages[-4:]) < 2  # all frames would take ten times the link


def test_the_server_refuses_arrays_that_claim_too_much(serve):
    bomb = {"depth": msgpack.packb(["uint8", [1 << 15, 1 << 15], 0, [[1, 1 << 30, [], b"x"]]])}
    stream = publish(serve().url("cam"), encode="server").__enter__()
    stream._uplink.socket.send(bytes(Picture("i420", bytes(6), 2, 2, arrays=bomb)))
    eventually(lambda: stream._uplink.closed)
    with pytest.raises(StreamError, match="may take 64 MB"):
        stream.send(FRAMES[0])
