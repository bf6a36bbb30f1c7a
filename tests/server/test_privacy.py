"""What one viewer has, or must not have, never reaches another."""

import base64
import json

import pytest
from fastapi.middleware import Middleware
from fastapi.middleware.gzip import GZipMiddleware

from sparsecast import Dictionary
from sparsecast_client import StreamError, watch
from tests.server.test_mjpeg import next_picture
from tests.support import clip, eventually, ffmpeg, publishing, respond

FRAME = clip(1, 160, 120)[0]
TOKENS = {"door": {"watch_token": "secret"}, "own": {"watch_token": "other"}}


def echo_cookie(app):
    """Middleware that changes a response's own list of headers, as Starlette's does."""

    async def wrapped(scope, receive, send):
        async def with_cookie(message):
            cookie = dict(scope["headers"]).get(b"cookie")
            if cookie and message["type"] == "http.response.start":
                message["headers"].append((b"set-cookie", cookie))
            await send(message)

        await app(scope, receive, with_cookie if scope["type"] == "http" else send)

    return wrapped


def test_no_route_hands_one_readers_headers_to_the_next(mounted, tmp_path):
    app = mounted([Middleware(echo_cookie)], record=tmp_path)
    app.service.push("cam", FRAME)
    # The first request moves the stream to the app's loop, which may start a second segment.
    recording, *_ = eventually(lambda: json.loads(app.get("/api/recordings")[1]))
    eventually(lambda: app.get("/api/streams/cam")[0] == 200)
    paths = ["/", "/publish/", "/web/player.js", "/metrics", "/readyz", "/missing", "/api/streams"]
    paths += [f"/api/streams/cam{end}" for end in ("", "/snapshot.jpg", "/stream.mjpg")]
    paths += [f"/api/recordings/cam/{recording['file']}", "/api/recordings"]
    for path in [*paths, f"/dictionaries/{Dictionary.load('default').id}"]:
        for headers in {"Cookie": "session=first"}, {}:
            with respond(app.base + path, **headers) as response:
                assert response.headers.get_all("Set-Cookie", []) == [*headers.values()], path


def test_gzip_middleware_leaves_multipart_jpeg_alone(mounted):
    app = mounted([Middleware(GZipMiddleware, minimum_size=1)])
    app.service.push("cam", FRAME)
    eventually(lambda: app.get("/api/streams/cam")[0] == 200)
    for encoding in "gzip", "identity", "gzip":
        url = f"{app.base}/api/streams/cam/stream.mjpg"
        with respond(url, **{"Accept-Encoding": encoding}) as response:
            assert next_picture(response).shape == (120, 160, 3)


@pytest.mark.parametrize("route", ["snapshot.jpg", "stream.mjpg"])
def test_other_players_give_the_token_as_a_password(serve, route):
    server = serve("--watch-token", "sé:same")
    url = f"{server.base}/api/streams/cam/{route}"

    def status(credentials):
        with respond(url, Authorization=f"basic {credentials}") as response:
            return response.status

    with publishing(server.url("cam"), [FRAME]):
        for encoding in "utf-8", "latin-1":
            right = base64.b64encode("anyone:sé:same".encode(encoding)).decode()
            eventually(lambda: status(right) == 200)  # noqa: B023
        for wrong in base64.b64encode("sé:same".encode()).decode(), "not base64", "é", "":
            assert status(wrong) == 401
        # FFmpeg sends a password only once it has been challenged.
        with_password = url.replace("//", "//me:s%C3%A9%3Asame@")
        raw = ffmpeg("-i", with_password, "-frames:v", 1, "-f", "rawvideo", "-pix_fmt", "gray", "-")
    assert len(raw) == 160 * 120
    with respond(f"{server.base}/api/streams") as response:  # a page must show no password dialog
        assert response.headers["WWW-Authenticate"] == "Bearer"


def opens(server, name, token):
    """Whether the token opens the stream. Every way to it must agree."""
    answers = {name in [each["name"] for each in json.loads(server.get("/api/streams", token)[1])]}
    for end in "", "/snapshot.jpg", "/stream.mjpg":
        url = f"{server.base}/api/streams/{name}{end}"
        with respond(url, **{"Sparsecast-Token": token or ""}) as response:
            answers.add({200: True, 401: False}[response.status])
    try:
        with watch(f"{server.base}/streams/{name}", token=token, timeout=20) as viewer:
            answers.add(bool(next(viewer)))
    except StreamError as error:
        answers.add(error.code != "forbidden")
    (answer,) = answers
    return answer


def test_a_processed_stream_has_its_nearest_sources_watch_token(mounted):
    app = mounted(streams=TOKENS)
    for source, name in ("boxes", "twice"), ("door", "boxes"), ("boxes", "own"), ("own", "last"):
        app.service.process(source, name, lambda frame: frame)
    assert app.get("/api/streams/twice")[0] == 401  # also while it is offline
    with publishing(f"{app.base}/streams/door", [FRAME]):
        for name, token in ("twice", "secret"), ("last", "other"):
            eventually(lambda: app.get(f"/api/streams/{name}", token)[0] == 200)  # noqa: B023
            assert [each for each in (None, "secret", "other") if opens(app, name, each)] == [token]
        assert b"boxes" not in app.get("/metrics")[1]


def test_the_token_holds_on_other_nodes_and_for_recordings(mounted, serve, redis, tmp_path):
    (config := tmp_path / "a.toml").write_text("[streams.door]\nwatch_token = 'secret'")
    with redis():
        other = serve("--broker", redis.url, "--config", config, "--record", tmp_path / "r")
        app = mounted(streams=TOKENS, broker=redis.url, record=tmp_path / "r")
        app.service.process("door", "boxes", lambda frame: frame)
        with watch(other.url("boxes"), timeout=20) as early:
            with publishing(f"{app.base}/streams/door", [FRAME]):
                with pytest.raises(StreamError, match="token"):
                    next(early)
                eventually(lambda: "boxes" in other.streams("secret"))
                assert opens(other, "boxes", "secret") and not opens(other, "boxes", None)
    file = next((tmp_path / "r" / "boxes").glob("*.spc")).name
    path = f"/api/recordings/boxes/{file}"
    assert [other.get(path, token)[0] for token in (None, "secret")] == [401, 200]
    assert json.loads(other.get("/api/recordings")[1]) == []
