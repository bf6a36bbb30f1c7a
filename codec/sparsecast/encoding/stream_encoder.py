"""Takes each frame through GOP structure, rate control, the cost model and the frame coder."""

import logging
import math
from typing import Any

from sparsecast_kernels import BackendError, select_backend
from sparsecast_kernels.formats import NEWEST

from ..frame import Frame
from ..packet import Packet
from .config import DEFAULT_QP, EncoderConfig, RateTarget
from .cost_model import frame_params
from .frame_coder import CodedFrame, FrameCoder, Probe, no_probe
from .gop import FrameType, GopPosition, GopStructure
from .rate_control import RateControl
from .size_cap import FrameBudget, fit_to_cap
from .source import SourcePicture

_RECODE_MERGE_PASSES = 2  # at a higher qp the vectors that were found are too costly
_EMPTY_FRAME_QP_OFFSET = 24  # what a frame that fitted at no qp counts as

logger = logging.getLogger("sparsecast")


class StreamEncoder:
    """What `Encoder`, files, live streams, training and benchmarks all encode with."""

    def __init__(self, config: EncoderConfig, probe: Probe = no_probe) -> None:
        self.config = config
        self.backend = select_backend(config.backend, config.threads)
        self._probe = probe
        self._gop = GopStructure(config.layers, config.keyint)
        self._rate_control: RateControl | None = None
        self._frame_coder: FrameCoder | None = None
        self._cap_qp_offset = 0.0  # what the cap added to the last predicted frame
        self.retarget(config.target)

    @property
    def target(self) -> RateTarget:
        return self._target

    @property
    def frame_coder(self) -> FrameCoder:
        if not self._frame_coder:
            raise ValueError("no frame has been encoded yet")
        return self._frame_coder

    def retarget(self, target: RateTarget) -> None:
        self._target = target
        if target.bitrate is None:
            self._rate_control = None
        elif self._rate_control:
            self._rate_control.retarget(target.bitrate, target.fps)
        else:
            self._rate_control = RateControl(target.bitrate, target.fps)

    def encode(self, frame: Frame | Any, key: bool = False, time: float | None = None) -> Packet:
        """`time` is in seconds on any clock. With it, key frames come at regular times."""
        try:
            return self._encode(frame, key, time)
        except BackendError as error:
            if self.backend.name != "cuda":
                raise
            logger.warning("the GPU failed, so this stream moves to the CPU: %s", error)
            self.backend = select_backend("cpu", self.config.threads)
            self._frame_coder = None
            return self._encode(frame, key, time)

    def _encode(self, frame: Frame | Any, key: bool, time: float | None) -> Packet:
        source = SourcePicture.of(frame, on_gpu=self.backend.name == "cuda")
        coder = self._coder_for(source)
        source.load_into(coder.workspace)
        first = coder is not self._frame_coder
        self._frame_coder = coder
        position = self._gop.begin(first, key, time, self._target.fps)
        coder.begin(position.number, position.type.layer, source.timestamp)
        self._probe("load")

        budget = self._budget(position, source.width * source.height)
        coded, qp = self._code_within(budget, position.type)
        if self._rate_control:
            self._rate_control.update(len(coded.packet), budget.qp, qp, position.type.key)
            self._cap_qp_offset = 0.0
        elif not position.type.key:
            self._cap_qp_offset = max(qp - budget.qp, 0)
        coder.keep(coded)
        self._gop.end(position)
        return coded.packet

    def _coder_for(self, source: SourcePicture) -> FrameCoder:
        size = source.width, source.height
        if self._frame_coder:
            sequence = self._frame_coder.sequence
            if (sequence.width, sequence.height) == size and sequence.look == source.look:
                return self._frame_coder
        coder = FrameCoder(self.backend, self.config.dictionary, size, source.look, NEWEST)
        cap = self.config.max_frame_bytes
        if cap < math.inf and cap < (smallest := coder.smallest_cap()):
            raise ValueError(
                "max_frame_bytes is too small for frames of this size; "
                f"the smallest that works is {smallest}"
            )
        return coder

    def _budget(self, position: GopPosition, pixels: int) -> FrameBudget:
        cap = self.config.max_frame_bytes
        if not self._rate_control:
            qp = DEFAULT_QP if self._target.qp is None else self._target.qp
            return FrameBudget(qp, cap, qp)
        budget = self._rate_control.budget(position, pixels, self._target.qp or 0)
        return budget._replace(cap=min(budget.cap, cap))

    def _code_within(self, budget: FrameBudget, frame_type: FrameType) -> tuple[CodedFrame, float]:
        """The frame, and the qp that it has."""
        preset = self.config.preset
        attempts: list[CodedFrame] = []

        def size_at(qp: float) -> int:
            params = frame_params(preset, self.config.solver, qp, frame_type)
            passes = max(preset.merge_passes, _RECODE_MERGE_PASSES if attempts else 0)
            attempts.append(self.frame_coder.code(params, not attempts, passes, self._probe))
            return len(attempts[-1].packet)

        # Under a cap alone, one predicted frame needs much the same offset as the last.
        carried = 0 if frame_type.key or self._rate_control else self._cap_qp_offset
        qp = fit_to_cap(size_at, budget, budget.qp + carried)
        if qp is not None:
            return attempts[-1], qp
        too_large = len(attempts[-1].packet) > self.config.max_frame_bytes
        coded = self.frame_coder.code_empty() if too_large else attempts[-1]
        return coded, budget.qp + _EMPTY_FRAME_QP_OFFSET
