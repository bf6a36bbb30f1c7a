"""Compiles the kernels when a wheel is built, and packs the sources that run time needs.

SPARSECAST_PLATFORM names a wheel's tag, to build for another platform. With
SPARSECAST_THIS_MACHINE set, an editable install compiles only what this processor uses.
"""

import os
import runpy
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCES = {
    "client/web": "sparsecast_client/web",
    "kernels/common": "sparsecast_kernels/sources/common",
    "kernels/cuda": "sparsecast_kernels/sources/cuda",
}


def _tag_and_platform(script: dict[str, Any]) -> tuple[str, Any]:
    tags = script["WHEEL_TAGS"]
    if tag := os.environ.get("SPARSECAST_PLATFORM"):
        if tag not in tags:
            raise SystemExit(f"SPARSECAST_PLATFORM must be one of {', '.join(tags)}, not {tag!r}")
        return tag, tags[tag]
    here = script["this_platform"]()
    if here.system == "darwin":  # where Python's own tag may promise both processors
        return next(tag for tag in tags if tags[tag] == here), here
    return sysconfig.get_platform().replace("-", "_").replace(".", "_"), here


class KernelHook(BuildHookInterface):  # type: ignore[misc]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if self.target_name != "wheel":
            return
        script = runpy.run_path(str(Path(self.root, "kernels", "build.py")))
        tag, platform = _tag_and_platform(script)
        levels = script["LEVELS"][platform.machine]
        # The libraries are loaded with ctypes, so one wheel serves every Python version.
        build_data.update(pure_python=False, tag=f"py3-none-{tag}")
        if version == "editable":
            few = os.environ.get("SPARSECAST_THIS_MACHINE")
            script["build"](platform, script["levels_needed_here"]() if few else levels)
            return
        self._libraries = tempfile.TemporaryDirectory()  # it lasts as long as this hook
        script["build"](platform, levels, Path(self._libraries.name))
        build_data["force_include"] |= SOURCES | {self._libraries.name: "sparsecast_kernels/native"}
