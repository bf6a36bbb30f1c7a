"""What a user does first, on an installed wheel: `python checks.py DIGEST`. It needs no pytest.

DIGEST is `digest_of_packets()` on another platform.
"""

import hashlib
import json
import signal
import socket
import ssl
import subprocess
import sys
import tempfile
import time
import traceback
import urllib.request
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import numpy as np

import sparsecast
from sparsecast import Decoder, Encoder, Frame
from sparsecast_client import publish, watch

COMMAND = [sys.executable, "-m", "sparsecast_tools"]


def frames(count=12):
    down, across = np.indices((144, 256))
    for number in range(count):
        x = across + 3 * number
        pixels = np.dstack([x * down // 64, (x // 16 ^ down // 16) * 40, x + down])
        yield Frame.from_rgb((pixels % 256).astype(np.uint8), number / 30)


def digest_of_packets():
    digest = hashlib.sha256()
    for options in ({"qp": 24}, {"qp": 30, "preset": "quality", "solver": "mpgbp", "threads": 2}):
        encoder, decoder = Encoder(backend="cpu", **options), Decoder()
        for frame in frames():
            packet = bytes(encoder.encode(frame))
            digest.update(packet + decoder.decode(packet).to_rgb().tobytes())
    signals = np.arange(4096.0).reshape(-1, 64) ** 2 % 23 - 11
    digest.update(sparsecast.omp(signals, signals[::-1] % 5 - 2, 6, "cpu")[0].tobytes())
    return digest.hexdigest()


def run(*words, data=b""):
    result = subprocess.run([*COMMAND, *map(str, words)], input=data, capture_output=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


@contextmanager
def server(*flags):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [*COMMAND, "serve", "--port", str(port), *map(str, flags)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, **pipes) as child:
        try:
            line = child.stdout.readline()
            assert b"serving at" in line, line + child.stdout.read()
            yield f"127.0.0.1:{port}", child
        finally:
            child.kill()


def fetch(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as response:
        return response.read()


def check_the_codec_writes_the_same_bytes(folder):
    assert digest_of_packets() == sys.argv[1]


def check_files_with_names_beyond_the_consoles_encoding(folder):
    source, coded, back = (folder / f"映像 é.{kind}" for kind in ("mp4", "spc", "mkv"))
    with sparsecast.open(source, "w") as writer:
        for frame in frames():
            writer.write(frame)
    run("encode", source, coded)
    run("decode", coded, back)
    run("info", coded)
    run("bench", source, "--frames", 3)
    assert json.loads(run("compare", source, back, "--json"))["frames"] == 12


def check_pipes_are_binary(folder):
    with sparsecast.open(folder / "a.spc", "w") as writer:
        for frame in frames():
            writer.write(frame)
    run("encode", "-", folder / "b.spc", data=run("decode", folder / "a.spc", "-"))
    assert sparsecast.open(folder / "b.spc").frame_count == 12


def check_doctor_training_and_stills(folder):
    assert json.loads(run("doctor", "--json"))["gpu"] == "none"
    with sparsecast.open(folder / "a.y4m", "w") as writer:
        for frame in frames(30):
            writer.write(frame)
    run("train", folder / "a.y4m", "-o", folder / "my.spd", "--rounds", 1, "--steps", 1)
    with sparsecast.open(folder / "a.png", "w") as writer:
        writer.write(next(frames()))
    run("still", "encode", folder / "a.png", folder / "a.spi", "--method", "mmp", "--bpp", 1)
    run("still", "decode", folder / "a.spi", folder / "b.png")


def check_the_server_streams_and_records(folder):
    with sparsecast.open(folder / "loop.mp4", "w") as writer:
        for frame in frames():
            writer.write(frame)
    flags = "--demo", "--source", f"loop={folder / 'loop.mp4'}", "--record", folder / "archive"
    with server(*flags) as (host, _):
        for name, width in ("demo", 960), ("loop", 256):
            with watch(f"http://{host}/streams/{name}", timeout=60) as viewer:
                assert max(frame.width for frame in islice(viewer, 20)) == width
        for encode in ("auto", "server", "local"):
            url = f"http://{host}/streams/{encode}"
            with publish(url, encode=encode) as stream, watch(url, timeout=60) as viewer:
                stream.send(next(frames()), data={"text": "é"})
                assert next(viewer).data == {"text": "é"}
        assert fetch(f"http://{host}/web/encoder/encoder.wasm").startswith(b"\0asm")
        assert b"sparsecast-player" in fetch(f"http://{host}/streams/demo")
        assert fetch(f"http://{host}/api/streams/demo/snapshot.jpg").startswith(b"\xff\xd8")
        assert b"sparsecast_tasks" in fetch(f"http://{host}/metrics")
        assert len(json.loads(fetch(f"http://{host}/api/recordings"))) == 5
    for path in folder.rglob("*.spc"):
        with sparsecast.open(path) as reader:
            assert next(iter(reader))


def check_names_of_devices_are_recorded(folder):
    with server("--record", folder, "--source", "con=demo", "--source", "nul.a=demo") as (host, _):
        deadline = time.monotonic() + 30
        while len(found := json.loads(fetch(f"http://{host}/api/recordings"))) < 2:
            assert time.monotonic() < deadline, found
            time.sleep(0.2)
        assert {each["stream"] for each in found} == {"con", "nul.a"}
        for each in found:
            fetch(f"http://{host}/api/recordings/{each['stream']}/{each['file']}")


def check_a_self_signed_server(folder):
    with server("--demo", "--self-signed") as (host, child):
        line = next(line for line in child.stdout if b"certificate: " in line)
        trust = ssl.create_default_context(cafile=line.decode().split(": ", 1)[1].strip())
        assert next(watch(f"https://{host}/streams/demo", tls=trust, timeout=60))


def check_signals_stop_the_server_cleanly(folder):
    """Wine has no console to send Ctrl-C through, so the server raises each signal in itself."""
    script = """if 1:
        import signal, sys, threading
        from sparsecast_server import Settings, serve
        stop = threading.Timer(3, signal.raise_signal, [int(sys.argv[1])])
        serve(Settings(port=0, demo=True, record=sys.argv[2]), say=lambda text: stop.start())
    """
    for number in (signal.SIGINT, getattr(signal, "SIGBREAK", signal.SIGTERM)):
        archive = folder / number.name
        command = [sys.executable, "-c", script, str(number.value), archive]
        result = subprocess.run(command, input=b"", capture_output=True, timeout=100)
        assert result.returncode == 0, result
        with sparsecast.open(next(archive.rglob("*.spc"))) as reader:
            assert reader.complete


def check_imshow(folder):
    from sparsecast_server import imshow

    url = imshow("my window", np.zeros((48, 64, 3), np.uint8), port=0)
    assert next(watch(url, timeout=60)).width == 64


def main():
    checks = [value for name, value in globals().items() if name.startswith("check_")]
    failed = 0
    for check in checks:
        began = time.monotonic()
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            try:
                check(Path(folder))
                print(f"ok {check.__name__}, {time.monotonic() - began:.0f} s")
            except Exception:
                failed += 1
                print(
                    f"FAILED {check.__name__}\n{ascii(traceback.format_exc())[1:-1]}".replace(
                        "\\n", "\n"
                    )
                )
    print(f"{len(checks) - failed} passed, {failed} failed on {sys.platform}")
    raise SystemExit(bool(failed))


if __name__ == "__main__":
    main()
