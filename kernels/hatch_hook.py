"""Compiles the kernels when a wheel is built, and packs the sources that run time needs."""

import runpy
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCES = {
    "client/web": "sparsecast_client/web",
    "kernels/common": "sparsecast_kernels/sources/common",
    "kernels/cuda": "sparsecast_kernels/sources/cuda",
}


class KernelHook(BuildHookInterface):  # type: ignore[misc]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if self.target_name != "wheel":
            return
        runpy.run_path(str(Path(self.root, "kernels", "build.py")))["build"]()
        # The libraries are loaded with ctypes, so one wheel serves every Python version.
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data.update(pure_python=False, tag=f"py3-none-{platform}")
        if version != "editable":
            build_data["force_include"].update(SOURCES)
