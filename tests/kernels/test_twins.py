"""Every native kernel against its NumPy twin."""

import platform
import runpy
import subprocess
import sys
from functools import cache

import numpy as np
import pytest

from sparsecast import Decoder, Dictionary, Encoder, mpgbp, omp
from sparsecast.packet import Header
from sparsecast_kernels import select_backend
from sparsecast_kernels.bases import forward_dct
from sparsecast_kernels.colour import rgb_weights, yuv_weights
from sparsecast_kernels.cpu import CpuBackend
from sparsecast_kernels.driver import frame_params
from sparsecast_kernels.layout import KINDS, Geometry, cropped
from sparsecast_kernels.reference import colour
from tests.support import (
    ROOT,
    clip,
    extreme_clip,
    fixed_camera,
    packets_of,
    program,
    relit,
    same,
    scene_dictionary,
    scrolling,
)


def half_still():
    """Only the right side moves, and the left is wider than a still square."""
    frames = [frame.to_rgb() for frame in clip(5, 130, 36)]
    for pixels in frames:
        pixels[:, :70] = frames[0][:, :70]
    return frames


def vignettes(width, height):
    """Two uneven lights, which no tone curve undoes."""
    y, x = np.mgrid[:height, :width, :1][:2]
    return 1 + 0.06 * np.sin(x / 30 + y / 50 + [0, 1, 2]), 1 + 0.06 * np.cos(y / 25 + [2, 0, 1])


SCENE = scene_dictionary(96, 64)
CASES = {
    "fast": (lambda: clip(4, 70, 40), {"preset": "fast"}),
    "realtime": (lambda: clip(3, 50, 50) + clip(1, 50, 50, seed=1), {"layers": 3}),
    "quality": (lambda: clip(2, 40, 33, speed=9), {"preset": "quality", "qp": 22}),
    "mpgbp": (lambda: clip(3), {"solver": "mpgbp"}),
    "two slices": (lambda: clip(2, 3, 600), {"qp": 35}),
    "two tiles": (lambda: clip(1, 660, 20) + clip(1, 660, 20, seed=1), {"qp": 38}),
    "a picture at rest": (lambda: clip(1, 70, 40) * 14, {"qp": 24, "preset": "quality"}),
    "one pixel": (lambda: clip(3, 1, 1), {}),
    "extremes, finest": (lambda: extreme_clip(32, 16), {"qp": 0}),
    "extremes, coarsest": (extreme_clip, {"qp": 51}),
    "version 1": (lambda: clip(5, 50, 34), {"version": 1, "layers": 3}),
    "version 2": (lambda: clip(5, 50, 34), {"version": 2, "layers": 3}),
    "changing light": (
        lambda: relit(fixed_camera(4, 80, 48), [1, 0.8, (0.9, 0.7, 0.5), 1.3]),
        {"qp": 32},
    ),
    "coarse patches of every shape": (
        lambda: relit(fixed_camera(3, 150, 140), [1, *vignettes(150, 140)]),
        {"qp": 40},
    ),
    "what a square uncovers": (lambda: fixed_camera(5, 96, 64, speed=17), {"layers": 2}),
    "a stored scene": (
        lambda: relit(fixed_camera(3, 96, 64), [0.8] * 3) + clip(1, 96, 64, seed=1),
        {"dictionary": SCENE, "keyint": 3},
    ),
    "nodes that slices cut": (lambda: clip(3, 40, 590), {"qp": 38}),
    "an old dictionary": (lambda: clip(2), {"dictionary": "default-v1"}),
    "a scroll": (lambda: scrolling(32, 96, (0, 0, 0, 40, 40)), {"layers": 3, "bitrate": 200_000}),
    "half still": (half_still, {"layers": 3, "qp": 32}),
    "a cut under a bit rate": (
        lambda: clip(3, 70, 40) + clip(2, 70, 40, seed=1),
        {"bitrate": 60_000},
    ),
    "capped": (lambda: clip(3, 32, 32), {"max_frame_bytes": 90}),
}


@cache
def expected(case):
    frames, options = CASES[case]
    packets = packets_of(frames(), backend="reference", **options)
    return packets, list(map(Decoder("reference", dictionaries=SCENE).decode, packets))


@pytest.mark.parametrize("case", CASES)
def test_the_same_packets_and_pictures(backend, case):
    frames, options = CASES[case]
    encoder, decoder = Encoder(backend=backend, **options), Decoder(backend, dictionaries=SCENE)
    for frame, packet, picture in zip(frames(), *expected(case), strict=True):
        assert bytes(encoder.encode(frame)) == packet
        assert same(encoder.reconstruction(), picture)
        assert same(decoder.decode(packet), picture)
    assert encoder.backend == backend


def test_the_same_packets_with_focus(backend):
    ours, theirs = (Encoder(backend=name, layers=2) for name in (backend, "reference"))
    decoder = Decoder(backend)
    for frame in clip(3, 70, 40):
        packet = ours.encode(frame, focus=[(20, 0, 40, 20)])
        assert packet.header.has_step_offsets
        assert packet == theirs.encode(frame, focus=[(20, 0, 40, 20)])
        assert same(decoder.decode(packet), theirs.reconstruction())


@pytest.mark.parametrize("solver", ["omp", "mpgbp"])
@pytest.mark.parametrize("kind", range(len(KINDS)))
def test_the_same_codes_for_a_batch_of_patches(backend, kind, solver):
    random, tables = np.random.default_rng(kind), Dictionary.load("default").tables
    walks = random.normal(size=(24, 8, 8)).cumsum(1).cumsum(2) * random.uniform(0, 9, (24, 1, 1))
    residuals = np.concatenate(
        [walks.clip(-255, 255), random.choice([-255, 255], (6, 8, 8)), np.full((2, 8, 8), 255)]
    )
    batch = forward_dct(residuals.astype(int)), random.integers(0, 16, len(residuals))
    atoms = tables.atom_spectra[tables.first_banks[kind] + 1]
    batch[0][:4] = random.integers(-3, 4, (4, 16)) @ atoms[:16] / 32
    batch[0][4] = 6 * atoms[40] / 32 + 2 * atoms[50] / 32
    params = frame_params("quality", solver, 25, key=False)
    ours, theirs = (
        select_backend(name).pursue(tables, params, kind, *batch) for name in (backend, "reference")
    )
    assert all(map(np.array_equal, ours, theirs))
    assert ours.banks.any()


@pytest.mark.parametrize("solve", [omp, mpgbp])
@pytest.mark.parametrize(
    ("length", "count", "sparsity"), [(1, 1, 1), (7, 65, 7), (64, 256, 8), (30, 500, 12)]
)
def test_the_same_plain_solutions(backend, solve, length, count, sparsity):
    random = np.random.default_rng(length)
    signals, atoms = random.normal(size=(19, length)), random.normal(size=(count, length))
    signals[0], signals[1], atoms[-1] = 0, atoms[0], atoms[0]
    ours, theirs = (
        solve(signals, atoms, sparsity, backend=name) for name in (backend, "reference")
    )
    assert all(map(np.array_equal, ours, theirs))


@pytest.mark.parametrize("shape", [(1, 1, 3), (17, 35, 3), (16, 64, 4), (4, 32, 3), (3, 49, 4)])
@pytest.mark.parametrize("look", [("bt601", False, False), ("bt709", True, True)])
def test_the_same_colours(backend, shape, look):
    pixels = np.random.default_rng(0).integers(-80, 340, shape).clip(0, 255).astype(np.uint8)
    planes = colour.to_yuv(yuv_weights(*look), pixels)
    geometry = Geometry(-(-shape[1] // 16), -(-shape[0] // 16), 9)
    workspace = select_backend(backend).workspace(geometry, Dictionary.load("default").tables)
    workspace.load_rgb(yuv_weights(*look), pixels)
    assert all(map(np.array_equal, cropped(workspace.source(), shape[1], shape[0]), planes))
    assert np.array_equal(
        CpuBackend().to_rgb(rgb_weights(*look), planes), colour.to_rgb(rgb_weights(*look), planes)
    )


def test_an_unknown_vector_level_is_refused(monkeypatch):
    monkeypatch.setenv("SPARSECAST_VECTOR_LEVEL", "mmx")
    with pytest.raises(RuntimeError, match="this install has baseline"):
        Encoder(backend="cpu")


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the other tests run on NEON there")
def test_the_neon_build_writes_the_same_bytes_under_qemu(tmp_path):
    build = runpy.run_path(str(ROOT / "kernels" / "build.py"))
    names = "cpu/encoder", "cpu/decoder", "cpu/thread_pool", "driver/tables"
    sources = [ROOT / "tests/kernels/replay.cpp", *(ROOT / f"kernels/{name}.cpp" for name in names)]
    target = ["-target", "aarch64-freestanding", "-o", tmp_path / "replay"]
    subprocess.run(
        [sys.executable, "-m", "ziglang", "c++", *build["FLAGS"], *target, *sources], check=True
    )

    frames = clip(6, 96, 64, speed=3) + scrolling(96, 64, (0, 0, 0, 0, 0, 20))
    packets = packets_of([frame.at(None) for frame in frames], backend="cpu")
    tables = Dictionary.load("default").tables
    arrays = tables.atoms, tables.filters, tables.cdfs, tables.bank_counts, tables.stored_atom_rates
    parts = [bytes(np.int32([6, 4, len(frames)])), *map(bytes, arrays)]
    parts += [b"".join(map(bytes, frame.planes)) for frame in frames]
    given = b"".join(len(part).to_bytes(4, "little") + part for part in parts)
    output = subprocess.run(
        [program("qemu-aarch64"), tmp_path / "replay"], input=given, capture_output=True, check=True
    ).stdout
    slices = [packet[Header.parse(packet)[1] : -2] for packet in packets]
    planes = [plane for frame in map(Decoder().decode, packets) for plane in frame.planes]
    assert output == b"".join([*slices, *map(bytes, planes)])
