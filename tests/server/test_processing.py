"""`Service.process`, in an app of the test's own."""

import asyncio
import threading
from queue import SimpleQueue

import numpy as np
import pytest

from sparsecast_client import StreamError, publish, watch
from sparsecast_server import create_app
from sparsecast_server.ingest import processing
from tests.support import clip, eventually, publishing

GREY = np.full((48, 64), 60, np.uint8)


def inverted(frame):
    with pytest.raises(RuntimeError, match="no running event loop"):
        asyncio.get_running_loop()
    return 255 - frame.to_rgb()


async def inverted_later(frame):
    assert threading.current_thread().name == "sparsecast-process"
    await asyncio.sleep(0)
    return 255 - frame.to_rgb()


@pytest.mark.parametrize("encode", ["server", "local"])
@pytest.mark.parametrize("function", [inverted, inverted_later])
def test_what_the_function_returns_is_published(mounted, function, encode):
    app = mounted()
    app.service.process("cam", "out", function)
    with watch(f"{app.base}/streams/out", timeout=20) as viewer:
        with publish(f"{app.base}/streams/cam", encode=encode) as stream:
            stream.send(clip(1)[0].at(12.5))
            frame = next(viewer)
            assert frame.timestamp == 12.5
            assert abs(frame.to_rgb().mean() - (255 - clip(1)[0].to_rgb().mean())) < 2
        eventually(lambda: not viewer.live)


def test_a_slow_function_gets_the_newest_frame_next(mounted):
    app, calls, results = mounted(), SimpleQueue(), SimpleQueue()

    def slow(frame):
        calls.put(frame.data["n"])
        return frame if results.get(timeout=20) else None

    app.service.process("cam", "out", slow)
    with (
        watch(f"{app.base}/streams/cam", timeout=20) as source,
        watch(f"{app.base}/streams/out", timeout=20, every_frame=True) as viewer,
    ):
        app.service.push("cam", GREY, data={"n": 0})
        assert calls.get(timeout=20) == next(source).data["n"] == 0
        for n in range(1, 6):
            app.service.push("cam", GREY, data={"n": n})
            assert next(source).data == {"n": n}
        results.put(False)
        assert calls.get(timeout=20) == 5
        results.put(True)
        assert next(viewer).data == {"n": 5}


@pytest.mark.parametrize(
    "fault", [KeyError("secret"), SystemExit("secret"), StopIteration("secret")]
)
def test_an_exception_is_logged_once_shown_and_survived(mounted, caplog, fault):
    app, calls = mounted(), []

    def fragile(frame):
        calls.append(frame)
        if frame.data["fail"]:
            raise fault
        return frame

    app.service.process("cam", "out", fragile)
    with watch(f"{app.base}/streams/out", timeout=20) as viewer:
        eventually(lambda: app.service.push("cam", GREY, {"fail": True}) or len(calls) > 3)
        assert (
            eventually(lambda: viewer.problem) == f"Processing failed with {type(fault).__name__}."
        )
        app.service.push("cam", GREY, {"fail": False})
        assert next(viewer).data == {"fail": False}
        assert not viewer.problem
    assert caplog.text.count("processing a frame of cam failed") == 1
    assert "secret" in caplog.text


def test_the_source_and_the_viewer_may_be_on_another_node(mounted, serve, redis):
    with redis():
        other, app, broken = serve("--broker", redis.url), mounted(broker=redis.url), [True]
        app.service.process("cam", "out", lambda frame: "text" if broken else inverted(frame))
        with publishing(other.url("cam"), [GREY]), watch(other.url("out"), timeout=20) as viewer:
            assert eventually(lambda: viewer.problem) == "Processing failed with TypeError."
            broken.clear()
            assert abs(next(viewer).to_rgb().mean() - 195) < 2
            eventually(lambda: not viewer.problem)


def test_mistakes_are_named(mounted):
    app = mounted()
    app.service.process("cam", "out", inverted)
    with pytest.raises(ValueError, match="another name than cam"):
        app.service.process("cam", "cam", inverted)
    with pytest.raises(ValueError, match="own streams already"):
        app.service.process("door", "out", inverted)
    with pytest.raises(TypeError, match="takes a function"):
        app.service.process("cam", "other", GREY)
    with pytest.raises(ValueError, match="made by processing cam"):
        app.service.push("out", GREY)
    with pytest.raises(StreamError, match="own streams"), publish(f"{app.base}/streams/out"):
        pass


@pytest.mark.parametrize("image", [lambda frame: frame, lambda frame: frame.to_rgb()])
def test_the_function_may_return_an_image_and_its_data(mounted, image):
    app = mounted()
    app.service.process("cam", "out", lambda frame: (image(frame), {"boxes": [[1, 2, 30, 40]]}))
    app.service.push("cam", clip(1)[0].at(7))
    frame = next(watch(f"{app.base}/streams/out", timeout=20))
    assert (frame.data, frame.timestamp) == ({"boxes": [[1, 2, 30, 40]]}, 7)


def test_it_runs_before_the_first_request():
    service, calls = create_app().state.service, SimpleQueue()
    service.push("cam", GREY)
    service.process("cam", "out", calls.put)
    assert calls.get(timeout=20).width == 64
    asyncio.run(service.stop())


def test_a_hung_function_is_reported_and_goes_offline_with_its_source(mounted, caplog, monkeypatch):
    monkeypatch.setattr(processing, "_HUNG_SECONDS", 1)
    app, free = mounted(), threading.Event()
    app.service.process("cam", "out", lambda frame: (frame.data or free.wait(60)) and frame)
    with watch(f"{app.base}/streams/out", timeout=20) as viewer:
        app.service.push("cam", GREY, {"quick": True})
        next(viewer)
        app.service.push("cam", GREY)
        assert eventually(lambda: viewer.problem) == "Processing has given no result for over 1 s."
        assert "has not returned from a frame of cam" in caplog.text
        app.service.push("cam", None)
        eventually(lambda: not viewer.live)
        free.set()
        app.service.push("cam", GREY, {"quick": True})
        eventually(lambda: viewer.live and not viewer.problem)
