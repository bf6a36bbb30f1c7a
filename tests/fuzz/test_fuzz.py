"""Any input gives a result or the one documented error.

The runs are short and seeded. FUZZ_SECONDS=450 makes each one last that long.
"""

import gzip
import hashlib
import itertools
import os
import platform
import random
import subprocess
import time
import zlib
from contextlib import suppress

import numpy as np
import pytest

import sparsecast
from sparsecast import DecodeError, Decoder, Dictionary, DictionaryError, Packet
from sparsecast.encoding.live import Quality
from sparsecast.files import records
from sparsecast.files.images import image_bytes
from sparsecast_client.protocol import Atoms, Coded, Hello, Picture, StreamError, parse
from sparsecast_server.ingest.pictures import accept_picture
from sparsecast_tools.lab import mpgbp, patch_omp, still
from tests.codec.test_codec import sealed
from tests.support import ROOT, clip, packets_of, program
from tests.vectors import STILLS

SECONDS = int(os.environ.get("FUZZ_SECONDS", 0))
pytestmark = pytest.mark.timeout(SECONDS + 300)


def rounds(count):
    """A seeded source of chance for each round."""
    began = time.monotonic()
    for seed in itertools.count():
        if seed >= count and time.monotonic() - began >= SECONDS:
            return
        yield random.Random(seed)


def mutated(data, chance):
    data = bytearray(data)
    for _ in range(chance.choice([1, 1, 2, 8])):
        at = chance.randrange(min(len(data), chance.choice([30, 1 << 30])) + 1)
        size = chance.choice([1, 1, 1, 2, 8])
        patch = chance.choice([chance.randbytes(size), bytes(size), b"\xff" * size, b""])
        data[at : at + chance.choice([size] * 6 + [0, len(data)])] = patch
    return bytes(data)


@pytest.mark.parametrize(
    "level", ["x86-64", "x86-64-v3"] if platform.machine() == "x86_64" else ["armv8-a"]
)
def test_the_native_decoder_under_sanitizers(tmp_path, level):
    flags = [
        "-std=c++20",
        "-O1",
        "-fsanitize=fuzzer,address,undefined",
        "-fno-sanitize-recover=all",
        "-fno-strict-aliasing",
        "-Wno-psabi",
        f"-march={level}",
    ]
    subprocess.run(
        [program("clang++-16"), *flags, ROOT / "tests/fuzz/decoder.cpp", "-o", tmp_path / "fuzz"],
        check=True,
    )
    length = f"-max_total_time={SECONDS}" if SECONDS else "-runs=5000"
    result = subprocess.run(
        [tmp_path / "fuzz", "-seed=1", "-max_len=2000", "-len_control=0", length],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr[-4000:]
    print(*result.stderr.splitlines()[-2:])


def test_packets():
    first, second = packets_of([frame.at(1.5) for frame in clip(2, 40, 600)], qp=40)
    outcomes = set()
    for chance in rounds(400):
        decoder = Decoder()
        decoder.decode(first)
        packet, before = chance.choice([(first, b""), (second, first)])
        try:
            outcomes.add(type(decoder.decode(sealed(mutated(packet[:-2], chance), before))))
        except DecodeError:
            outcomes.add(DecodeError)
    assert outcomes == {sparsecast.Frame, DecodeError}


def test_files(tmp_path):
    packets = packets_of(clip(6, 20, 20), keyint=3)
    found = [
        records.Record(records.KEY if Packet.parse(p).key else records.PREDICTED, i, i, p)
        for i, p in enumerate(packets)
    ]
    start = records.MAGIC + b"\1"
    found.append(records.Record(records.INDEX, 6, 5, records.KEY_ENTRY.pack(0, 0, 8)))
    found.append(
        records.Record(
            records.END, 0, 0, records.OFFSET.pack(8 + sum(len(bytes(r)) for r in found[:6]))
        )
    )
    counts = set()
    for chance in rounds(600):
        parts, victim = list(found), chance.randrange(len(found))
        field = chance.choice(["payload", "number", "microseconds"])
        value = (
            mutated(parts[victim].payload, chance)
            if field == "payload"
            else chance.getrandbits(32 if field == "number" else 63)
        )
        parts[victim] = parts[victim]._replace(**{field: value})
        data = start + b"".join(map(bytes, parts))
        (tmp_path / "a.spc").write_bytes(chance.choice([data, mutated(data, chance)]))
        with suppress(DecodeError), sparsecast.open(tmp_path / "a.spc", quiet=True) as reader:
            counts.add(len(list(reader)))
            reader.seek(frame=1)
            assert len(list(reader)) <= 6 and reader.fps > 0
    assert {3, 6} <= counts


def test_dictionaries():
    whole, refused = bytes(Dictionary.load("dct")), 0
    body = zlib.decompress(whole[15:])
    for chance in rounds(100):
        changed = mutated(body, chance)
        resealed = whole[:7] + hashlib.sha256(changed).digest()[:8] + zlib.compress(changed, 1)
        try:
            dictionary = Dictionary.from_bytes(
                chance.choice([resealed, resealed, mutated(whole, chance)])
            )
        except DictionaryError:
            refused += 1
        else:
            assert (
                Decoder(dictionaries=[dictionary])
                .decode(packets_of(clip(1), dictionary=dictionary)[0])
                .width
                == 64
            )
    assert refused


def test_stills():
    files, outcomes = [path.read_bytes() for path in sorted(STILLS.glob("*-small*"))], set()
    for chance in rounds(150):
        data = chance.choice(files)
        # The size is left alone: a large one is valid, and only slow.
        kind = bytes(
            [chance.choice([data[5]] * 3 + [chance.choice([0, 128]) + chance.randrange(5)])]
        )
        body = data[:5] + kind + data[6:10] + mutated(data[10:-4], chance)
        try:
            outcomes.add(still.decode(body + zlib.crc32(body).to_bytes(4, "little")).dtype.name)
        except DecodeError:
            outcomes.add(DecodeError)
    assert outcomes == {"uint8", DecodeError}


def test_the_published_video_codecs():
    frames, refused = clip(3, 32, 16), 0
    atoms = np.linalg.qr(np.random.default_rng(0).normal(size=(48, 16)))[0].T
    encoder = patch_omp.Encoder(atoms, 3, (16, 32, 3), "cpu")
    head, packet = map(gzip.decompress, (encoder.head, encoder.solve(frames[0].to_rgb()).packet()))
    packets = [coded[0] for coded in mpgbp.encode([f.planes[0] for f in frames], 500, "NZ")]
    for chance in rounds(300):
        parts = chance.choice(
            [(head[:4] + mutated(head[4:], chance), packet), (head, mutated(packet, chance))]
        )
        try:
            assert (
                patch_omp.Decoder(gzip.compress(parts[0])).decode(gzip.compress(parts[1])).ndim == 3
            )
            assert len(list(mpgbp.decode([*packets[:2], mutated(packets[2], chance)]))) == 3
        except DecodeError:
            refused += 1
    assert refused


def test_messages():
    frame, accepted = clip(1, 4, 4)[0], 0
    seeds = [
        Hello("publish", options={"qp": 3.5, "bitrate": "1k"}),
        Picture.of(frame.at(1)),
        Picture("jpeg", image_bytes(frame.to_rgb(), "mjpeg")),
        Coded(b"x"),
        Atoms("a"),
    ]
    for chance in rounds(5000):
        with suppress(StreamError, ValueError):
            message = parse(mutated(bytes(chance.choice(seeds)), chance))
            if isinstance(message, Hello):
                Quality().updated(message.options)
            elif isinstance(message, Picture):
                accepted += accept_picture(message, 10_000)[0]().width > 0
    assert accepted
