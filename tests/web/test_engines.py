"""Watching, recordings and publishing in Firefox and WebKit."""

import numpy as np
import pytest

import sparsecast
from sparsecast_client import publish, watch
from tests.support import clip, eventually
from tests.web import engines
from tests.web.pictures import CAMERA, canvas


def text_of(page, selector):
    return page.evaluate("(selector) => document.querySelector(selector)?.textContent", selector)


def click(page, selector):
    """Waits for the page's script first."""
    eventually(
        lambda: page.evaluate("(selector) => !!document.querySelector(selector)?.onclick", selector)
    )
    page.evaluate("(selector) => document.querySelector(selector).click()", selector)


def check_watching(page, server):
    with publish(server.url("door")) as stream, watch(server.url("door"), timeout=20) as viewer:
        page.goto(server.url("door"))
        for number, frame in enumerate(clip(3, 320, 240)):
            stream.send(frame, data={"text": f"frame {number}"})
            eventually(lambda number=number: text_of(page, "svg text") == f"frame {number}", 60)
            assert np.array_equal(canvas(page), next(viewer).to_rgb())
        page.goto(server.base)
        assert canvas(page).shape == (240, 320, 3)


def check_recordings(page, server, last_frame):
    page.goto(f"{server.base}/recordings")
    click(page, ".row:last-child")
    eventually(lambda: np.array_equal(canvas(page), last_frame.to_rgb()))


@pytest.mark.parametrize("engine", [engines.firefox, engines.webkit])
def test_an_engine_watches_replays_and_publishes(engine, serve, tmp_path):
    path = tmp_path / "archive/old/20260101T000000.000Z.spc"
    path.parent.mkdir(parents=True)
    with sparsecast.open(path, "w") as writer:
        for frame in (*clip(5, 320, 240, seed=1), CAMERA):
            writer.write(frame)
    with sparsecast.open(path) as reader:
        *_, last_frame = reader
    server = serve("--record", tmp_path / "archive")
    (tmp_path / "profile").mkdir()
    with engine(tmp_path / "profile") as page:
        check_watching(page, server)
        check_recordings(page, server, last_frame)
        page.goto(f"{server.base}/publish")
        click(page, "#camera")
        if engine is engines.webkit:
            assert "No camera was found" in eventually(lambda: text_of(page, "#problem"), 60)
        else:
            with watch(server.url("cam"), timeout=60) as viewer:
                first = next(viewer)
                assert first.width >= 320 and next(viewer).timestamp > first.timestamp
