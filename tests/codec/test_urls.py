import logging

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsecast import MediaError
from sparsecast.urls import public_name, redact
from sparsecast_client import StreamError
from tests.support import free_port, run


@pytest.mark.parametrize(
    ("source", "shown"),
    [
        ("rtsp://me:sesame@cam:554/live", "rtsp://cam:554"),
        ("rtsp://me:se@same@[::1]:554/live", "rtsp://[::1]:554"),
        ("http://cam/video?user=me&pwd=my@sesame", "http://cam"),
        ("rtsp://cam/user=me&password=sesame", "rtsp://cam"),
        ("rtsp://me:se/same@cam/live", "rtsp://..."),
        ("rtsp://me:12/34@cam/live", "rtsp://..."),
        ("rtsp://me:se@sa#me@cam/live", "rtsp://..."),
        ("rtsp:/me:sesame@cam/live", "the malformed URL"),
        ("me:sesame@cam/live", "the malformed URL"),
        ("clips/icon@2x.png", "clips/icon@2x.png"),
        (r"C:\clips\icon@2x.png", r"C:\clips\icon@2x.png"),
    ],
)
def test_a_public_name_is_the_host_or_less(source, shown):
    assert public_name(source) == shown


@given(st.text("/?#@:%&;[] ", max_size=3), st.text("/?#@:%&;[] ", max_size=3))
def test_no_part_of_a_password_is_shown_whatever_it_holds(first, second):
    password = f"xq{first}yq{second}zq"
    for url in (f"rtsp://me:{password}@cam/live", f"http://cam/video?pwd={password}"):
        assert "q" not in public_name(url)


def test_errors_and_logs_are_redacted_whoever_wrote_them(caplog):
    text = "cannot use (http://me:sesame@proxy:1/x): no"
    assert redact(text) == "cannot use (http://proxy:1): no"
    assert str(MediaError(text)) == str(StreamError("unreachable", text)) == redact(text)
    logging.getLogger("sparsecast").warning("%s", text, exc_info=ValueError(text))
    assert caplog.text.count("http://proxy:1") == 2 and "sesame" not in caplog.text
    assert redact("see ws://host:1/streams/cam") == "see ws://host:1/streams/cam"


def test_no_command_shows_a_password(tmp_path):
    host = f"127.0.0.1:{free_port()}"
    url, stream = f"rtsp://me:open sesame@{host}/live", f"http://{host}/streams/cam"
    for cause, arguments in [
        ("not a file", ["encode", url, tmp_path / "a.spc"]),
        ("not a file", ["info", url]),
        ("not a file", ["train", url, "-o", tmp_path / "a.spd"]),
        ("extra argument", ["doctor", url]),
        ("refused", ["publish", f"http://{host}/v?pwd=my@sesame", stream]),
        ("%2F", ["publish", f"http://me:sesame/x@{host}/v", stream]),
        ("%2F", ["serve", "--port", 0, "--broker", f"redis://:sesame/x@{host}"]),
    ]:
        said = run(*arguments).stderr
        assert cause in said and "sesame" not in said, said
