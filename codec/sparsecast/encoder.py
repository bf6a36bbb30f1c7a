"""Frames to packets."""

import logging
import math
from typing import Any

from sparsecast_kernels import BackendError, select_backend
from sparsecast_kernels.colour import yuv_weights
from sparsecast_kernels.layout import SOLVERS, Plan, cropped

from .dictionary import Dictionary, DictionarySource
from .frame import Frame, Look, colour_pixels
from .packet import MAX_LAYERS, ChainState, Header, Packet, SequenceHeader
from .pipeline import Pipeline, Probe, Reference
from .presets import BARE, PRESETS, Role, make_plan, role_of
from .rate import SAVING_SECONDS, Allowance, RateControl, fit
from .settings import bit_rate, choice, number, whole

DEFAULT_QP = 27
_LONGEST_TIMESTAMP = 8  # bytes

logger = logging.getLogger("sparsecast")


def _ignore(stage: str) -> None:
    pass


class Encoder:
    """Codes one stream: a packet for each frame, with no delay. Use it from one thread at a time.

    Args:
        qp: Quality from 0 (best) to 51, on x264's scale; 27 unless `bitrate` is given.
        bitrate: Bits per second to aim at. With `qp` too it is a ceiling: the stream keeps
            that qp while it needs fewer bits.
        fps: The frame rate that `bitrate` is spread over.
        max_frame_bytes: No packet is larger.
        preset: "fast", "realtime" or "quality".
        solver: "omp" or "mpgbp".
        dictionary: A shipped name, a path or a Dictionary.
        keyint: Frames from one key frame to the next; 0 for only the first.
        backend: "auto", "cpu", "cuda" or "reference".
        threads: CPU threads. The bytes do not depend on it.
        layers: Temporal layers, 1 to 3. Each one dropped from the top halves the frame rate.

    Raises:
        ValueError: An argument is out of range, or the dictionary cannot be read.
        BackendError: The backend cannot run here.
    """

    def __init__(
        self,
        qp: float | None = None,
        *,
        bitrate: float | str | None = None,
        fps: float = 30,
        max_frame_bytes: int | None = None,
        preset: str = "realtime",
        solver: str = "omp",
        dictionary: DictionarySource = "default",
        keyint: int = 0,
        backend: str = "auto",
        threads: int = 1,
        layers: int = 1,
    ) -> None:
        self.qp, self._fps = qp, number("fps", fps, 0.01, 1000)
        self._rate: RateControl | None = None
        self.bitrate = bitrate
        self._cap = (
            math.inf if max_frame_bytes is None else whole("max_frame_bytes", max_frame_bytes, 1)
        )
        self._preset = PRESETS[choice("preset", preset, PRESETS)]
        self._solver = choice("solver", solver, SOLVERS)
        self._keyint = whole("keyint", keyint, 0)
        self._layers = whole("layers", layers, 1, MAX_LAYERS)
        self.dictionary = Dictionary.load(dictionary)
        self._backend, self._threads = select_backend(backend, threads), threads
        self._pipeline: Pipeline | None = None
        self._index = 0  # frames since the key frame
        self._strain = 0.0  # the qp that the cap added to the last predicted frame
        self._packet: Packet
        self._chain = ChainState()
        self._probe: Probe = _ignore
        self._key_soon = False  # lets rate control save up for a key frame that will be asked for

    @property
    def qp(self) -> float | None:
        """`qp`, `bitrate` and `fps` can be changed between frames, without a key frame."""
        return self._qp

    @qp.setter
    def qp(self, value: float | None) -> None:
        self._qp = None if value is None else number("qp", value, 0, 51)

    @property
    def bitrate(self) -> float | None:
        return self._bitrate

    @bitrate.setter
    def bitrate(self, value: float | str | None) -> None:
        self._bitrate = None if value is None else bit_rate("bitrate", value)
        if self._bitrate is None:
            self._rate = None
        elif self._rate:
            self._rate.retarget(self._bitrate, self._fps)
        else:
            self._rate = RateControl(self._bitrate, self._fps)

    @property
    def fps(self) -> float:
        return self._fps

    @fps.setter
    def fps(self, value: float) -> None:
        self._fps = number("fps", value, 0.01, 1000)
        self.bitrate = self._bitrate

    @property
    def backend(self) -> str:
        """The backend in use: "cpu", "cuda" or "reference"."""
        return self._backend.name

    def _started(self) -> Pipeline:
        if not self._pipeline:
            raise ValueError("no frame has been encoded yet")
        return self._pipeline

    def reconstruction(self) -> Frame:
        """The last frame as every decoder shows it."""
        pipeline = self._started()
        sequence, planes = pipeline.sequence, pipeline.workspace.planes(pipeline.picture)
        return Frame.from_planes(
            *cropped(planes, sequence.width, sequence.height), look=sequence.look
        )

    def encode(self, frame: Frame | Any, key: bool = False) -> Packet:
        """Codes a Frame, or an RGB, RGBA or grey uint8 array, which may be on the GPU.

        A change of size or look starts with a key frame, as does `key=True`.

        Raises:
            ValueError: No frame of this size fits `max_frame_bytes`.
        """
        try:
            return self._encode(frame, key)
        except BackendError as error:
            if self._backend.name != "cuda":
                raise
            logger.warning("the GPU failed, so this stream moves to the CPU: %s", error)
            self._backend, self._pipeline = select_backend("cpu", self._threads), None
            return self._encode(frame, key)

    def _encode(self, frame: Frame | Any, key: bool) -> Packet:
        pipeline, timestamp = self._load(frame)
        fresh = pipeline is not self._pipeline
        index = 0 if key or fresh or self._index == self._keyint else self._index
        role = role_of(index, self._layers, opening=fresh)
        reference = (
            pipeline.reference_for(role.layer) if index else Reference(0, ChainState(), None)
        )
        elapsed = (
            None if timestamp is None else round(timestamp * 1e6) - reference.chain.microseconds
        )
        header = Header(index % 256, role.layer, index - reference.number, 0, elapsed, None)
        self._pipeline, self._index = pipeline, 0  # an interrupted frame is followed by a key frame
        pipeline.start_frame()
        self._probe("load")
        header = header if index else header._replace(sequence=pipeline.sequence)
        self._code_within_limits(header, role, reference, self._allowance(pipeline.sequence, index))
        pipeline.keep(role.layer, index, self._chain)
        self._index = index + 1 if index + 1 != self._keyint else 0
        return self._packet

    def _load(self, frame: Frame | Any) -> tuple[Pipeline, float | None]:
        if hasattr(frame, "__cuda_array_interface__"):
            from sparsecast_kernels.cuda.memory import device_array

            frame = device_array(frame, to_host=self._backend.name != "cuda")
        if hasattr(frame, "__cuda_array_interface__"):
            pixels, look = colour_pixels(frame), Look()
            pipeline = self._pipeline_for(pixels.shape[1], pixels.shape[0], look)
            pipeline.workspace.load_pixels(yuv_weights(look.matrix, look.full_range, False), pixels)
            return pipeline, None
        if not isinstance(frame, Frame):
            frame = Frame.from_rgb(frame)
        pipeline = self._pipeline_for(frame.width, frame.height, frame.look)
        pipeline.workspace.load(frame.planes)
        return pipeline, frame.timestamp

    def _pipeline_for(self, width: int, height: int, look: Look) -> Pipeline:
        if self._pipeline:
            sequence = self._pipeline.sequence
            if (sequence.width, sequence.height, sequence.look) == (width, height, look):
                return self._pipeline
        pipeline = Pipeline(self._backend, self.dictionary, width, height, look)
        if self._cap < math.inf and self._cap < (least := _smallest_cap(pipeline)):
            raise ValueError(
                f"max_frame_bytes is too small for frames of this size; "
                f"the smallest that works is {least}"
            )
        return pipeline

    def _code_within_limits(
        self, header: Header, role: Role, reference: Reference, allowance: Allowance
    ) -> None:
        pipeline, searched = self._started(), False

        def code(code_and_plan: tuple[int, Plan], search: bool, settles: int) -> int:
            step_code, plan = code_and_plan
            slices = pipeline.code(plan, reference.picture, search, settles, self._probe)
            final = header._replace(step_code=step_code)
            data, self._chain = final.pack(slices, reference.chain)
            self._packet = Packet(data, final)
            return len(data)

        def code_at(qp: float) -> int:
            nonlocal searched
            search, searched = not searched, True
            plan = make_plan(self._preset, self._solver, qp, role)
            return code(plan, search, max(self._preset.settles, 0 if search else 2))

        qp = fit(code_at, allowance, allowance.qp + (0 if role.key else self._strain))
        if qp is None and len(self._packet) > self._cap:
            pipeline.workspace.forget_motion()
            code((0, BARE[role.key]), False, 0)
        qp = allowance.qp + 24 if qp is None else qp
        if self._rate:
            self._rate.record(len(self._packet), allowance.qp, qp, role.key)
        elif not role.key:
            self._strain = max(qp - allowance.qp, 0)

    def _allowance(self, sequence: SequenceHeader, index: int) -> Allowance:
        if not self._rate:
            qp = DEFAULT_QP if self._qp is None else self._qp
            return Allowance(qp, self._cap, qp)
        self._strain = 0
        spaced = self._keyint >= 3 * SAVING_SECONDS * self._fps
        soon = self._key_soon or (spaced and self._keyint - index <= SAVING_SECONDS * self._fps)
        allowance = self._rate.allow(
            sequence.width * sequence.height, self._qp or 0, not index, soon
        )
        return allowance._replace(cap=min(allowance.cap, self._cap))


def _smallest_cap(pipeline: Pipeline) -> int:
    """The larger of a flat key frame and a frozen predicted one, whatever their timestamps."""
    sizes = []
    pipeline.workspace.load(pipeline.workspace.planes(blank := pipeline.workspace.new_picture()))
    pipeline.start_frame()
    for key in (True, False):
        header = Header(0, 0, int(not key), 0, None, pipeline.sequence if key else None)
        sizes.append(
            len(header.pack(pipeline.code(BARE[key], blank, False, 0, _ignore), ChainState())[0])
        )
    return max(sizes) + _LONGEST_TIMESTAMP
