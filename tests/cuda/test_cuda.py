"""The CUDA backend's host code. Its kernels also run every test in kernels/test_twins.py."""

import gc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sparsecast
from sparsecast import BackendError, Decoder, Encoder, Frame, omp, training
from sparsecast.encoding.config import EncoderConfig
from sparsecast.encoding.pipeline import Pipeline
from sparsecast.encoding.stream_encoder import StreamEncoder
from sparsecast_client import publish, watch
from sparsecast_kernels import gpu
from sparsecast_kernels.cpu_stages import CpuStages
from sparsecast_tools.bench import codec, streams
from tests.conftest import HAS_GPU
from tests.cuda import mock_driver
from tests.cuda.mock_driver import state
from tests.support import GradTensor, clip, packets_of, same

pytestmark = pytest.mark.cuda
emulated = pytest.mark.skipif(HAS_GPU, reason="this test drives the mock driver")
SIGNALS = np.random.default_rng(0).standard_normal((9, 6), np.float32)


@pytest.fixture
def cupy(cuda):
    import cupy

    return cupy


@pytest.fixture
def fail(cuda):
    """Makes the first device fail for good."""
    return lambda: state.sticky.update({0: mock_driver.LAUNCH_FAILURE})


class OnlyDlpack:
    def __init__(self, array):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__


class OnlyArrayInterface:
    def __init__(self, array):
        self.array, self.__cuda_array_interface__ = array, array.__cuda_array_interface__


@pytest.mark.parametrize("wrap", [lambda array: array, OnlyDlpack, OnlyArrayInterface])
@pytest.mark.parametrize("backend", ["cuda", "cpu"])
def test_arrays_on_the_gpu_are_taken_as_they_are(cupy, wrap, backend):
    pixels = [frame.to_rgb() for frame in clip(2, 35, 21)]
    given = [wrap(cupy.asarray(array)) for array in pixels]
    assert packets_of(given, backend=backend) == packets_of(pixels, backend="cpu")
    assert same(Frame.from_bgr(given[0]), Frame.from_bgr(pixels[0]))
    with pytest.raises(TypeError, match="uint8"):
        Encoder(backend=backend).encode(wrap(cupy.asarray(SIGNALS)))


def test_dlpack_arrays_on_the_cpu_are_taken_too():
    pixels = clip(1)[0].to_rgb()
    assert packets_of([OnlyDlpack(pixels)]) == packets_of([pixels])
    assert np.array_equal(omp(OnlyDlpack(SIGNALS), SIGNALS, 1)[0].ravel(), np.arange(9))


def test_grey_and_strided_arrays_need_no_copy(cupy):
    pixels = clip(1, 35, 21)[0].to_rgb()
    channels_first = cupy.asarray(np.ascontiguousarray(pixels.transpose(2, 0, 1)))
    views = (
        channels_first.transpose(1, 2, 0),
        channels_first[1],
        cupy.asarray(pixels)[::-1, :, ::-1],
    )
    expected = pixels, pixels[..., 1], pixels[::-1, :, ::-1]
    assert packets_of(views, backend="cuda") == packets_of(expected, backend="cpu")


def test_signals_on_the_gpu_are_solved_there(cupy, monkeypatch):
    if not HAS_GPU:  # CuPy's own kernels do not run on the emulator
        monkeypatch.setattr(sparsecast.solvers, "_is_bounded", lambda values: True)
    on_gpu = omp(OnlyDlpack(cupy.asarray(SIGNALS)), cupy.asarray(SIGNALS[:7]), 3, backend="cuda")
    assert all(map(np.array_equal, on_gpu, omp(SIGNALS, SIGNALS[:7], 3, backend="cpu")))


def test_publishers_and_the_service_take_gpu_arrays(cupy, mounted):
    app = mounted(backend="cpu")
    pixels = cupy.asarray(np.full((32, 48, 3), (200, 30, 30), np.uint8))
    app.service.push("pushed", OnlyDlpack(pixels))
    with publish(f"{app.base}/streams/sent") as stream:
        stream.send(pixels)
        for name in ("pushed", "sent"):
            with watch(f"{app.base}/streams/{name}") as frames:
                assert np.allclose(next(iter(frames)).to_rgb(), (200, 30, 30), atol=5)


@emulated
def test_an_array_that_is_still_being_made_is_waited_for(cupy):
    pixels = clip(1)[0].to_rgb()
    with cupy.cuda.Stream(non_blocking=True):
        late = cupy.asarray(pixels)
        assert packets_of([late], backend="cuda") == packets_of([pixels], backend="cpu")


@emulated
def test_a_predicted_frame_is_two_graphs_and_its_planes_are_all_that_is_copied(cuda):
    encoder = Encoder(backend="cuda")
    for frame in clip(10):
        state.log.clear()
        encoder.encode(frame)
    assert [call for call, _ in state.log] == ["copy"] * 3 + ["launch", "wait"] * 2


@emulated
def test_without_graphs_the_kernels_are_launched_one_by_one(cuda, monkeypatch, caplog):
    monkeypatch.setattr(state, "refused", {"cuGraphInstantiate"})
    assert packets_of(clip(4), backend="cuda") == packets_of(clip(4), backend="cpu")
    assert caplog.text.count("one by one") == 1


@pytest.mark.parametrize("options", [{"keyint": 3}, {"layers": 3}, {"bitrate": 80_000}])
def test_frames_at_hand_give_the_same_packets(cuda, options):
    frames = clip(4) + clip(2, seed=1) + clip(2, 40, 40)
    pipeline = Pipeline(StreamEncoder(EncoderConfig.checked(backend="cuda", **options)))
    ready = [
        pair for index, frame in enumerate(frames) for pair in pipeline.push(frame, None, index)
    ]
    packets, tags = zip(*ready, *pipeline.flush(), strict=True)
    assert list(map(bytes, packets)) == packets_of(frames, backend="cpu", **options)
    assert tags == tuple(range(len(frames)))


@emulated
def test_uploads_and_entropy_coding_run_beside_the_kernels(cuda, monkeypatch):
    def logged(*arguments):
        state.log.append(("entropy", None))
        return write(*arguments)

    write = CpuStages.written
    monkeypatch.setattr(CpuStages, "written", logged)
    pipeline = Pipeline(StreamEncoder(EncoderConfig.checked(backend="cuda")))
    for frame in clip(6):
        state.log.clear()
        pipeline.push(frame, None, None)
    calls, streams_used = zip(*state.log, strict=True)
    assert calls[:2] == calls[-2:] == ("launch", "wait")
    assert calls[2:-2] == ("launch", "copy", "copy", "copy", "entropy", "wait")
    assert streams_used[2] != streams_used[3]


def test_a_file_is_the_same_from_either_backend(cuda, tmp_path):
    for backend in ("cuda", "cpu"):
        with sparsecast.open(tmp_path / f"{backend}.spc", "w", backend=backend) as writer:
            for frame in clip(4):
                writer.write(frame)
    assert (tmp_path / "cuda.spc").read_bytes() == (tmp_path / "cpu.spc").read_bytes()


def test_streams_run_side_by_side_and_share_one_copy_of_a_dictionary(cuda):
    clips = [clip(3, seed=seed) for seed in range(3)]
    encoders = [Encoder(backend="cuda") for _ in clips]
    with ThreadPoolExecutor(3) as pool:
        made = pool.map(lambda one, frames: list(map(one.encode, frames)), encoders, clips)
    for packets, frames in zip(made, clips, strict=True):
        assert list(map(bytes, packets)) == packets_of(frames, backend="cpu")
    workspaces = [encoder._stream.frame_coder.workspace for encoder in encoders]
    assert len({workspace._fc.grams for workspace in workspaces}) == 1
    assert len({workspace._stream.ptr for workspace in workspaces}) == 3


@emulated
def test_an_encoder_stays_on_the_device_that_it_was_made_on(cupy):
    pixels = [frame.to_rgb() for frame in clip(3)]
    first = Encoder(backend="cuda")
    with cupy.cuda.Device(1):
        second = Encoder(backend="cuda")
        given = [pixels[0], cupy.asarray(pixels[1])]
    given.append(cupy.asarray(pixels[2]))
    for encoder in (first, second):
        assert [bytes(encoder.encode(each)) for each in given] == packets_of(pixels, backend="cpu")
        assert encoder.backend == "cuda"
    assert cupy.cuda.runtime.getDevice() == 0


@emulated
def test_no_context_is_created_on_a_device_that_is_only_gone_back_to(cupy, monkeypatch):
    from sparsecast_kernels.cuda.device import current_device

    frames = clip(2)
    with cupy.cuda.Device(1):
        encoder = Encoder(backend="cuda")
    monkeypatch.setattr(mock_driver.state, "contexts", {1})

    def on_a_new_thread():
        return [bytes(encoder.encode(frame)) for frame in frames], current_device()

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(on_a_new_thread).result() == (packets_of(frames), 0)
    assert mock_driver.state.contexts == {1}


@emulated
def test_tensors_that_require_grad_are_taken_on_a_gpu(cupy):
    pixels = clip(1)[0].to_rgb()
    tensor = GradTensor(cupy.asarray(pixels))
    assert [bytes(Encoder(backend="cuda").encode(tensor))] == packets_of([pixels])
    signals, atoms = np.float32([[0, 2, 0]]), np.eye(3, dtype=np.float32)
    tensors = [GradTensor(cupy.asarray(each)) for each in (signals, atoms)]
    assert [each.tolist() for each in omp(*tensors, 1, "cuda")] == [[[1]], [[2]]]


@emulated
def test_a_hundred_encoders_leave_no_memory_or_handles(cuda):
    def held():
        kinds = mock_driver.DEVICE, mock_driver.HOST
        return [*map(mock_driver.allocated, kinds), mock_driver.open_handles()]

    frames = clip(3, 16, 16)
    packets_of(frames, backend="cuda")
    gc.collect()
    before = held()
    gc.disable()  # memory must not wait for the collector
    try:
        for _ in range(100):
            packets_of(frames, backend="cuda")
        assert held() == before
    finally:
        gc.enable()


@emulated
def test_after_a_sticky_error_everything_moves_to_the_cpu(fail, caplog):
    frames, encoder, decoder = clip(4), Encoder(), Decoder()
    packets = [encoder.encode(frame) for frame in frames[:2]]
    fail()
    packets += [encoder.encode(frame) for frame in frames[2:]]
    assert [packet.key for packet in packets] == [True, False, True, False]
    assert same(list(map(decoder.decode, packets))[-1], encoder.reconstruction())
    assert (encoder.backend, Encoder().backend) == ("cpu", "cpu")
    assert "cudaErrorLaunchFailure" in caplog.text
    with pytest.raises(BackendError, match="the GPU has failed"):
        Encoder(backend="cuda")


@emulated
def test_the_solvers_survive_a_sticky_error(fail):
    fail()
    assert np.array_equal(omp(SIGNALS, SIGNALS, 1)[0].ravel(), np.arange(9))
    assert "the GPU has failed" in gpu.obstacle()


@emulated
def test_a_frame_on_a_failed_gpu_is_refused_and_the_next_is_coded(cupy, fail):
    pixels, encoder = clip(1)[0].to_rgb(), Encoder()
    lost = cupy.asarray(pixels)
    encoder.encode(lost)
    fail()
    with pytest.raises(BackendError, match="in the memory of a GPU that has failed"):
        encoder.encode(lost)
    assert encoder.encode(pixels).key


@emulated
def test_a_full_gpu_sends_only_that_stream_to_the_cpu(cuda, monkeypatch):
    encoder = Encoder()
    monkeypatch.setattr(state, "memory_limit", 0)
    encoder.encode(clip(1)[0])
    assert (encoder.backend, gpu.obstacle()) == ("cpu", None)


@emulated
def test_stage_times_come_from_events_and_not_from_when_the_host_waits(cuda):
    encoder = StreamEncoder(EncoderConfig.checked(backend="cuda"), timed=True)
    gc.collect()  # or an earlier test's encoder may wait for its stream in the midst of this one
    for frame in clip(10):
        state.calls.clear()
        encoder.encode(frame)
        seconds = encoder.take_seconds()
    stages = "load", "search", "settle", "inter", "intra", "deblock", "filter", "entropy"
    assert {stage for stage in seconds if seconds[stage] > 0} == set(stages)
    assert state.calls["cudaEventElapsedTime"] >= len(stages)
    assert state.calls["cudaStreamSynchronize"] == state.calls["cudaGraphLaunch"] == 2


def test_training_and_bench_run_on_it(cuda):
    excerpts = [clip(2, 32, 16)]
    trained = [
        training.train(excerpts, rounds=1, steps=1, backend=name).id for name in ("cuda", "cpu")
    ]
    assert trained[0] == trained[1]
    footage = codec.Clip(excerpts[0], 30)
    assert codec.profile(footage, backend="cuda")["intra_ms"] > 0
    assert streams.total_rate(footage, 2, backend="cuda")["total_fps"] > 0
