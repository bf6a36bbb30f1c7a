"""The widget, in a real JupyterLab."""

import json
import os
import sys

import nbformat
import pytest
from playwright.sync_api import expect

from sparsecast_client import StreamError
from sparsecast_client.notebook import show
from tests.support import eventually, free_port, process, publishing
from tests.web.pictures import CAMERA, canvas, psnr_at_its_size

BUSY_CELL = """
import time, numpy as np
from sparsecast_server import imshow
from sparsecast_client.notebook import show
grey = np.full((48, 64), 99, np.uint8)
display(show(imshow("loop", grey, port=0)))
for n in range(2000):
    imshow("loop", grey, {"text": f"frame {n}"})
    time.sleep(0.03)
"""


@pytest.fixture
def open_notebook(tmp_path, visit):
    """Gives a page with these cells, whose kernel is ready."""
    port = free_port()
    folders = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = os.environ | {name: str(tmp_path / name) for name in folders}
    config = tmp_path / "config.json"
    lab = {
        "expose_app_in_browser": True,
        "news_url": None,
        "check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
        "extension_manager": "readonly",
    }
    server = {"ip": "127.0.0.1", "port": port, "allow_root": True, "open_browser": False}
    config.write_text(json.dumps({"LabApp": lab, "ServerApp": server}))
    command = [
        sys.executable,
        "-m",
        "jupyterlab",
        f"--config={config}",
        "--IdentityProvider.token=t",
    ]

    def start(*cells):
        notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
        notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
        nbformat.write(notebook, tmp_path / "live.ipynb")
        page = visit(f"http://127.0.0.1:{port}/lab/tree/live.ipynb?token=t")
        expect(page.get_by_text("| Idle")).to_be_visible(timeout=120_000)
        return page

    with process(command, port, cwd=tmp_path, env=environment):
        yield start


def run_cell(page, index):
    page.locator(".jp-Notebook .jp-InputPrompt").nth(index).click()
    page.keyboard.press("Control+Enter")


def test_a_stream_plays_in_a_cell_again_and_again(serve, open_notebook):
    server = serve("--bitrate", "5M")
    cell = f"from sparsecast_client.notebook import show\nshow({server.url('cam')!r})"
    page = open_notebook(cell, BUSY_CELL)
    reached = []
    page.context.on("request", lambda request: reached.append(request.url))
    page.on("websocket", lambda socket: reached.append(socket.url))
    labels = page.locator("sparsecast-player text")
    frames = [CAMERA.with_data({"text": str(n)}) for n in range(90)]
    with publishing(server.url("cam"), frames):
        for run in (1, 2):
            run_cell(page, 0)
            expect(page.locator(".jp-InputPrompt").first).to_have_text(f"[{run}]:", timeout=60_000)
            seen = set()
            eventually(lambda: seen.update(labels.all_text_contents()) or len(seen) > 20, 60)  # noqa: B023
            eventually(lambda: psnr_at_its_size(canvas(page), CAMERA) > 30, 60)
            eventually(lambda: server.streams()["cam"]["viewers"] == 1)
        page.evaluate("jupyterapp.commands.execute('notebook:clear-all-cell-outputs')")
        eventually(lambda: server.streams()["cam"]["viewers"] == 0)
    assert not [url for url in reached if f":{server.port}/" in url]

    run_cell(page, 1)
    seen = set()
    eventually(lambda: seen.update(labels.all_text_contents()) or len(seen) > 20, 50)
    expect(page.locator(".jp-InputPrompt").nth(1)).to_have_text("[*]:")
    page.evaluate("jupyterapp.commands.execute('notebook:interrupt-kernel')")


def test_a_running_cell_stops_sending_once_its_tab_has_closed(serve, open_notebook):
    server = serve()
    lines = "import time", "from sparsecast_client.notebook import show"
    page = open_notebook(
        "\n".join([*lines, f"display(show({server.url('cam')!r}))", "time.sleep(200)"])
    )
    with publishing(server.url("cam"), encode="server"):
        run_cell(page, 0)
        canvas(page)
        assert server.metric('sparsecast_renditions{stream="cam"}')
        page.close()
        eventually(lambda: not server.metric('sparsecast_renditions{stream="cam"}'), 40)
        assert server.streams()["cam"]["viewers"] == 1


def test_a_refusal_is_raised_in_the_cell(serve):
    with pytest.raises(StreamError, match="token"):
        show(serve("--watch-token", "hush").url("cam"))


def test_a_cells_keys_and_messages_reach_the_publisher(serve, open_notebook):
    server = serve()
    page = open_notebook(
        f"from sparsecast_client.notebook import show\nshow({server.url('cam')!r})"
    )
    with publishing(server.url("cam"), [CAMERA]) as stream:
        events = stream.events(30)
        run_cell(page, 0)
        player = page.locator("sparsecast-player[controlling]")
        canvas(page)
        player.click()
        page.keyboard.press("b")  # which would also add a cell
        assert next(event for event in events if event.kind == "key_down").data["key"] == "b"
        assert player.evaluate("(player) => player.send({speed: 0.5})")
        assert next(event for event in events if event.kind == "message").data == {"speed": 0.5}
        expect(page.locator(".jp-Cell")).to_have_count(1)
        page.close()
        assert any(event.kind == "left" for event in events)
