"""Asks the Jupyter server that started this kernel whether any page is connected to it."""

import json
import os
import re
import urllib.request
from contextlib import suppress
from pathlib import Path

_TIMEOUT = 2.0  # seconds


def has_pages(connection_file: str) -> bool | None:
    """Returns None if no server of this machine answers for the kernel.

    A server keeps its address and token beside its kernels' connection files.
    """
    path = Path(connection_file)
    kernel = re.fullmatch(r"kernel-([\w-]+)\.json", path.name)
    if not kernel:
        return None
    # On Windows the variable holds a handle, and not the process's number.
    parent = "*" if os.name == "nt" else os.environ.get("JPY_PARENT_PID", "")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for file in path.parent.glob(f"jpserver-{parent}.json"):
        with suppress(OSError, ValueError, LookupError):
            server = json.loads(file.read_text(encoding="utf-8"))
            url = f"{server['url']}api/kernels/{kernel[1]}"
            headers = {"Authorization": f"token {server['token']}"}
            with opener.open(
                urllib.request.Request(url, headers=headers), None, _TIMEOUT
            ) as answer:
                return bool(json.load(answer)["connections"])
    return None
