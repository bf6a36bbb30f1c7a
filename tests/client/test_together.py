"""Several streams in step."""

import asyncio

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsecast_client import StreamError, embed, publish, watch_together
from sparsecast_client.together.matcher import Matcher
from tests.support import clip, publishing

FRAME = clip(1)[0]


@given(st.lists(st.integers(0, 2), max_size=60), st.sets(st.integers(0, 20)))
def test_every_whole_set_is_found_once_in_any_order_of_arrival(turns, lost):
    matcher, counts, found = Matcher(["a", "b", "c"], 0.01), [0, 0, 0], []
    for index in turns:
        number = counts[index]
        counts[index] += 1
        is_lost = index == 1 and number in lost
        if frames := not is_lost and matcher.add(index, FRAME.at(number / 30 + index / 250), 0):
            found.append({round(30 * frame.timestamp) for frame in frames})
    assert found == [{number} for number in range(min(counts)) if number not in lost]


def test_a_stalled_camera_takes_bounded_memory_and_comes_back():
    matcher = Matcher(["a", "b"], 0)
    assert not any(matcher.add(0, FRAME.at(n), 0) for n in range(1000))
    assert len(matcher._waiting[0]) == 64 and matcher.add(1, FRAME.at(990), 0)


def test_streams_without_a_shared_clock_say_so():
    matcher = Matcher(["a", "b"], 0.01)
    with pytest.raises(StreamError, match="frames of b have no timestamps"):
        matcher.add(1, FRAME, 0)
    with pytest.raises(StreamError, match=r"a and b are \d+ s apart"):
        for n in range(200):
            matcher.add(n % 2, FRAME.at(n // 2 + 5000 * (n % 2)), 0)


def test_frames_come_in_step_and_a_silent_stream_is_named(serve):
    server = serve()
    urls = [server.url("front"), server.url("rear")]
    with (
        publish(urls[0]) as front,
        publish(urls[1]) as rear,
        watch_together(urls, timeout=3) as sets,
    ):
        for n in range(4):
            front.send(FRAME.at(n), {"n": n})
            rear.send(FRAME.at(n + 0.004), {"n": -n})
            pair = asyncio.run(anext(sets)) if n % 2 else next(sets)
            assert [frame.data["n"] for frame in pair] == [n, -n]
        front.close()
        with publishing(urls[0]), pytest.raises(StreamError, match="rear sent no frame"):
            next(sets)


def test_embedded_text_stays_text():
    html = embed('http://host:1/a"b/streams/cam', token='"><x', height=200)
    assert html.count('"') == 8 and "<x" not in html
    assert 'src="http://host:1/a&quot;b/streams/cam?bare#token=%22%3E%3Cx"' in html
