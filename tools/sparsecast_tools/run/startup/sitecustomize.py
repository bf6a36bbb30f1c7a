"""Gives cv2 our window functions as soon as anything imports it.

Python runs a module of this name when it starts. It imports nothing of ours until a window is used,
so a script may still set up its environment and its path first.
"""

import importlib.machinery
import importlib.util
import os
import sys
from collections.abc import Callable, Sequence
from functools import cache
from types import ModuleType
from typing import Any

_FUNCTIONS = """
createTrackbar currentUIFramework destroyAllWindows destroyWindow displayOverlay displayStatusBar
getTrackbarPos getWindowImageRect getWindowProperty imshow moveWindow namedWindow pollKey
resizeWindow selectROI selectROIs setMouseCallback setTrackbarMax setTrackbarMin setTrackbarPos
setWindowProperty setWindowTitle startWindowThread waitKey waitKeyEx
"""
_MODULES = "cv2", "cv2.cv2"  # the second is that of wheels up to 4.5
_SETTINGS = os.environ.get("SPARSECAST_RUN_SETTINGS", "{}")


@cache
def _highgui() -> Any:
    import json

    from sparsecast_server import display, highgui

    display.defaults.update(json.loads(_SETTINGS))
    return highgui


def _stand_in(name: str, cv2: ModuleType) -> Callable[..., Any]:
    def function(*arguments: Any, **options: Any) -> Any:
        highgui = _highgui()
        try:
            return getattr(highgui, name)(*arguments, **options)
        except highgui.error as error:
            raise cv2.error(f"{name}: {error}") from None

    function.__name__ = function.__qualname__ = name
    function.__module__ = "cv2"
    return function


class _Loader:
    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        # OpenCV's loader may have put another module in its own place.
        for cv2 in (module, sys.modules.get(module.__name__, module)):
            for name in _FUNCTIONS.split():
                setattr(cv2, name, _stand_in(name, cv2))


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        if name not in _MODULES:
            return None
        others = (finder for finder in sys.meta_path if finder is not self)
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec and spec.loader:
            spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


def _run_hidden_module() -> None:
    """Runs the sitecustomize that this one stands in front of, if there is any."""
    own = os.path.dirname(__file__)
    sys.path[:] = [folder for folder in sys.path if folder != own]
    spec = importlib.machinery.PathFinder.find_spec("sitecustomize")
    if spec and spec.loader:
        spec.loader.exec_module(importlib.util.module_from_spec(spec))


_run_hidden_module()
if importlib.util.find_spec("sparsecast_server"):  # a script may start another Python
    sys.meta_path.insert(0, _Finder())
