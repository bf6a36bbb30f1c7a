"""Tokens, foreign pages, limits and settings, each against a server of the test's own."""

import re
import struct

import msgpack
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from sparsecast.files.images import image_bytes
from sparsecast_client import StreamError, publish, watch
from sparsecast_client.protocol import (
    Ack,
    Coded,
    Hello,
    Picture,
    Refusal,
    Welcome,
    largest_message,
    parse,
)
from sparsecast_server import Settings, SettingsError
from tests.support import ROOT, clip, eventually, packets_of, publishing, run

EXAMPLE = ROOT / "examples" / "sparsecast.toml"


def socket_to(server, name="cam", **options):
    return connect(server.url(name).replace("http", "ws"), proxy=None, **options)


def refusal(server, *messages, name="cam"):
    with socket_to(server, name) as socket:
        for message in messages:
            socket.send(message if isinstance(message, str) else bytes(message))
        while not isinstance(answer := parse(socket.recv(20)), Refusal):
            pass
        return answer.message


def test_tokens_cover_every_route_that_shows_a_picture_or_a_name(serve, tmp_path):
    server = serve("--config", EXAMPLE, "--record", tmp_path / "recorded")
    with publishing(server.url("door") + "#token=let-me-publish"):
        assert next(watch(server.url("door"), token="only-the-door", timeout=20)).width == 320
        assert list(server.streams("only-the-door")) == ["door"]
        eventually(lambda: list(server.streams("let-me-watch")) == ["demo", "door"])
        assert b"demo" not in server.get("/api/recordings", "only-the-door")[1]
        file = eventually(lambda: next((tmp_path / "recorded" / "demo").glob("*"), None)).name
        for path in (
            "streams",
            "streams/demo",
            "streams/demo/snapshot.jpg",
            "recordings",
            f"recordings/demo/{file}",
        ):
            assert [
                server.get(f"/api/{path}", token)[0]
                for token in (None, "let-me-publish", "é", "let-me-watch")
            ] == [401, 401, 401, 200]
        assert [
            server.get("/metrics", token)[0] for token in ("only-the-door", "let-me-watch")
        ] == [401, 200]
    for client in (
        watch(server.url("demo"), token="only-the-door"),
        publish(server.url("x"), token="let-me-watch"),
    ):
        with pytest.raises(StreamError, match="token is missing or wrong"), client:
            pass
    assert "let-me" not in server.log.read_text()


def test_foreign_pages_are_kept_out(serve):
    server = serve("--allow-origin", "https://friend.test", "--allow-host", "video.test")
    for origin in ("https://foreign.test", "http://127.0.0.1:1", "null"):
        assert server.get("/api/streams", Origin=origin)[0] == 403
        with pytest.raises(InvalidStatus), socket_to(server, origin=origin):
            pass
    for origin in (server.base, "https://friend.test"):
        assert server.get("/api/streams", Origin=origin)[0] == 200
    assert server.get("/api/streams", **{"Sec-Fetch-Site": "cross-site"})[0] == 403
    assert [
        server.get("/", Host=host)[0] for host in ("foreign.test", "localhost:9", "video.test:443")
    ] == [403, 200, 200]
    assert (
        server.get("/web/..%2Findex.html")[0]
        == server.get("/api/recordings/a/..%2F..%2Fb")[0]
        == 404
    )


def test_another_address_gets_tokens_and_tls(serve):
    """127.1 is loopback, but is not spelled as the server's own check expects."""
    server = serve("--host", "127.1", "--self-signed")
    tls = server.trust()
    watching, sending, _ = re.findall(r"#token=(\S+)", server.log.read_text())
    url = server.url("cam").replace("http", "https")
    with publishing(url, token=sending, tls=tls):
        assert next(watch(url, token=watching, tls=tls, timeout=20)).width == 320
        with pytest.raises(StreamError, match="token"):
            next(watch(url, tls=tls))


def test_a_live_name_cannot_be_taken_but_is_free_at_once_afterwards(serve):
    server = serve("--demo")
    for _ in range(3):
        with publish(server.url("cam")) as stream:
            stream.send(clip(1)[0])
            assert "already has a publisher" in refusal(server, Hello("publish", resume="guess"))
    assert "server's own" in refusal(server, Hello("publish"), name="demo")


def test_each_limit_has_a_clear_refusal(serve):
    server = serve(
        "--max-pixels",
        10_000,
        "--max-streams",
        1,
        "--max-viewers",
        1,
        "--hello-seconds",
        0.5,
        "--max-message-rate",
        20,
    )
    jpeg = bytearray(image_bytes(clip(1)[0].to_rgb(), "mjpeg"))
    struct.pack_into(">HH", jpeg, jpeg.index(b"\xff\xc0") + 5, 5000, 5000)
    packets, hello = packets_of(clip(3)), Hello("publish")
    for cause, messages in {
        "no hello within": [],
        "one msgpack map": ["text"],
        "first message": [Ack(0)],
        "speaks protocol 1 to 2, not 3": [Hello("watch", 3)],
        "limit of 16384 bytes": [bytes(20_000)],
        "20 messages a second": [Hello("watch"), *[Ack(0)] * 25],
        "count is missing or of the wrong type": [
            hello,
            msgpack.packb({"type": "ack", "count": "1"}),
        ],
        "an option must be one of": [Hello("publish", options={"dictionary": "a.spd"})],
        "not 200x200": [hello, Picture.of(clip(1, 200, 200)[0])],
        "not 5000x5000": [hello, Picture("jpeg", bytes(jpeg))],
        "must have 6 bytes": [hello, Picture("i420", b"", 2, 2)],
        "checksum": [hello, Coded(packets[0]), Coded(packets[2])],
    }.items():
        assert cause in refusal(server, *messages)
    assert "a stream's name" in refusal(server, hello, name="%3Cb%3E")
    with publish(server.url("a")) as stream, watch(server.url("a")):
        assert "limit of 1 streams" in refusal(server, hello)
        assert "limit of 1 viewers" in refusal(server, Hello("watch"))
        with pytest.raises(StreamError, match="up to 10000 pixels"):
            stream.send(clip(1, 200, 200)[0])


def test_the_socket_itself_refuses_a_message_that_no_publisher_may_send(serve):
    server = serve("--max-pixels", 10_000)
    with socket_to(server) as socket, pytest.raises(ConnectionClosed, match="1009"):
        # A frame's header is enough: binary, masked, and with a length of eight bytes.
        socket.socket.sendall(struct.pack(">BBQ4x", 0x82, 0xFF, largest_message(10_000) + 1))
        socket.recv(20)


def test_jpeg_uploads_are_shown_and_a_damaged_one_is_named(serve):
    server, jpeg = serve(), image_bytes(clip(1)[0].to_rgb(), "mjpeg")
    with watch(server.url("cam"), timeout=20) as viewer:
        with socket_to(server) as socket:
            socket.send(bytes(Hello("publish")))
            assert isinstance(parse(socket.recv(20)), Welcome)
            socket.send(bytes(Picture("jpeg", jpeg)))
            assert next(viewer).width == 64
        assert "damaged" in refusal(
            server, Hello("publish"), Picture("jpeg", jpeg[: jpeg.index(b"\xff\xc0") + 10])
        )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_settings_file_as_any_editor_saves_it(tmp_path, encoding):
    (tmp_path / "a.toml").write_text(EXAMPLE.read_text(), encoding, newline="\r\n")
    assert Settings.load(tmp_path / "a.toml") == Settings.load(EXAMPLE)
    assert Settings.load(tmp_path / "a.toml", port=9).port == 9


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("prot = 1", "prot: no such setting"),
        ("port = -1", "port: .* 0"),
        ("port =", "not valid TOML"),
        ("watch_token = ''", "watch_token"),
        ("record = ''", "record: it is empty"),
        ("[source]\ncam = ' '", "source: it is empty"),
        ("port = true", "port: it must be a number"),
        ("keep-hours = true", "keep_hours: it must be a number"),
        ('record = "C:\\temp\\new"', "record: it has a control character.*single quotes"),
        ('[source]\ncam = "D:\\footage.mp4"', "source: it has a control character"),
        ('record = "C:\\Users\\me"', "not valid TOML.*single quotes"),
        ('record = "C:\\videos"', "not valid TOML.*single quotes"),
        ("[streams.a]\nwatch-token = 'x'\nwatch_token = 'y'", "streams.a.watch_token: .* twice"),
        ("[source]\n'a/b' = 0", "a stream's name"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, cause):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(SettingsError, match=cause):
        Settings.load(tmp_path / "a.toml")


def test_paths_start_at_home_and_hyphens_work_in_any_table(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    lines = [f"{key} = '~/{key}'" for key in ("record", "tls-cert", "tls-key", "dictionary")]
    lines += ["source.my-file = '~/a.mp4'", "streams.front-door.watch-token = 'x'"]
    (tmp_path / "a.toml").write_text("\n".join(lines))
    settings = Settings.load("~/a.toml")
    assert (settings.record, settings.tls_key) == (tmp_path / "record", tmp_path / "tls-key")
    assert settings.dictionary == f"{tmp_path}/dictionary"
    assert settings.source == {"my-file": f"{tmp_path}/a.mp4"}
    assert settings.streams["front-door"].watch_token == "x"


def test_a_variable_beats_the_file(monkeypatch):
    monkeypatch.setenv("SPARSECAST_BITRATE", "lots")
    assert "bitrate" in run("serve", "--config", EXAMPLE).stderr
