"""Takes each frame through GOP structure, rate control, the cost model and the frame coder."""

import logging
import math
from typing import Any, NamedTuple

from sparsecast_kernels import BackendError, select_backend
from sparsecast_kernels.layout import Array

from ..frame import Frame
from ..packet import Packet
from .adaptive_quant import AdaptiveQuantiser
from .config import DEFAULT_QP, EncoderConfig, RateTarget
from .cost_model import frame_params
from .focus import Boxes, checked_boxes, focused_blocks
from .frame_coder import CodedFrame, FrameCoder, Probe, no_probe
from .gop import GopPosition, GopStructure
from .motion_hints import MotionHistory, find_shifts
from .rate_control import RateControl
from .scene_change import ChangeDetector
from .size_cap import HIGHEST_QP, FrameBudget, fit_to_cap
from .source import SourcePicture

_RECODE_MERGE_PASSES = 2  # at a higher qp the vectors that were found are too costly
_CHANGE_QP_OFFSET = -2  # all that follows a cut or a scroll is predicted from this one frame

logger = logging.getLogger("sparsecast")


class _Plan(NamedTuple):
    """What stays the same while a frame is coded at one qp after another."""

    position: GopPosition
    qp_offset: float
    has_step_offsets: bool
    shifts: tuple[tuple[int, int], ...]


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
        self._quantiser: AdaptiveQuantiser
        self._motion: MotionHistory
        self._changes: ChangeDetector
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

    def encode(
        self,
        frame: Frame | Any,
        key: bool = False,
        time: float | None = None,
        focus: Boxes | None = None,
    ) -> Packet:
        """`time` is in seconds on any clock. With it, key frames come at regular times."""
        boxes = checked_boxes(focus)
        if boxes and self.config.version == 1:
            raise ValueError("focus needs format version 2, and this encoder writes version 1")
        try:
            return self._encode(frame, key, time, boxes)
        except BackendError as error:
            if self.backend.name != "cuda":
                raise
            logger.warning("the GPU failed, so this stream moves to the CPU: %s", error)
            self.backend = select_backend("cpu", self.config.threads)
            self._frame_coder = None
            return self._encode(frame, key, time, boxes)

    def _encode(
        self, frame: Frame | Any, key: bool, time: float | None, boxes: list[Array]
    ) -> Packet:
        source = SourcePicture.of(frame, on_gpu=self.backend.name == "cuda")
        focus = focused_blocks(boxes, source.width, source.height) if boxes else None
        coder = self._coder_for(source)
        source.load_into(coder.workspace)
        if coder is not self._frame_coder:
            self._start(coder)
            key = True
        position = self._gop.begin(key, time, self._target.fps)
        plan = self._plan(position, source.timestamp, focus, changed=False)
        self._probe("load")

        budget = self._budget(position, source.width * source.height)
        # Under a cap alone, one predicted frame needs much the same offset as the last.
        qp = budget.qp + (0 if position.key else self._cap_qp_offset)
        coded = self._code(plan, qp, search=True)
        cut = False
        if self._has_changed(position):
            plan = self._plan(position.promoted(), source.timestamp, focus, changed=True)
            coded = self._code(plan, qp, search=True)
            cut = self._changes.is_cut(coder.workspace.stats())
            budget = self._change_budget(budget, len(coded.packet), cut)
        coded, qp = self._fit(plan, budget, coded, qp)

        if not position.key:
            self._cap_qp_offset = 0 if self._rate_control else max(qp - budget.qp, 0)
        self._learn(plan.position, len(coded.packet), qp, cut)
        coder.keep(coded)
        self._gop.end(plan.position)
        return coded.packet

    def _coder_for(self, source: SourcePicture) -> FrameCoder:
        size = source.width, source.height
        if self._frame_coder:
            sequence = self._frame_coder.sequence
            if (sequence.width, sequence.height) == size and sequence.look == source.look:
                return self._frame_coder
        config = self.config
        coder = FrameCoder(self.backend, config.dictionary, size, source.look, config.version)
        cap = config.max_frame_bytes
        if cap < math.inf and cap < (smallest := coder.smallest_cap()):
            raise ValueError(
                "max_frame_bytes is too small for frames of this size; "
                f"the smallest that works is {smallest}"
            )
        return coder

    def _start(self, coder: FrameCoder) -> None:
        self._frame_coder = coder
        self._quantiser = AdaptiveQuantiser(coder.sequence.geometry)
        self._motion = MotionHistory(coder.sequence.geometry)
        self._changes = ChangeDetector()

    def _plan(
        self, position: GopPosition, timestamp: float | None, focus: Array | None, changed: bool
    ) -> _Plan:
        coder = self.frame_coder
        coder.begin(position.number, position.layer, timestamp)
        offsets = self._quantiser.offsets(position, changed, focus)
        coder.workspace.load_hints(self._motion.predict(coder.distance), offsets.steps)
        shifts = find_shifts(*coder.luma_planes()) if changed else ()
        qp_offset = offsets.frame + _CHANGE_QP_OFFSET * changed
        return _Plan(position, qp_offset, offsets.steps is not None, shifts)

    def _budget(self, position: GopPosition, pixels: int) -> FrameBudget:
        cap = self.config.max_frame_bytes
        if not self._rate_control:
            qp = DEFAULT_QP if self._target.qp is None else self._target.qp
            return FrameBudget(qp, cap, qp)
        budget = self._rate_control.budget(position, pixels, self._target.qp or 0)
        return budget._replace(cap=min(budget.cap, cap))

    def _change_budget(self, usual: FrameBudget, size: int, cut: bool) -> FrameBudget:
        if not self._rate_control:
            return usual
        coder = self.frame_coder
        if cut and self._changes.is_sudden(coder.workspace.stats(), coder.distance):
            budget = self._rate_control.cut_budget(size, usual.qp, self._target.qp or 0)
        else:
            budget = usual._replace(cap=self._rate_control.burst_cap())
        return budget._replace(cap=min(budget.cap, self.config.max_frame_bytes))

    def _code(self, plan: _Plan, qp: float, search: bool) -> CodedFrame:
        preset = self.config.preset
        position = plan.position
        qp += plan.qp_offset
        params = frame_params(preset, self.config.solver, qp, position.key, position.tier)
        params = params._replace(
            layer=position.layer, has_step_offsets=plan.has_step_offsets, shifts=plan.shifts
        )
        passes = max(preset.merge_passes, 0 if search else _RECODE_MERGE_PASSES)
        return self.frame_coder.code(params, search, passes, preset.superblocks, self._probe)

    def _has_changed(self, position: GopPosition) -> bool:
        """A changed frame moves to the base layer, which format 1's distances do not allow."""
        if position.key or (position.layer and self.config.version == 1):
            return False
        coder = self.frame_coder
        return self._changes.has_changed(coder.workspace.stats(), coder.distance)

    def _fit(
        self, plan: _Plan, budget: FrameBudget, coded: CodedFrame, qp: float
    ) -> tuple[CodedFrame, float]:
        """Takes the frame as coded at `qp`. Returns it within the budget, with its qp."""

        def size_at(other_qp: float) -> int:
            nonlocal coded
            coded = self._code(plan, other_qp, search=False)
            return len(coded.packet)

        fitting_qp = fit_to_cap(size_at, budget, qp, len(coded.packet))
        if fitting_qp is not None:
            return coded, fitting_qp
        if len(coded.packet) > self.config.max_frame_bytes:
            coded = self.frame_coder.code_empty()
        return coded, HIGHEST_QP

    def _learn(self, position: GopPosition, size: int, qp: float, cut: bool) -> None:
        coder = self.frame_coder
        stats = coder.workspace.stats()
        vectors = coder.workspace.vectors()
        if self._rate_control:
            self._rate_control.update(position, size, qp, cut)
        if not position.layer:
            self._changes.update(stats, coder.distance)
            self._quantiser.update(stats, vectors, coder.distance, cut)
        self._motion.update(vectors, coder.distance)
