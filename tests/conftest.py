import logging
import os
import threading
from contextlib import ExitStack, asynccontextmanager
from functools import cache, partial
from importlib.util import find_spec
from types import SimpleNamespace

import pytest
import uvicorn
from fastapi import FastAPI
from hypothesis import HealthCheck, settings

from sparsecast_kernels import gpu
from sparsecast_kernels.library import LEVEL_VARIABLE, vector_levels
from sparsecast_server import create_app
from tests.cuda import mock_driver
from tests.support import Server, eventually, free_port, get, process, program, reported

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# The tests start hundreds of processes, and each would compile every library that it imports.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

HAS_GPU = bool(find_spec("cupy")) and reported("doctor")["gpu"] != "none"
"""Asked of another process, since the mock driver must be in place before CuPy is imported."""

if not HAS_GPU:
    gpu._find_cuda = lambda: gpu.Verdict("the tests have no GPU", logging.INFO)


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@cache
def _install_mock_driver():
    program("g++")
    if not (mock_driver.CUPY.is_dir() or os.environ.get("CI")):
        pytest.skip("`make test` installs CuPy for the mock driver")
    mock_driver.install()
    mock_driver.compile_modules()


@pytest.fixture
def cuda(monkeypatch):
    """The real GPU where there is one, checked or not; otherwise CuPy over the mock driver."""
    if not HAS_GPU:
        _install_mock_driver()
        monkeypatch.setattr(gpu, "_find_cuda", gpu.Verdict)
    monkeypatch.setattr(gpu, "_check_device", lambda device: gpu.Verdict())
    yield
    from sparsecast_kernels.cuda.device import failures

    mock_driver.state.sticky.clear()
    failures.clear()


@pytest.fixture(params=vector_levels())
def level(request, monkeypatch):
    monkeypatch.setenv(LEVEL_VARIABLE, request.param)


@pytest.fixture(params=[*vector_levels(), pytest.param("cuda", marks=pytest.mark.cuda)])
def backend(request, monkeypatch):
    """The name of each native backend, with the CPU at each of its vector levels."""
    if request.param == "cuda":
        request.getfixturevalue("cuda")
        return "cuda"
    monkeypatch.setenv(LEVEL_VARIABLE, request.param)
    return "cpu"


@pytest.fixture
def serve(tmp_path):
    """Starts servers. Each must stop cleanly, and log no traceback."""
    servers = []

    def start(*flags, **options):
        servers.append(Server(tmp_path / f"server{len(servers)}.log", *flags, **options))
        return servers[-1]

    yield start
    for server in servers:
        server.stop()
    for server in servers:
        assert server.process.returncode in (0, -9)
        assert "Traceback" not in server.log.read_text(), server.log.read_text()


@pytest.fixture
def redis(tmp_path):
    """Starts a real Redis, always on the same port."""
    port = free_port()
    command = [
        program("redis-server"),
        "--port",
        port,
        "--bind",
        "127.0.0.1",
        "--save",
        "",
        "--logfile",
        tmp_path / "redis.log",
    ]

    def start():
        return process(command, port, cwd=tmp_path)

    start.url = f"redis://127.0.0.1:{port}"
    return start


@pytest.fixture
def mounted():
    """Starts an app of the test's own in a thread, with the server mounted under /video."""
    with ExitStack() as stack:

        def start(middleware=(), **options):
            video, port = create_app(**options), free_port()

            @asynccontextmanager
            async def lifespan(app):
                yield
                await video.state.service.stop()

            app = FastAPI(lifespan=lifespan, middleware=middleware)
            app.mount("/video", video)
            server = uvicorn.Server(uvicorn.Config(app, port=port, log_level="warning"))
            thread = threading.Thread(target=server.run)
            thread.start()
            stack.callback(thread.join)
            stack.callback(setattr, server, "should_exit", True)
            eventually(lambda: server.started)
            base = f"http://127.0.0.1:{port}/video"
            return SimpleNamespace(base=base, service=video.state.service, get=partial(get, base))

        yield start


@pytest.fixture(params=["one process", "two nodes"])
def nodes(request, serve):
    if request.param == "one process":
        yield [serve()] * 2
        return
    redis = request.getfixturevalue("redis")
    with redis():
        yield [serve("--broker", redis.url) for _ in range(2)]
