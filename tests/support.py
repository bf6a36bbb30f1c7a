"""Generated pictures, real servers and other things that many tests use."""

import http.server
import inspect
import json
import os
import re
import shutil
import socket
import ssl
import subprocess
import sys
import threading
import time
import urllib.request
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import msgpack
import numpy as np
import pytest

import sparsecast_client
from sparsecast import Dictionary, Encoder, Frame
from sparsecast.training.scene import background_of, with_scene
from sparsecast_client.demo import demo_frame

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "sparsecast_tools"]
_web = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def program(name):
    """A system program's path. Without it a test fails in CI, and is skipped elsewhere."""
    data = os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share"
    folders = os.environ["PATH"], "/usr/sbin", f"{data}/sparsecast-tests/valkey/bin"
    if path := shutil.which(name, path=os.pathsep.join(folders)):
        return path
    (pytest.fail if os.environ.get("CI") else pytest.skip)(
        f"{name} is missing; see tests/prepare.sh"
    )


@cache
def _texture(seed):
    random = np.random.default_rng(seed)
    down, across = np.fft.fftfreq(512)[:, None], np.fft.rfftfreq(512)
    noise = np.fft.rfft2(random.normal(size=(3, 512, 512))) / (np.hypot(down, across) + 0.01) ** 1.4
    layers = np.fft.irfft2(noise)
    layers = layers[0] + 0.3 * layers
    return 128 + 40 * np.moveaxis(layers / layers.std() + 0.6 * (layers[0] > 0), 0, -1)


def clip(count, width=64, height=48, seed=0, speed=1.0):
    """A texture that pans by fractions of a pixel, behind a square that moves the other way."""
    texture, frames = _texture(seed), []
    for index in range(count):
        left, part = divmod(index * 1.25 * speed, 1)
        rows = texture.take(np.arange(height) + int(index * speed) // 2, 0, mode="wrap")
        a, b = (rows.take(np.arange(width) + int(left) + k, 1, mode="wrap") for k in (0, 1))
        pixels = a + part * (b - a)
        square = pixels[height // 3 :, (width // 2 - 3 * index) % width :][:21, :21]
        square[:] = 255 - texture[300:, 300:][: len(square), : square.shape[1]]
        frames.append(Frame.from_rgb(pixels.clip(0, 255).astype(np.uint8)))
    return frames


def picture(width=64, height=48, colour=False, seed=0):
    frame = clip(1, width, height, seed)[0]
    return frame.to_rgb() if colour else frame.planes[0]


def fixed_camera(count, width=160, height=96, seed=0, first=0, speed=6):
    """A still scene, which a textured square crosses again and again."""
    scene, frames = _texture(seed)[:height, :width], []
    for index in range(first, first + count):
        pixels = scene.copy()
        square = pixels[height // 3 :, speed * index % width :][:32, :32]
        square[:] = 255 - _texture(seed)[300:, 300:][: len(square), : square.shape[1]]
        frames.append(Frame.from_rgb(pixels.clip(0, 255).astype(np.uint8)))
    return frames


def depth_map():
    """A floor and a wall as a Kinect gives them: noisy disparity in steps, in millimetres, with holes."""
    rows, columns = np.indices((480, 640))
    disparity = (
        np.maximum(90 + columns / 40, rows / 1.5) + _texture(0)[:480, :320, 0].repeat(2, 1) / 25
    )
    disparity += np.random.default_rng(0).normal(0, 0.1, disparity.shape)
    return np.where(np.hypot(rows - 90, columns - 500) < 40, 0, 348_000 / disparity.round()).astype(
        np.uint16
    )


def instance_masks(count):
    rows, columns = np.indices((480, 640))
    places = np.random.default_rng(0).uniform((0, 0, 20, 20), (640, 480, 90, 90), (count, 4))
    return np.array([np.hypot((columns - x) / a, (rows - y) / b) < 1 for x, y, a, b in places])


@cache
def speech():
    """About four seconds of int16 at 22,050 samples a second."""
    words = "Somebody is at the front door, and would like to leave a parcel with you."
    wave = subprocess.check_output([program("espeak-ng"), "--stdout", words])
    return np.frombuffer(wave, np.int16, offset=44)


def tone(seconds, rate=48000, pitch=440):
    return 0.5 * np.sin(2 * np.pi * pitch * np.arange(round(seconds * rate)) / rate)


def onset(chunks):
    """The timestamp at which they first get loud."""
    chunk = next(chunk for chunk in chunks if abs(chunk.samples).max(initial=0) > 0.2)
    return chunk.timestamp + np.argmax(abs(chunk.samples[:, 0]) > 0.2) / chunk.rate


def relit(frames, gains):
    """Each frame with its light multiplied by a number, or by one for each of R, G and B."""
    return [
        Frame.from_rgb((frame.to_rgb() * np.array(gain)).clip(0, 255).astype(np.uint8))
        for frame, gain in zip(frames, gains, strict=True)
    ]


def scene_dictionary(width=160, height=96):
    return with_scene(custom_dictionary(), background_of(fixed_camera(27, width, height)))


def printed_page(side=96):
    """Lines of eight made-up letters, black on white."""
    random = np.random.default_rng(0)
    letters = np.pad(
        random.integers(0, 2, (8, 7, 5)) * 255, ((0, 0), (0, 1), (0, 3)), constant_values=255
    )
    page = letters[random.integers(8, size=(side // 8, side // 8))]
    return page.swapaxes(1, 2).reshape(side, side).astype(np.uint8)


def scrolling(width, height, tops):
    """Views of a tall page of black marks on white, from each of these lines on."""
    marks = np.random.default_rng(0).random(((height + max(tops)) // 2 + 1, width // 2)) < 0.2
    page = np.where(marks, 20, 230).astype(np.uint8).repeat(2, 0).repeat(2, 1)
    return [Frame.from_rgb(page[top : top + height]) for top in tops]


def extreme_clip(width=48, height=32):
    """Black, white, their finest patterns, and noise."""
    random, half = np.random.default_rng(0), ((height + 1) // 2, (width + 1) // 2)
    makers = [
        lambda shape: np.zeros(shape),
        lambda shape: np.full(shape, 255),
        lambda shape: np.indices(shape).sum(0) % 2 * 255,
        lambda shape: random.integers(0, 2, shape) * 255,
        lambda shape: random.integers(0, 256, shape),
    ]
    return [
        Frame.from_planes(*(make(s).astype(np.uint8) for s in ((height, width), half, half)))
        for make in makers
    ]


class GradTensor:
    """Refuses every way in until it is detached, as a PyTorch tensor that requires grad does."""

    requires_grad = True

    def __init__(self, values):
        self.shape = values.shape
        self.detach = lambda: values
        self.tolist = values.tolist

    def _refuse(self, *arguments, **options):
        raise RuntimeError("it requires grad")

    __array__ = __dlpack__ = _refuse
    __cuda_array_interface__ = property(_refuse)


def packets_of(frames, **options):
    encoder = Encoder(**{"backend": "cpu"} | options)
    return [bytes(encoder.encode(frame)) for frame in frames]


def same(a, b):
    return all(map(np.array_equal, a.planes, b.planes))


def custom_dictionary():
    default = Dictionary.load("default")
    return Dictionary([banks[:3] for banks in default.banks], default.cdfs, default.atom_rates)


def eventually(check, seconds=20):
    """Polls until `check` gives something true, and returns it."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.03)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def run(*arguments, **options):
    options = {"capture_output": True, "text": True, "timeout": 200} | options
    return subprocess.run([*COMMAND, *map(str, arguments)], **options)


def reported(*arguments, **options):
    result = run(*arguments, "--json", **options)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@contextmanager
def process(command, port, **options):
    with subprocess.Popen(list(map(str, command)), **options) as child:
        try:
            eventually(lambda: listening(port) or child.poll() is not None, 60)
            yield child
        finally:
            child.terminate()
            try:
                child.wait(15)
            finally:
                child.kill()


def respond(url, method="GET", **headers):
    """The open response, whatever its status."""
    try:
        return _web.open(urllib.request.Request(url, headers=headers, method=method), timeout=20)
    except urllib.error.HTTPError as error:
        return error


def get(base, path, token=None, **headers):
    """The status and the body."""
    headers |= {"Authorization": f"Bearer {token}"} if token else {}
    with respond(base + path, **headers) as response:
        return response.status, response.read()


class Server:
    """A `sparsecast serve` process on loopback."""

    def __init__(self, log, *flags, port=None, **options):
        self.port, self.log = port or free_port(), log
        self.base = f"http://127.0.0.1:{self.port}"
        with log.open("a") as out:
            self._running = process(
                [*COMMAND, "serve", "--port", self.port, *flags],
                self.port,
                stdout=out,
                stderr=out,
                **options,
            )
            self.process = self._running.__enter__()
        eventually(lambda: "serving at" in log.read_text() or self.process.poll() is not None, 60)
        assert self.process.poll() is None, log.read_text()

    def stop(self):
        self._running.__exit__(None, None, None)

    def url(self, name):
        return f"{self.base}/streams/{name}"

    def trust(self):
        """A TLS context for a server that was started with --self-signed."""
        found = eventually(lambda: re.search(r"certificate: (.+)\n", self.log.read_text()))
        return ssl.create_default_context(cafile=found[1])

    def get(self, path, token=None, **headers):
        return get(self.base, path, token, **headers)

    def streams(self, token=None):
        return {item["name"]: item for item in json.loads(self.get("/api/streams", token)[1])}

    def metric(self, series):
        lines = self.get("/metrics")[1].decode().splitlines()
        return next(
            (float(line.split()[-1]) for line in lines if line.startswith(f"{series} ")), 0.0
        )


@contextmanager
def in_background(work, stop):
    """Runs `work` on a thread. At the end it sets the event `stop`, and waits for the thread."""
    thread = threading.Thread(target=work)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def publishing(url, frames=None, **options):
    """Publishes at 30 fps from a thread, round and round."""
    frames, stop = (
        frames or [demo_frame(i, 320, 180).at(None) for i in range(60)],
        threading.Event(),
    )

    def send():
        index = 0
        while not stop.wait(1 / 30):
            stream.send(frames[index % len(frames)])
            index += 1

    with sparsecast_client.publish(url, **options) as stream, in_background(send, stop):
        yield stream


def ffmpeg(*arguments, **options):
    """Runs FFmpeg's command line, and returns its output."""
    command = [program("ffmpeg"), "-v", "error", *map(str, arguments)]
    return subprocess.run(command, stdout=subprocess.PIPE, check=True, **options).stdout


@contextmanager
def web_server(answer, port=0, tls=None):
    """Gives its URL. `answer` is a function of the request, or makes a handler."""
    handler = answer
    if inspect.isfunction(answer):
        handler = type("Handler", (http.server.BaseHTTPRequestHandler,), {"do_GET": answer})
    with http.server.ThreadingHTTPServer(("127.0.0.1", port), handler) as server:
        server.handle_error = lambda *arguments: None  # clients hang up
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


UNUSUAL_VALUES = [
    *map(msgpack.packb, [-33, -200, -(2**20), -(2**40), 2**63, "x" * 5000, [0] * 2000]),
    *(msgpack.packb(msgpack.ExtType(5, bytes(size))) for size in (1, 2, 3, 4, 8, 16, 300)),
    msgpack.packb(1.5, use_single_float=True),
    msgpack.packb({n: {(1, 2): None} for n in range(100)}),
    b"\xd4\xff\x00",  # a timestamp of the wrong length
    b"\xa1\xff",  # text that is not UTF-8
]
"""Packed values that are sound msgpack, and that the protocol itself never uses."""
