"""What people install: the package from git, by the image's commands."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from itertools import islice

import pytest

from sparsecast_client import watch
from tests.support import ROOT, free_port, process, program

_BUILD_ENVIRONMENT = dict(os.environ)  # with the real cache folder, which the compiler reuses


@pytest.mark.timeout(600)
def test_the_cpu_images_commands_give_a_working_server(tmp_path):
    """Its install runs on a git URL of the tracked files, and its server away from them."""
    git, source, prefix = program("git"), tmp_path / "source", tmp_path / "prefix"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".git", ".venv", ".*_cache", "__pycache__")
    )
    for words in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "test"],
    ):
        subprocess.run([git, *words], cwd=source, check=True, capture_output=True)
    assert not re.search(
        r"\.(so|dll|wasm)$", subprocess.check_output([git, "ls-files"], cwd=source, text=True), re.M
    )

    image = (ROOT / "docker" / "Dockerfile").read_text()
    install = re.search(r"^RUN python (.+)", image, re.M)[1].replace(
        "--no-cache-dir", "--quiet --no-compile"
    )
    install = install.replace("/opt/sparsecast", str(prefix)).replace(
        "/source[cluster]", f"git+{source.as_uri()}"
    )
    subprocess.run(
        f"{shlex.quote(sys.executable)} {install}", shell=True, check=True, env=_BUILD_ENVIRONMENT
    )
    shutil.rmtree(source)

    health, start = map(json.loads, re.findall(r"CMD (\[.+\])", image))
    port = free_port()
    environment = {
        "PATH": str(prefix / "bin"),
        "HOME": os.devnull,
        "SPARSECAST_PORT": str(port),
        "SPARSECAST_DEMO": "1",
    }
    with process(start, port, env=environment, cwd=tmp_path):
        subprocess.run(health, env=environment, check=True)
        assert [
            frame.width
            for frame in islice(watch(f"http://127.0.0.1:{port}/streams/demo", timeout=30), 3)
        ] == [960] * 3
    assert subprocess.run(health, env=environment, capture_output=True).returncode
    assert all(
        any(prefix.rglob(name))
        for name in (
            "web/codec/decoder.wasm",
            "web/pages/watch.html",
            "web/encoder/encoder.wasm",
            "sources/cuda/inter.cu",
            "sources/common/types.h",
        )
    )
