"""Live video over a link with delay, jitter and loss, whose rate steps down and up.

The peers are what a user would build: JPEGs or x264's packets on a TCP socket, from a loop that
always takes the camera's newest frame. Delay runs from a frame's capture to its decoding.
"""

import socket
import struct
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import av
import numpy as np

from sparsecast import Frame
from sparsecast.encoding.gop import KEY_SECONDS
from sparsecast.encoding.live import Quality
from sparsecast.files.convert import to_av
from sparsecast_client import StreamError, publish, watch

from .codec import Clip, back_and_forth
from .network import ADDRESSES, Network
from .peers import FPS
from .server import running_server

STEPS = (4e6, 300e3, 96e3, 4e6)
_STEP_SECONDS = 15
_JOINS = ((200e3, 0.02), (200e3, 0.4), (64e3, 0.02))  # bit rates and round trips
_JOIN_SECONDS = 6.5  # no multiple of a GOP
_PORT = 8000
_PEER_PORT = 8001
_PEER_HEADER = struct.Struct("<dI")  # a frame's time and size


class Sighting(NamedTuple):
    time: float
    delay: float
    width: int


Sender = Callable[[Frame], object]
Carrier = Callable[[Network, Callable[[float, int], None]], AbstractContextManager[Sender]]
"""Gives a way to send frames, and reports the timestamp and width of each that has come through."""


@contextmanager
def _thread(work: Callable[[], object], stop: Callable[[], object]) -> Iterator[None]:
    thread = threading.Thread(target=work)
    thread.start()
    try:
        yield
    finally:
        stop()
        thread.join()


@contextmanager
def server_on(network: Network) -> Iterator[str]:
    """Gives a stream's URL."""
    with ExitStack() as stack:
        with network.on("server"):
            stack.enter_context(running_server("--open", "--host", ADDRESSES["server"]))
        yield f"http://{ADDRESSES['server']}:{_PORT}/streams/cam"


@contextmanager
def sparsecast_from(
    camera_host: str, network: Network, seen: Callable[[float, int], None]
) -> Iterator[Sender]:
    """The viewer is on the other host."""
    with server_on(network) as url, ExitStack() as stack:
        with network.on(camera_host):
            stream = stack.enter_context(publish(url))
        with network.on("server" if camera_host == "client" else "client"):
            viewer = stack.enter_context(watch(url))

        def show() -> None:
            with suppress(StreamError):
                for frame in viewer:
                    seen(frame.timestamp or 0, frame.width)

        with _thread(show, viewer.close):
            yield stream.send


def _peer_encoder(codec: str, frame: Frame) -> Any:
    encoder: Any = av.CodecContext.create(codec, "w")
    encoder.width, encoder.height = frame.width, frame.height
    encoder.pix_fmt = "yuv420p"
    encoder.time_base = Fraction(1, FPS)
    encoder.thread_count = 1
    if codec == "mjpeg":
        encoder.options = {"strict": "-2", "qmin": "6", "qmax": "6"}  # like a quality of 75
    else:
        ceiling = round(Quality().ceiling(frame.width * frame.height, FPS))
        limits = {"maxrate": ceiling, "bufsize": ceiling // 2, "g": round(KEY_SECONDS * FPS)}
        tuning = {"preset": "veryfast", "tune": "zerolatency"}
        encoder.options = tuning | {name: str(value) for name, value in limits.items()}
    return encoder


@contextmanager
def _peer(codec: str, network: Network, seen: Callable[[float, int], None]) -> Iterator[Sender]:
    address = ADDRESSES["server"], _PEER_PORT
    with network.on("server"):
        listener = socket.create_server(address)
    with network.on("client"):
        sender = socket.create_connection(address)
    sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    receiver = listener.accept()[0]
    encoders: list[Any] = []

    def send(frame: Frame) -> None:
        encoders[:] = encoders or [_peer_encoder(codec, frame)]
        for packet in encoders[0].encode(to_av(frame.at(None))):
            sender.sendall(_PEER_HEADER.pack(frame.timestamp, packet.size) + bytes(packet))

    def show() -> None:
        decoder: Any = av.CodecContext.create("mjpeg" if codec == "mjpeg" else "h264", "r")
        with receiver.makefile("rb") as stream, suppress(OSError, struct.error, av.FFmpegError):
            while True:
                captured, size = _PEER_HEADER.unpack(stream.read(_PEER_HEADER.size))
                for picture in decoder.decode(av.Packet(stream.read(size))):
                    seen(captured, picture.width)

    def hang_up() -> None:
        for end in (sender, receiver):
            end.shutdown(socket.SHUT_RDWR)

    with listener, sender, receiver, _thread(show, hang_up):
        yield send


@contextmanager
def camera(frames: Sequence[Frame], send: Sender) -> Iterator[None]:
    """Plays the frames forwards and backwards, and skips those that `send` has no time for."""
    cycle = back_and_forth(frames)
    stopped = threading.Event()

    def play() -> None:
        with suppress(OSError):
            while not stopped.wait(-time.time() % (1 / FPS)):
                now = time.time()
                send(cycle[int(now * FPS) % len(cycle)].at(now))

    # A peer's `send` may be blocked until its socket closes, so nobody waits for this thread.
    threading.Thread(target=play, daemon=True).start()
    try:
        yield
    finally:
        stopped.set()


def _summary(sightings: list[Sighting], start: float, seconds: float) -> dict[str, float]:
    """Sums up a step's last two thirds."""
    settled = start + seconds / 3
    late = [each for each in sightings if settled <= each.time < start + seconds]
    median, tail = np.percentile([each.delay for each in late] or [np.nan], (50, 95)).tolist()
    return {
        "fps": len(late) / (start + seconds - settled),
        "median_ms": 1000 * median,
        "p95_ms": 1000 * tail,
        "last_width": late[-1].width if late else 0,
    }


def over_steps(carrier: Carrier, frames: Sequence[Frame], seconds: float) -> list[dict[str, Any]]:
    sightings: list[Sighting] = []

    def seen(captured: float, width: int) -> None:
        sightings.append(Sighting(time.time(), time.time() - captured, width))

    rows = []
    with (
        Network(STEPS[0], delay=0.025, jitter=0.005, loss=0.02) as network,
        carrier(network, seen) as send,
        camera(frames, send),
    ):
        for bitrate in STEPS:
            network.set_bitrate(bitrate)
            start = time.time()
            time.sleep(seconds)
            rows.append({"kbit_per_s": round(bitrate / 1000)} | _summary(sightings, start, seconds))
    return rows


CARRIERS: dict[str, Carrier] = {
    "sparsecast, publisher": partial(sparsecast_from, "client"),
    "sparsecast, viewer": partial(sparsecast_from, "server"),
    "x264": partial(_peer, "libx264"),
    "JPEG": partial(_peer, "mjpeg"),
}


def compare(clip: Clip) -> list[dict[str, Any]]:
    """It takes four minutes. The link has a 50 ms round trip, and loses 2% each way."""
    return [
        {"behind_the_link": name} | row
        for name, carrier in CARRIERS.items()
        for row in over_steps(carrier, clip.frames, _STEP_SECONDS)
    ]


def _join(network: Network, url: str) -> tuple[float, list[Sighting]]:
    """Returns the seconds from connecting to the first picture, and what the next seconds show."""
    sightings: list[Sighting] = []
    began = time.time()
    with network.on("client"), watch(url, timeout=30) as viewer:
        for frame in viewer:
            now = time.time()
            sightings.append(Sighting(now, now - (frame.timestamp or 0), frame.width))
            if now > sightings[0].time + _JOIN_SECONDS:
                break
    return sightings[0].time - began, sightings


def joins(clip: Clip) -> list[dict[str, Any]]:
    """Viewers that join a running stream one after another, on thin links that lose nothing."""
    rows = []
    for bitrate, round_trip in _JOINS:
        with Network(bitrate, round_trip / 2, 0, 0) as network, server_on(network) as url:
            with network.on("server"):
                stream = publish(url).__enter__()
            with stream, camera(clip.frames, stream.send):
                time.sleep(1)
                runs = [_join(network, url) for _ in range(3)]
        wait, sightings = max(runs)
        row = {"joining_kbit_per_s": round(bitrate / 1000), "round_trip": round_trip}
        row |= {"longest_wait": wait, "first_width": sightings[0].width}
        rows.append(row | _summary(sightings, sightings[0].time, _JOIN_SECONDS))
    return rows
