"""Two hosts in network namespaces of their own, joined by a bad link. It needs root on Linux.

wirefilter delays and loses Ethernet frames between two tap devices, so the kernel's own TCP has to
cope. A token bucket on each device sets the rate.
"""

import ctypes
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self

ADDRESSES = {"client": "192.0.2.1", "server": "192.0.2.2"}  # from a range kept for examples
PROGRAMS = ("ip", "tc", "vde_switch", "wirefilter")

_CLONE_NEWNET = 0x40000000
_BUFFER = "500ms"  # of the bottleneck, as in a mobile network
_START_SECONDS = 10


def _run(*words: object) -> None:
    subprocess.run(list(map(str, words)), check=True, capture_output=True)


def _enter(namespace: int) -> None:
    """Moves the calling thread alone."""
    if ctypes.CDLL(None, use_errno=True).setns(namespace, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "cannot enter a network namespace")


def obstacle() -> str | None:
    """Returns why no Network can be made here."""
    if not all(map(shutil.which, PROGRAMS)) or os.geteuid():
        return "it needs root on Linux, and Debian's iproute2, vde-switch and vde-wirefilter"
    return None


class Network:
    """`delay` and `jitter` are seconds each way, and `loss` is the share lost each way."""

    def __init__(self, bitrate: float, delay: float, jitter: float, loss: float) -> None:
        self._bitrate = bitrate
        self._faults = ["-d", f"{1000 * delay:g}+{1000 * jitter:g}", "-l", f"{100 * loss:g}"]
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        if problem := obstacle():
            raise ValueError(f"cannot make a test network: {problem}")
        with ExitStack() as stack:
            self._folder = Path(
                stack.enter_context(tempfile.TemporaryDirectory(prefix="sparsecast"))
            )
            for host in ADDRESSES:
                _run("ip", "netns", "add", self._name(host))
                stack.callback(_run, "ip", "netns", "delete", self._name(host))
            with self.on("client"):
                self._lay_wire(stack)
                _run("ip", "link", "set", "server", "netns", self._name("server"))
            for host, address in ADDRESSES.items():
                with self.on(host):
                    _run("ip", "address", "add", f"{address}/30", "dev", host)
                    _run("ip", "link", "set", "dev", host, "up")
                    _run("ip", "link", "set", "dev", "lo", "up")
            self.set_bitrate(self._bitrate)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def _name(self, host: str) -> str:
        return f"{self._folder.name}-{host}"

    def _lay_wire(self, stack: ExitStack) -> None:
        def start(*words: object) -> subprocess.Popen[bytes]:
            # These programs end with their standard input.
            program = subprocess.Popen(
                list(map(str, words)),
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            stack.enter_context(program)
            stack.callback(program.kill)
            return program

        def start_serving(socket: Path, *words: object) -> None:
            """A program ends at once if the last one's socket exists but does not listen yet."""
            deadline = time.monotonic() + _START_SECONDS
            program = start(*words)
            while not socket.exists():
                if time.monotonic() > deadline:
                    raise ValueError("cannot make a test network: vde's programs did not start")
                if program.poll() is not None:
                    program = start(*words)
                time.sleep(0.02)

        for host in ADDRESSES:
            _run("ip", "tuntap", "add", "dev", host, "mode", "tap")
        hub = self._folder / "hub"
        start_serving(hub / "ctl", "vde_switch", "--hub", "--tap", "client", "--sock", hub)
        ready = self._folder / "ready"
        wire = f"{hub}:tap://server"
        start_serving(ready, "wirefilter", "-v", wire, *self._faults, "--mgmt", ready)

    @contextmanager
    def on(self, host: str) -> Iterator[None]:
        """Sockets, threads and processes that are made meanwhile belong to this host."""
        with (
            open("/proc/thread-self/ns/net") as before,
            open(f"/run/netns/{self._name(host)}") as namespace,
        ):
            _enter(namespace.fileno())
            try:
                yield
            finally:
                _enter(before.fileno())

    def set_bitrate(self, bitrate: float) -> None:
        shape = "tbf", "rate", f"{bitrate:.0f}", "burst", "2k", "latency", _BUFFER
        for host in ADDRESSES:
            _run("tc", "-n", self._name(host), "qdisc", "replace", "dev", host, "root", *shape)
