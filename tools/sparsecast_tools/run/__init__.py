"""`sparsecast run`: starts a script so that it, and each Python it starts, has our windows."""

import json
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from sparsecast_server import Settings

_STARTUP = Path(__file__).parent / "startup"
_SETTINGS_VARIABLE = "SPARSECAST_RUN_SETTINGS"  # startup/sitecustomize.py reads it


def run_script(script: str, arguments: Sequence[str], settings: Settings) -> NoReturn:
    """Becomes `python script arguments`, so its output, signals and exit status are its own."""
    values = settings.model_dump(mode="json", exclude_unset=True)
    for name, value in settings:
        if isinstance(value, Path):  # the script may change its folder
            values[name] = str(value.absolute())
    search_path = filter(None, [str(_STARTUP), os.environ.get("PYTHONPATH")])
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(search_path),
        _SETTINGS_VARIABLE: json.dumps(values),
    }
    command = [sys.executable, "--", script, *arguments]
    if sys.platform != "win32":
        os.execve(sys.executable, command, environment)
    with subprocess.Popen(command, env=environment) as child:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the console sends it to the child too
        sys.exit(child.wait())
