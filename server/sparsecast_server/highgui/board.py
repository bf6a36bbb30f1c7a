"""What the page needs to know of a program's windows."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any


class WindowBoard:
    """The program's threads write it, and requests wait for it to change."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._state: dict[str, Any] = {"version": 0, "windows": []}
        self._wakers: set[Callable[[], object]] = set()

    def post(self, windows: list[dict[str, Any]]) -> None:
        with self._lock:
            if windows == self._state["windows"]:
                return
            self._state = {"version": self._state["version"] + 1, "windows": windows}
            for wake in self._wakers:
                with suppress(RuntimeError):  # its loop has closed
                    wake()

    async def after(self, version: int) -> None:
        """Waits until `state` has another version."""
        loop = asyncio.get_running_loop()
        changed = asyncio.Event()

        def wake() -> None:
            loop.call_soon_threadsafe(changed.set)

        with self._lock:
            if version != self._state["version"]:
                return
            self._wakers.add(wake)
        try:
            await changed.wait()
        finally:
            with self._lock:
                self._wakers.remove(wake)

    @property
    def state(self) -> dict[str, Any]:
        return self._state
