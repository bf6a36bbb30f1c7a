"""The past on a server: its index, its routes, its history, and what starts a recording."""

import io
import json
import time
from urllib.parse import quote

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparsecast
from sparsecast import Dictionary, Encoder
from sparsecast_client import StreamError, publish
from sparsecast_server import Settings
from sparsecast_server.recording.archive import Archive
from sparsecast_server.recording.indexer import INDEX_NAME
from sparsecast_server.recording.items import Item
from sparsecast_server.recording.trigger import Trigger
from tests.past.recordings import START, numbered, record, with_a_gap
from tests.support import eventually, publishing, respond, run

ROUTES = "timeline", "search?label=cat", "chunk.spc", "thumbnail.jpg", "clip.mp4"
LABEL = '<b>it\'s "100%" a/b\r\n猫'


def ask(server, route, token=None):
    status, body = server.get(f"/api/streams/cam/{route}", token)
    assert status == 200, body
    return json.loads(body)


def spans(found):
    return [(round(each["start"] - START, 1), round(each["end"] - START, 1)) for each in found]


def test_the_routes_show_a_folder_and_follow_changes_by_hand(serve, tmp_path):
    paths = with_a_gap(tmp_path / "r" / "cam")
    server = serve("--record", tmp_path / "r")
    eventually(lambda: spans(ask(server, "search?label=cat")) == [(2, 2.9), (12, 12.9)])
    assert spans(ask(server, f"search?label=cat&from={START + 5}")) == [(12, 12.9)]
    assert spans(ask(server, "search?label=cat&limit=1")) == [(2, 2.9)] and not ask(
        server, "search?label=c%25"
    )
    assert ask(server, "timeline")["content"] == [[START, START + 5.9], [START + 10, START + 13.9]]
    files = [each["file"] for each in json.loads(server.get("/api/recordings?limit=2&offset=1")[1])]
    assert files == [paths[1].name, paths[0].name]
    paths[2].unlink()
    assert spans(ask(server, "search?label=cat")) == [(2, 2.9)]
    record(tmp_path / "r" / "cam", range(220, 225))
    (tmp_path / "r" / INDEX_NAME).write_bytes(b"junk" * 9999)
    eventually(lambda: spans(ask(server, "search?label=cat")) == [(2, 2.9), (22, 22.4)])
    (tmp_path / "r" / INDEX_NAME).unlink()
    eventually(
        lambda: len(ask(server, "search?label=cat")) == 2 and (tmp_path / "r" / INDEX_NAME).exists()
    )


def test_an_index_that_cannot_be_written_lives_in_memory(tmp_path, caplog):
    with_a_gap(tmp_path / "cam")
    (tmp_path / INDEX_NAME).mkdir()
    archive = Archive(tmp_path, Settings())
    eventually(lambda: archive.catch_up("cam") and len(archive.search("cam", "cat", 0, 4e9)) == 3)
    assert "in memory" in caplog.text


def test_every_route_needs_the_streams_token_and_explains_a_bad_span(serve, tmp_path):
    with_a_gap(tmp_path / "r" / "cam")
    (tmp_path / "a.toml").write_text("[streams.cam]\nwatch_token = 'own'\ncontrol_token = 'drive'")
    server = serve(
        "--record", tmp_path / "r", "--config", tmp_path / "a.toml", "--max-export-seconds", 20
    )
    for route in ROUTES:
        assert [server.get(f"/api/streams/cam/{route}", t)[0] for t in (None, "own", "drive")] == [
            401,
            200,
            200,
        ]
    assert json.loads(server.get("/api/recorded-streams")[1]) == []
    for route, status, words in [
        ("clip.mp4?from=nan", 400, "from must be Unix time"),
        ("timeline?from=-1&to=-2", 400, "swap from and to"),
        ("clip.mp4?from=-21&to=0", 400, "may last 20 s"),
        (f"clip.mp4?from={START + 7}&to={START + 8}", 404, "nothing has been kept of that span"),
        ("search", 400, "give the label"),
    ]:
        answer = server.get(f"/api/streams/cam/{route}", "own")
        assert answer[0] == status and words in answer[1].decode()


def test_history_serves_a_clip_and_a_search_although_nobody_watched(serve, tmp_path):
    server = serve("--history", 30)
    with publish(server.url("cam")) as stream:
        for n in range(10):
            stream.send(
                numbered(n), {"boxes": [{"xyxy": [1, 2, 30, 40], "label": LABEL}] * (n > 4)}
            )
            time.sleep(0.1)
    (found,) = ask(server, f"search?label={quote(LABEL)}&from=-30")
    assert found["label"] == LABEL and 0.2 < found["end"] - found["start"] < 2
    body = server.get("/api/streams/cam/clip.mp4?from=-30&to=0&draw=1")[1]
    times = [frame.time for frame in av.open(io.BytesIO(body)).decode(video=0)]
    assert len(times) > 5 and times[0] == 0 and times[-1] == pytest.approx(0.9, abs=0.21)
    assert run("export", server.url("cam"), tmp_path / "a.mp4", "--from", -30).returncode == 0
    assert len(list(sparsecast.open(tmp_path / "a.mp4"))) == len(times)
    assert "nothing has been kept" in run("export", server.url("other"), tmp_path / "b.mp4").stderr


def test_history_forgets(serve):
    server = serve("--history", 1)
    with publishing(server.url("cam")):
        eventually(lambda: ask(server, "timeline")["start"])
    eventually(lambda: ask(server, "timeline")["start"] is None)


def test_exports_are_limited_and_a_reader_that_leaves_frees_its_place(serve, tmp_path):

    noise = np.random.default_rng(0).integers(0, 256, (5, 480, 640), np.uint8)
    record(
        tmp_path / "r" / "cam", range(100), frame_of=lambda n: noise[n % 5], preset="fast", qp=30
    )
    server = serve("--record", tmp_path / "r", "--max-exports", 1)
    url = f"{server.base}/api/streams/cam/clip.mp4"
    with respond(url) as first, respond(url) as second:
        assert (first.status, second.status) == (
            200,
            429,
        ) and b"limit of 1 exports" in second.read()
    eventually(lambda: respond(url, "HEAD").status == 200)


def _items():
    encoder, dictionary = Encoder(keyint=10), Dictionary.load("default")
    frames = {is_on: numbered(20 * is_on, (16, 16)) for is_on in (False, True)}
    return lambda n, is_on: Item.of(encoder.encode(frames[is_on]), n / 10, dictionary)


@given(st.sets(st.integers(0, 79), max_size=4), st.integers(0, 25), st.integers(0, 25))
def test_a_trigger_records_its_rolls_once_in_runs_that_decode(events, before, after):
    trigger = Trigger(
        Settings(record="x", record_when="data", pre_roll=before / 10, post_roll=after / 10)
    )
    item_of, runs = _items(), [[]]
    for n in range(80):
        has_ended, items = trigger.admit(item_of(n, n in events))
        runs += [[]] * has_ended
        runs[-1] = runs[-1] + [round(10 * item.arrived) for item in items]
    kept = [n for each in runs for n in each]
    needed = {
        n for event in events for n in range(max(event - before, 0), min(event + after + 1, 80))
    }
    assert len(kept) == len(set(kept)) and needed <= set(kept)
    assert all(any(-after <= event - n <= before + 10 for event in events) for n in kept)
    assert all(
        each[0] % 10 == 0 and each == list(range(each[0], each[-1] + 1)) for each in runs if each
    )


@pytest.mark.parametrize("caller", ["publisher", "service"])
def test_a_call_records_under_its_label(mounted, tmp_path, caller):
    app = mounted(record=tmp_path / "r", record_when="motion", post_roll=0.2)
    with publishing(f"{app.base}/streams/cam", [numbered(0).at(None)]) as stream:
        time.sleep(1)
        assert json.loads(app.get("/api/recordings")[1]) == []
        stream.record(LABEL, 0.5) if caller == "publisher" else app.service.record(
            "cam", LABEL, 0.5
        )
        (found,) = eventually(lambda: ask(app, f"search?label={quote(LABEL)}"))
        time.sleep(1.5)
    arrivals = [frame.arrived for frame in sparsecast.open(tmp_path / "r" / "cam")]
    assert found["end"] - found["start"] == pytest.approx(0.5, abs=1e-3)
    assert arrivals[0] < found["start"] - 0.3 and found["end"] < arrivals[-1] < found["end"] + 0.21


def test_a_server_that_keeps_nothing_says_so(serve):
    server = serve()
    assert b"--record or --history" in server.get("/api/streams/cam/clip.mp4")[1]
    with publish(server.url("cam")) as stream, pytest.raises(StreamError, match="keeps nothing"):
        stream.record("odd")


def test_another_node_says_where_the_past_is(serve, redis):
    with redis():
        keeper, other = serve("--broker", redis.url, "--history", 9), serve("--broker", redis.url)
        with publishing(keeper.url("cam")):
            eventually(
                lambda: f":{keeper.port}".encode() in other.get("/api/streams/cam/clip.mp4")[1]
            )
            assert other.get("/api/streams/cam/search?label=cat")[0] == 404
