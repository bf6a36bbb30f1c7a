"""Firefox and WebKit, behind the few calls that the tests need."""

import os
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace

from marionette_driver.marionette import Marionette
from selenium import webdriver

from tests.support import free_port, process, program


def _page(navigate, execute, screenshot, find):
    """`evaluate` is like Playwright's, for a function."""
    return SimpleNamespace(
        goto=navigate,
        evaluate=lambda function, *values: execute(f"return ({function})(...arguments)", values),
        screenshot=screenshot,
        click=lambda selector: find("css selector", selector).click(),
    )


@contextmanager
def firefox(folder):
    """Its camera is a mock, which needs no permission."""
    port = free_port()
    preferences = {
        "marionette.port": port,
        "media.navigator.streams.fake": "true",
        "media.navigator.permission.disabled": "true",
        "network.proxy.type": 0,
    }
    lines = (f'user_pref("{name}", {value});\n' for name, value in preferences.items())
    (folder / "user.js").write_text("".join(lines))
    command = [program("firefox-esr"), "--headless", "--marionette", "--profile", folder]
    with process(command, port, env=os.environ | {"HOME": str(folder)}):
        driver = Marionette("127.0.0.1", port=port)
        driver.start_session()
        yield _page(
            driver.navigate,
            lambda script, values: driver.execute_script(script, values, sandbox=None),
            lambda: driver.screenshot(format="binary"),
            driver.find_element,
        )
        driver.delete_session()


@contextmanager
def _display():
    command = [
        program("Xvfb"),
        "-displayfd",
        "1",
        "-screen",
        "0",
        "1280x900x24",
        "-nolisten",
        "tcp",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield f":{server.stdout.readline().strip()}"
        finally:
            server.terminate()


@contextmanager
def webkit(folder):
    """It has no camera."""
    port = free_port()
    command = [program("WebKitWebDriver"), f"--port={port}"]
    with _display() as display:
        with process(command, port, env=os.environ | {"DISPLAY": display, "HOME": str(folder)}):
            driver = webdriver.Remote(
                f"http://127.0.0.1:{port}", options=webdriver.WebKitGTKOptions()
            )
            try:
                yield _page(
                    driver.get,
                    lambda script, values: driver.execute_script(script, *values),
                    driver.get_screenshot_as_png,
                    driver.find_element,
                )
            finally:
                driver.quit()
