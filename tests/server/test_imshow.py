"""`imshow`, in programs of their own."""

import socket
import subprocess
import sys
from urllib.parse import urlsplit

import pytest

import sparsecast
from sparsecast_client import watch
from sparsecast_tools.bench.throttle import Throttle

PRELUDE = """
import numpy as np, pytest
from sparsecast_client import StreamError, watch
from sparsecast_server import SettingsError, imshow
blue = np.full((48, 64, 3), (200, 0, 0), np.uint8)
"""


def printed_by(code, prelude=PRELUDE):
    """The program must end by itself, and quietly."""
    command = [sys.executable, "-c", prelude + code]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout.splitlines()


def test_any_names_are_shown_from_one_server_on_a_free_port():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        announcement, address = printed_by(f"""
url = imshow("cam", blue, {{"n": 1}}, port={port})
blue[:] = 9
frame = next(watch(url, timeout=60))
assert frame.data == {{"n": 1}} and frame.to_rgb()[0, 0, 2] > 190 > frame.to_rgb()[0, 0, 0]
names = ["My window!", "My window?", "", "../猫", "x" * 99, *map(str, range(40))]
urls = [imshow(name, blue, {{"name": name}}) for name in names]
assert urls[0].endswith("/My-window") and imshow("cam", blue) == url
for name, each in [*zip(names, urls)][:5] + [(names[-1], urls[-1])]:
    assert next(watch(each, timeout=60)).data == {{"name": name}}
with pytest.raises(SettingsError, match="give host to the first imshow"):
    imshow("cam", blue, host="localhost")
with pytest.raises(TypeError, match="a name and then the image"):
    imshow(blue, "cam")
print(url)
""")
    assert announcement == f"sparsecast is showing cam at {address}"
    assert urlsplit(address).hostname == "127.0.0.1" and urlsplit(address).port != port


def test_a_program_may_end_at_once_and_a_child_has_its_own_server():
    assert len(printed_by('imshow("cam", blue, port=0)')) == 1
    first, second = printed_by("""
import os, warnings
warnings.simplefilter("ignore", DeprecationWarning)
next(watch(imshow("cam", blue, port=0), timeout=60))
if not os.fork():
    next(watch(imshow("cam", blue, port=0), timeout=60))
    os._exit(0)
assert os.wait()[1] == 0
""")
    assert first != second


def test_a_server_that_cannot_start_gives_no_address_and_may_be_tried_again():
    (announcement,) = printed_by("""
with pytest.raises(ValueError, match="missing.spd"):
    imshow("cam", blue, port=0, dictionary="missing.spd")
with pytest.raises(SettingsError, match="for TLS"):
    imshow("cam", blue, port=0, tls_cert="missing.crt", tls_key="missing.key")
assert next(watch(imshow("cam", blue, port=0), timeout=60)).width == 64
with pytest.raises(SettingsError, match="colour: no such setting"):
    imshow("cam", blue, colour=1)
""")
    assert "showing cam" in announcement


@pytest.mark.parametrize("early", ["", "show()"])
def test_it_serves_and_records_after_the_main_thread_has_ended(tmp_path, early):
    code = f"""
import threading, urllib.request
def show():
    import numpy as np
    from sparsecast_server import imshow
    return imshow("cam", np.zeros((48, 64), np.uint8), port=0, record={str(tmp_path)!r})
def camera():
    threading.main_thread().join()
    from sparsecast_client import watch
    url = show()
    web = urllib.request.build_opener(urllib.request.ProxyHandler({{}}))
    assert next(watch(url, timeout=60)).width == 64
    for path in "streams/cam", "web/player.js", "api/streams/cam/snapshot.jpg", "api/recordings":
        assert web.open(url.replace("streams/cam", path)).read()
    print("served")
{early}
threading.Thread(target=camera).start()
"""
    assert printed_by(code, prelude="")[1:] == ["served"]
    with sparsecast.open(*tmp_path.glob("cam/*.spc")) as recording:
        assert recording.complete and recording.frame_count


def test_floats_are_clipped_and_focus_is_taken():
    printed_by("""
image = np.repeat(np.float32([[-0.2, np.nan, 0.5, 1.3, np.inf]] * 32), 32, axis=1)
url = imshow("cam", image, focus=[(0, 0, 9, 9), [np.nan] * 4], port=0)
shown = next(watch(url, timeout=60)).to_rgb()[16, 16::32, 0]
assert shown == pytest.approx([0, 0, 128, 255, 255], abs=3), shown
assert np.isnan(image[0, 32])
""")


def test_beyond_loopback_its_address_carries_a_token():
    printed_by("""
from sparsecast_server.http import site
site.is_loopback = lambda host: False  # so that the test itself stays on loopback
url, _, token = imshow("cam", blue, port=0).partition("#token=")
assert next(watch(url, token=token, timeout=60)).width == 64
with pytest.raises(StreamError, match="token"):
    next(watch(url, timeout=60))
""")


def test_it_is_seen_through_a_tunnel_and_ends_while_watched():
    code = PRELUDE + 'imshow("cam", blue, port=0); input()'
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", code], text=True, **pipes) as program:
        port = urlsplit(program.stdout.readline().split()[-1]).port
        with (
            Throttle("127.0.0.1", port, 10e6, 0) as tunnel,
            watch(f"http://localhost:{tunnel.port}/streams/cam", timeout=60) as viewer,
        ):
            assert next(viewer).width == 64
            assert program.communicate("\n", timeout=60) == ("", "")
    assert program.returncode == 0
