"""Lets OpenCV open a window in a process that also uses PyAV.

Both Linux wheels bundle XCB's extension libraries under the same file names. PyAV's are linked to
its private libxcb, and OpenCV's to the system's. The loader keeps whichever copy came first, so
OpenCV's Qt can end up driving one X connection through two libxcbs, and deadlocks. Symbols in the
global scope win over a library's own dependencies, whatever the order of imports.
"""

import ctypes
import sys
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path


def _bundled(package: str, folders: str) -> dict[str, Path]:
    spec = PathFinder.find_spec(package)
    if not (spec and spec.origin):
        return {}
    site_packages = Path(spec.origin).parent.parent
    return {path.name: path for path in site_packages.glob(f"{folders}/libxcb-*")}


def prefer_opencv_libraries() -> None:
    """Loads OpenCV's copy of each library that both wheels bundle into the global scope."""
    if sys.platform != "linux":
        return
    opencv = _bundled("cv2", "opencv*.libs")
    for name in opencv.keys() & _bundled("av", "av.libs").keys():
        with suppress(OSError):  # without the system's libxcb there can be no window
            ctypes.CDLL(str(opencv[name]), ctypes.RTLD_GLOBAL)
