"""Both promises, against the earlier releases themselves: `python -m tests.releases [FOLDER]`.

It builds each release from the git history into FOLDER, where it is kept for the next run.
"""

import itertools
import re
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from sparsecast.files.images import image_bytes
from tests.support import ROOT, free_port, picture, process, program

RELEASES = {"0.1.0": "602990a", "0.2.0": "ef41fb4"}
COMMAND = "from sparsecast_tools.cli import main; main()"

PUBLISH = """
import sys, time, numpy as np
from sparsecast_client import publish
image = np.full((96, 128, 3), (200, 40, 90), np.uint8)
with publish(sys.argv[1], encode=sys.argv[2]) as stream:
    while True:
        image[0] += 1
        stream.send(image)
        time.sleep(0.03)
"""
WATCH = """
import itertools, sys
from sparsecast_client import watch
for url in sys.argv[1:]:
    with watch(url, timeout=30) as viewer:
        frames = list(itertools.islice(viewer, 5))
        assert viewer.live, url
    assert all(abs(frame.to_rgb()[48, 64] - [200, 40, 90]).max() < 12 for frame in frames), url
"""
DIGEST = """
import hashlib, sys, sparsecast
for path in sys.argv[1:]:
    planes = [plane.tobytes() for frame in sparsecast.open(path) for plane in frame.planes]
    assert planes, path
    print(hashlib.sha256(b"".join(planes)).hexdigest())
"""
TRAIN = """
import sys, numpy as np, sparsecast
from sparsecast.training import train
noise = np.random.default_rng(0).integers(0, 255, (48, 80), np.uint8).repeat(2, 0).repeat(2, 1)
frames = [sparsecast.Frame.from_rgb(noise[:, x : x + 128]) for x in range(8)]
open(sys.argv[1], "wb").write(bytes(train([frames], rounds=1, steps=1)))
"""


def built(folder, commit):
    """Returns a command that runs Python code with that release, and today's dependencies."""
    source, target = folder / f"{commit}-source", folder / commit
    if not target.exists():
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, source], check=True)
        subprocess.run(["git", "-C", source, "checkout", "--quiet", commit], check=True)
        install = ["-m", "pip", "install", "--quiet", "--no-deps", "--target", target, source]
        subprocess.run([sys.executable, *install], check=True)
    return ["env", f"PYTHONPATH={target}", sys.executable, "-c"]


def output(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def check_streams(pythons, folder):
    """Every release publishes to every node of a mixed cluster, and watches all on each."""
    with ExitStack() as stack:
        log = stack.enter_context((folder / "log").open("w"))
        broker = free_port()
        redis = [program("redis-server"), "--port", broker, "--bind", "127.0.0.1", "--save", ""]
        stack.enter_context(process(redis, broker, stdout=subprocess.DEVNULL))
        ports = {release: free_port() for release in pythons}
        for release, port in ports.items():
            flags = ["--broker", f"redis://127.0.0.1:{broker}", "--record", folder / release]
            serve = [*pythons[release], COMMAND, "serve", "--port", port, *flags]
            stack.enter_context(process(serve, port, stdout=log, stderr=log))
        for sender, origin in itertools.product(pythons, repeat=2):
            names = {encode: f"{sender}-{origin}-{encode}" for encode in ("local", "server")}
            with ExitStack() as publishers:
                for encode, name in names.items():
                    url = f"http://127.0.0.1:{ports[origin]}/streams/{name}"
                    publisher = subprocess.Popen([*pythons[sender], PUBLISH, url, encode])
                    publishers.enter_context(publisher)
                    publishers.callback(publisher.terminate)
                places = itertools.product(ports.values(), names.values())
                urls = [f"http://127.0.0.1:{port}/streams/{name}" for port, name in places]
                for python in pythons.values():
                    output(*python, WATCH, *urls)
            print(f"{sender} publishes to {origin}: each viewer sees it on each node", flush=True)
    assert not re.search("not understood|Traceback", text := (folder / "log").read_text()), text


def check_files(release, old, new, folder):
    """What a release wrote opens today with the same pixels, and it reads what is written for it."""
    recordings = sorted((folder / release).glob("*/*.spc"))
    dictionary, theirs, ours = (folder / f"{release}{end}" for end in (".spd", "a.spc", "b.spc"))
    output(*old, TRAIN, dictionary)
    output(*old, COMMAND, "encode", recordings[0], theirs, "--dictionary", dictionary)
    version = str(1 + list(RELEASES).index(release))
    flags = ["--dictionary", dictionary, "--format-version", version]
    output(*new, COMMAND, "encode", recordings[0], ours, *flags)
    files = [*recordings, theirs, ours]
    assert output(*old, DIGEST, *files) == output(*new, DIGEST, *files)
    output(*new, COMMAND, "export", recordings[0].parent, folder / f"{release}.mp4")
    print(f"{release}: {len(files)} files give the same pixels in both releases", flush=True)


def check_stills(release, old, new, folder):
    original = folder / "still.png"
    original.write_bytes(image_bytes(picture(96, 64)))
    for method in ("sparse", "mmp", "subband", "ica"):
        coded = folder / f"{release}-{method}.spi"
        output(*old, COMMAND, "still", "encode", original, coded, "--method", method, "--bpp", "1")
        theirs, ours = coded.with_suffix(".old.pgm"), coded.with_suffix(".new.pgm")
        output(*old, COMMAND, "still", "decode", coded, theirs)
        output(*new, COMMAND, "still", "decode", coded, ours)
        assert theirs.read_bytes() == ours.read_bytes(), method
    print(f"{release}: its stills give the same pixels today", flush=True)


def main(builds=None):
    with tempfile.TemporaryDirectory() as name:
        folder, today = Path(name), [sys.executable, "-c"]
        old = {each: built(Path(builds or name), commit) for each, commit in RELEASES.items()}
        check_streams(old | {"today": today}, folder)
        for release, python in old.items():
            check_files(release, python, today, folder)
            check_stills(release, python, today, folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
