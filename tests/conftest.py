import sys
import threading
from contextlib import ExitStack, asynccontextmanager, contextmanager
from types import SimpleNamespace

import pytest
import uvicorn
from fastapi import FastAPI
from hypothesis import HealthCheck, settings

from sparsecast_kernels import gpu
from sparsecast_kernels.library import LEVEL_VARIABLE, vector_levels
from sparsecast_server import create_app
from tests.cuda import stand_in
from tests.support import Server, eventually, free_port, process, program

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

HAS_GPU = gpu.obstacle() is None
_STAND_INS = stand_in.modules()


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@contextmanager
def cuda_device(self_check=False):
    """The real GPU where there is one; otherwise the emulator, under the real host code."""
    with pytest.MonkeyPatch.context() as patch:
        if not HAS_GPU:
            program("g++")
            for name, module in _STAND_INS.items():
                patch.setitem(sys.modules, name, module)
            verdict = gpu._find_obstacle.__wrapped__ if self_check else lambda: None
            patch.setattr(gpu, "_find_obstacle", verdict)
        yield


@pytest.fixture
def cuda():
    with cuda_device():
        yield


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

        def start(**options):
            video, port = create_app(**options), free_port()

            @asynccontextmanager
            async def lifespan(app):
                yield
                await video.state.service.stop()

            app = FastAPI(lifespan=lifespan)
            app.mount("/video", video)
            server = uvicorn.Server(uvicorn.Config(app, port=port, log_level="warning"))
            thread = threading.Thread(target=server.run)
            thread.start()
            stack.callback(thread.join)
            stack.callback(setattr, server, "should_exit", True)
            eventually(lambda: server.started)
            base = f"http://127.0.0.1:{port}/video"
            return SimpleNamespace(base=base, service=video.state.service)

        yield start
