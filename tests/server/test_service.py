"""A service's life, and the streams that a program pushes."""

import json
from contextlib import nullcontext

import pytest
from fastapi.testclient import TestClient

from sparsecast_client import publish, watch
from sparsecast_server import create_app
from tests.server.test_recorder import frames_in
from tests.support import clip, eventually

FRAME = clip(1)[0]


def names(body):
    return [stream["name"] for stream in json.loads(body)]


def test_a_service_starts_again_with_its_sources_functions_and_recordings(tmp_path):
    app = create_app(record=tmp_path, demo=True)
    app.state.service.process("cam", "out", lambda frame: frame)
    for life in range(1, 4):
        with TestClient(app, base_url="http://localhost") as client:
            eventually(lambda: names(client.get("/api/streams").content) == ["demo"])
            app.state.service.push("cam", FRAME)
            eventually(lambda: client.get("/api/streams/out/snapshot.jpg").status_code == 200)
        assert sum(frame.width == 64 for frame in frames_in(tmp_path)) == 2 * life


@pytest.mark.parametrize("lifespan", [True, False])
def test_a_test_clients_first_request_finds_what_was_pushed(lifespan):
    app = create_app()
    for name in "first", "second":
        app.state.service.push(name, FRAME)
        client = TestClient(app, base_url="http://localhost")
        with client if lifespan else nullcontext():
            assert client.get(f"/api/streams/{name}/snapshot.jpg").status_code == 200


def test_offline_pushed_streams_leave_room_and_a_refused_one_is_reported(mounted, caplog):
    app = mounted(max_streams=2)
    for job in range(5):
        app.service.push(f"job{job}", FRAME)
        eventually(lambda: names(app.get("/api/streams")[1]) == [f"job{job}"])  # noqa: B023
        app.service.push(f"job{job}", None)
    with (
        publish(f"{app.base}/streams/cam"),
        watch(f"{app.base}/streams/job1", timeout=20) as viewer,
    ):
        app.service.push("job0", FRAME)
        eventually(lambda: names(app.get("/api/streams")[1]) == ["job0"])
        assert not caplog.messages
        app.service.push("job1", FRAME)
        assert "limit of 2 streams" in eventually(lambda: viewer.problem)
        assert "the frames of job1 are refused" in caplog.text
        assert b'sparsecast_refusals_total{code="limit"} 1.0' in app.get("/metrics")[1]
        app.service.push("job0", None)
        assert next(viewer).width == 64
        eventually(lambda: not viewer.problem)
