import pytest
from playwright.sync_api import sync_playwright

import sparsecast
from tests.support import program
from tests.web.pictures import CAMERA


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    path = tmp_path_factory.mktemp("camera") / "clip.y4m"
    with sparsecast.open(path, "w") as writer:
        for _ in range(10):
            writer.write(CAMERA)
    flags = [
        "--use-fake-device-for-media-stream",
        "--use-fake-ui-for-media-stream",
        f"--use-file-for-fake-video-capture={path}",
    ]
    flags += ["--no-proxy-server", "--host-resolver-rules=MAP video.test 127.0.0.1"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"), args=flags)


@pytest.fixture
def visit(browser):
    """Opens pages. None of them may throw."""
    errors = []
    with browser.new_context(ignore_https_errors=True) as context:
        context.on("weberror", lambda event: errors.append(event.error))

        def open_page(url):
            page = context.new_page()
            page.goto(url)
            return page

        yield open_page
    assert not errors
