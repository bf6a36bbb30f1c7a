"""The frame driver: its arithmetic against NumPy's, its calls, and stages that fail."""

import ctypes as c
import gc
import signal
import weakref

import numpy as np
import pytest

from sparsecast import Decoder, Dictionary, Encoder, Frame
from sparsecast.encoding.config import EncoderConfig
from sparsecast.encoding.gop import TIERS
from sparsecast.encoding.stream_encoder import StreamEncoder
from sparsecast_kernels.cpu import CpuWorkspace
from sparsecast_kernels.layout import BLOCK_STATS, CYCLE
from sparsecast_kernels.reference import ReferenceWorkspace, adaptive_quant
from sparsecast_kernels.reference.scroll import find_shifts
from sparsecast_kernels.reference.tables import prepare_tables
from tests.support import clip, custom_dictionary, same


@pytest.mark.parametrize("name", ["default", "dct", "cartoon-v1", None])
def test_the_search_tables_are_numpys(name):
    tables = (Dictionary.load(name) if name else custom_dictionary()).tables
    for ours, theirs in zip(tables.search, prepare_tables(tables), strict=True):
        assert np.array_equal(ours, theirs)


def test_the_driver_and_the_gop_agree_on_the_cycle_of_tiers():
    assert len(TIERS) == CYCLE


def grey(luma):
    chroma = np.full((len(luma) // 2, luma.shape[1] // 2), 128, np.uint8)
    return Frame.from_planes(luma, chroma, chroma)


@pytest.mark.parametrize("size", [(480, 320), (16 * 31, 16 * 23)])
@pytest.mark.parametrize(("across", "down"), [(0, 77), (0, -150), (61, 0), (-200, 0), (333, 333)])
def test_a_scroll_is_found_to_the_pixel_and_as_numpy_finds_it(size, across, down):
    page = np.random.default_rng(0).integers(0, 2, (1000, 1100), np.uint8) * 200
    before = page[200:, 220:][: size[1], : size[0]]
    after = page[200 + down :, 220 + across :][: size[1], : size[0]]
    encoder = Encoder(backend="cpu", qp=10)
    for _ in range(2):
        encoder.encode(grey(before))
    reference = encoder.reconstruction().planes[0]
    encoder.encode(grey(after))
    coder = encoder._stream.frame_coder
    shifts = coder.workspace.stages.params.long_vectors
    assert coder.driver.result.is_changed
    assert shifts == find_shifts(after, reference)
    assert shifts == () if across and down else (4 * across, 4 * down) in shifts[:2]


def test_the_step_offsets_are_numpys():
    encoder = Encoder(backend="cpu", layers=3)
    shape = 12, 20
    lifetimes = np.full(shape, adaptive_quant.FIRST_LIFETIME)
    focus = np.zeros(shape)
    focus[:2, :5] = 1
    distortions = None
    seen = set()
    for number, frame in enumerate(clip(25, 320, 192)):
        encoder.encode(frame, focus=[(0, 0, 80, 32)])
        coder = encoder._stream.frame_coder
        assert not coder.driver.result.is_changed
        if number % 4:
            continue
        stages = coder.workspace.stages
        offsets = np.frombuffer(c.string_at(stages.step_offsets, focus.size), np.int8)
        stats = c.string_at(stages.stats, focus.size * BLOCK_STATS.itemsize)
        stats = np.frombuffer(stats, BLOCK_STATS).reshape(shape)
        if number:
            expected = adaptive_quant.step_offsets(lifetimes, adaptive_quant.BASE_STRENGTH, focus)
            assert np.array_equal(offsets, expected.ravel())
            seen |= set(offsets.tolist())
            vectors = coder.workspace.symbols().blocks["vectors"][:, :, 0]
            motion = stats["inter_error"], vectors, 4, 4
            lifetimes = adaptive_quant.follow_motion(lifetimes, distortions, *motion)
        distortions = stats["distortion"]
    assert len(seen) > 2


@pytest.mark.parametrize("qp", [0, 14, 27, 38.5, 51])
@pytest.mark.parametrize("shrink", [1.3, 3, 8])
def test_a_cap_is_nearly_filled_from_any_qp(qp, shrink):
    frame = clip(1, 640, 368)[0]
    cap = int(len(Encoder(qp, backend="cpu").encode(frame)) / shrink)
    assert 0.45 * cap < len(Encoder(qp, backend="cpu", max_frame_bytes=cap).encode(frame)) <= cap


def test_the_driver_counts_a_packets_bytes_exactly():
    encoder = Encoder(backend="cpu", bitrate="3M", layers=3)
    for number, frame in enumerate(clip(5, 64, 1100) + clip(5, 64, 1100, seed=1)):
        packet = encoder.encode(frame.at(1e9 + number**4))
        assert encoder._stream.frame_coder.driver.result.size == len(packet)


def test_a_frame_takes_two_native_calls_on_the_cpu(monkeypatch):
    calls = []
    drive = CpuWorkspace.drive
    monkeypatch.setattr(CpuWorkspace, "drive", lambda *call: (calls.append(call), drive(*call)))
    encoder = Encoder(backend="cpu", bitrate="50k")
    for frame in clip(5) + clip(5, seed=1):
        encoder.encode(frame)
    assert len(calls) == 20


@pytest.mark.parametrize("stage", ["search", "estimate_size", "code_intra", "measure_slices"])
@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_what_a_stage_raises_comes_out_and_the_stream_goes_on(monkeypatch, stage, error):
    def fail(*arguments):
        raise error

    frames = clip(3, 32, 32)
    encoder = Encoder(backend="reference", bitrate="50k")
    encoder.encode(frames[0])
    with monkeypatch.context() as patch:
        patch.setattr(ReferenceWorkspace, stage, fail)
        with pytest.raises(error):
            encoder.encode(frames[1])
    packet = encoder.encode(frames[2])
    assert packet.key and len(packet) > 100
    assert same(Decoder().decode(packet), encoder.reconstruction())


def test_a_signal_during_native_code_comes_out_of_a_probed_encoder():
    def interrupt(*arguments):
        raise KeyboardInterrupt

    frames = clip(2, 1280, 720)
    encoder = StreamEncoder(EncoderConfig.checked(backend="cpu"), lambda span: None)
    before = signal.signal(signal.SIGVTALRM, interrupt)
    try:
        for _ in range(5):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)
                for frame in 200 * frames:
                    encoder.encode(frame)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


@pytest.mark.parametrize("name", ["cpu", "reference"])
def test_a_workspace_is_freed_without_the_cycle_collector(name):
    encoder = StreamEncoder(EncoderConfig.checked(backend=name), timed=True)
    encoder.encode(clip(1, 16, 16)[0])
    assert encoder.take_seconds().keys() == {"load", "intra", "deblock", "filter", "entropy"}
    workspace = weakref.ref(encoder.frame_coder.workspace)
    gc.disable()
    try:
        del encoder
        assert workspace() is None
    finally:
        gc.enable()
