"""A real browser, for the benchmarks that need one."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any


@contextmanager
def chromium() -> Iterator[Any]:
    if not find_spec("playwright"):
        raise ValueError("this benchmark needs Playwright and Chromium: pip install playwright")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))
