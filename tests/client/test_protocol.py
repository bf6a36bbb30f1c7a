import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsecast.encoding.live import Quality
from sparsecast_client import StreamError
from sparsecast_client.address import Address
from sparsecast_client.protocol import Ack, Atoms, Coded, Hello, Pause, Picture, Status, parse
from sparsecast_client.send_window import SendWindow
from tests.support import UNUSUAL_VALUES, clip, same


@pytest.mark.parametrize(
    "message",
    [
        Hello("watch", dictionaries=["a"]),
        Coded(b"x", False, 0.1),
        Atoms("a"),
        Ack(3),
        Status(True),
        Pause(False),
    ],
)
def test_messages_round_trip(message):
    assert parse(bytes(message)) == message


def test_raw_pictures_round_trip_in_both_plane_orders():
    frame = clip(1, 7, 5)[0].at(1.5)
    assert same(parse(bytes(Picture.of(frame))).raw_frame(), frame)
    interleaved = frame.planes[0].tobytes() + np.dstack(frame.planes[1:]).tobytes()
    assert same(Picture("nv12", interleaved, 7, 5).raw_frame(), frame)


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-9, 2**40)
    | st.text(max_size=3)
    | st.binary(max_size=3),
    st.lists,
    max_leaves=4,
)


@given(
    st.sampled_from(["hello", "ack", "picture", "coded", "x"]),
    st.dictionaries(
        st.sampled_from(["role", "count", "data", "format", "aspect", "dictionaries"]), VALUES
    ),
)
def test_any_map_gives_a_sound_message_or_the_one_error(kind, fields):
    try:
        message = parse(msgpack.packb({"type": kind, **fields}))
    except StreamError as error:
        assert error.code == "protocol"
    else:
        assert parse(bytes(message)) == message


def test_an_address_keeps_its_token_apart():
    address = Address.parse("https://me:pw@example.org/video/streams/cam#token=s3cret")
    assert (address.socket_url, address.token, address.local) == (
        "wss://example.org/video/streams/cam",
        "s3cret",
        False,
    )
    assert "s3cret" not in repr(address)


@pytest.mark.parametrize(
    "url",
    [
        "cam",
        "http://h/cam",
        "ftp://h/streams/a",
        "http://h:x/streams/a",
        "http://h/streams/..",
        "http://h/streams/a b",
    ],
)
def test_a_bad_address_is_explained(url):
    with pytest.raises(StreamError, match="a stream's"):
        Address.parse(url)


def test_a_publishers_window_fills_the_round_trip_and_closes_on_a_stall():
    window = SendWindow(0.2)
    for tick in range(60):
        window.acknowledge(max(tick - 6, 0), tick / 30)
        assert window.is_open(tick / 30)
        window.sent(tick / 30, 1000)
    assert not window.is_open(2.3)


def test_the_default_ceiling_follows_the_pixel_rate():
    assert Quality().ceiling(1280 * 720, 30) == pytest.approx(2e6)
    assert Quality().ceiling(1920 * 1080, 60) == pytest.approx(9e6)
    assert Quality(bitrate=8e5).updated({"qp": 30}) == Quality(qp=30)


@pytest.mark.parametrize("key", [*map(msgpack.packb, ["new", "token", 7, [1], b"x"]), b"\xa1\xff"])
@pytest.mark.parametrize("value", UNUSUAL_VALUES, ids=lambda value: value[:3].hex())
def test_an_unknown_field_is_ignored_whatever_it_holds(key, value):
    known = msgpack.packb({"type": "ack", "count": 3})
    assert parse(b"\x83" + key + value + known[1:]) == Ack(3)


@pytest.mark.parametrize(
    ("hello", "agreed"), [({}, 1), ({"max_version": 9}, 2), ({"version": 2}, 2)]
)
def test_the_newest_version_that_both_ends_speak_is_used(hello, agreed):
    assert Hello("watch", **hello).agreed_version() == agreed
