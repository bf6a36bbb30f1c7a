"""Takes each frame through GOP structure, rate control, the cost model and the frame coder."""

import logging
import math
from dataclasses import replace
from typing import Any

from sparsecast_kernels import Backend, BackendError, select_backend
from sparsecast_kernels.formats import Tool
from sparsecast_kernels.layout import Array, FrameParams

from ..attachments import DATA_KIND, unpack_focus
from ..frame import Frame
from ..packet import Packet, SideData, pack_side_data
from .adaptive_quant import AdaptiveQuantiser
from .coded_frame import CodedFrame
from .config import DEFAULT_QP, EncoderConfig, RateTarget
from .cost_model import frame_params
from .focus import Boxes, checked_boxes, focused_blocks
from .frame_coder import FrameCoder, Probe, no_probe
from .frame_fitter import FrameFitter
from .gop import TIERS, GopPosition, GopStructure
from .presets import Preset, for_new_picture
from .rate_control import RateControl
from .scene_change import ChangeDetector
from .scroll import find_shifts
from .size_model import FrameBudget, SizeModel
from .source import SourcePicture

_QP_FRACTIONS = 8  # finer than the steps, and coarse enough for frames to share their parameters
_SAFE_GROWTH = (
    3  # an upper tier's frame is seldom this much larger than the last, unless it changed
)
_CHANGE_QP_OFFSET = -2  # all that follows a cut or a scroll is predicted from this one frame

logger = logging.getLogger("sparsecast")


class StreamEncoder:
    """What `Encoder`, files, live streams, training and benchmarks all encode with."""

    def __init__(self, config: EncoderConfig, probe: Probe = no_probe, timed: bool = False) -> None:
        self.config = config
        self._preferred = select_backend(config.backend, config.threads)
        self.backend = self._preferred
        self._probe = probe
        self._timed = timed
        self._gop = GopStructure(config.layers, config.keyint)
        self._rate_control: RateControl | None = None
        self._frame_coder: FrameCoder | None = None
        self._sizes = dict.fromkeys(TIERS, math.inf)  # of each tier's last frame
        self._smallest_cap = 0
        self._cap = config.max_frame_bytes  # less the frame's side data
        self._has_left_data_out = False
        self._size_models: dict[bool, SizeModel]
        self._quantiser: AdaptiveQuantiser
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

    def retarget(self, target: RateTarget, burst_bytes: float = math.inf) -> None:
        """Under a bit rate, no frame aims at more than `burst_bytes`."""
        self._target = target
        if target.bitrate is None:
            self._rate_control = None
            return
        self._rate_control = self._rate_control or RateControl(target.bitrate, target.fps)
        self._rate_control.retarget(target.bitrate, target.fps)
        self._rate_control.burst_bytes = burst_bytes

    def set_effort(self, preset: Preset, threads: int) -> None:
        """From the next frame on. It needs no key frame."""
        self.config = replace(self.config, preset=preset, threads=threads)

    def take_seconds(self) -> dict[str, float]:
        """Of a `timed` encoder, each stage's since the last call. A GPU's are from CUDA events."""
        return self.frame_coder.workspace.take_seconds()

    def encode(
        self,
        frame: Frame | Any,
        key: bool = False,
        time: float | None = None,
        focus: Boxes | None = None,
    ) -> Packet:
        """`time` is in seconds on any clock. With it, key frames come at regular times."""
        return self.submit(frame, key, time, focus).packet

    def submit(
        self,
        frame: Frame | Any,
        key: bool = False,
        time: float | None = None,
        focus: Boxes | None = None,
        upcoming: Frame | None = None,
    ) -> CodedFrame:
        """Like `encode`. Unless its size matters, the frame's entropy coding may be left for later.

        A GPU fetches the `upcoming` frame meanwhile.
        """
        boxes = checked_boxes(focus)
        if boxes and Tool.STEP_OFFSETS not in self.config.tools:
            raise ValueError("focus needs format version 2, and this encoder writes version 1")
        try:
            return self._encode(self._source_of(frame), key, time, boxes, upcoming)
        except BackendError as error:
            if self.backend.name != "cuda":
                raise
            self._preferred = select_backend("cpu", self.config.threads)
            self._use(self._preferred)
            logger.warning("the GPU failed, so this stream moves to the CPU: %s", error)
        try:
            source = self._source_of(frame)
        except BackendError as error:
            raise BackendError(
                f"this frame was in the memory of a GPU that has failed ({error}); "
                "frames from the CPU's memory can still be encoded"
            ) from error
        return self._encode(source, key, time, boxes, upcoming)

    def _use(self, backend: Backend) -> None:
        self.backend = backend
        self._frame_coder = None

    def _source_of(self, frame: Frame | Any) -> SourcePicture:
        """Also moves to the backend that suits the frame's size."""
        source = SourcePicture.of(frame, self.backend)
        small = source.blocks < self._preferred.fewest_blocks
        if small == (self.backend is self._preferred):
            self._use(select_backend("cpu", self.config.threads) if small else self._preferred)
            source = SourcePicture.of(frame, self.backend)
        return source

    def _encode(
        self,
        source: SourcePicture,
        key: bool,
        time: float | None,
        boxes: list[Array],
        upcoming: Frame | None,
    ) -> CodedFrame:
        focus = self._focus_of(source, boxes)
        coder = self._coder_for(source)
        self._take_side_data(source, coder)
        coder.workspace.threads = self.config.threads
        source.load_into(coder.workspace)
        if upcoming:
            coder.workspace.preload(upcoming.planes)
        if coder is not self._frame_coder:
            self._start(coder)
            key = True
        position = self._gop.begin(key, time, self._target.fps)
        budget = self._budget(position, source.width * source.height)
        fitter = self._begin(position, source.timestamp, focus, budget.qp, changed=False)
        if self._is_size_in_doubt(position, budget):
            fitter.fit(budget.aim, budget.lowest_qp)
        fitter.code_inter()
        cut = False
        if self._has_changed(position):
            position = position.promoted()
            fitter = self._begin(position, source.timestamp, focus, budget.qp, changed=True)
            cut = self._changes.is_cut(fitter.survey(budget.qp))
            budget = self._change_budget(budget, fitter, cut)
            if budget.is_limited:
                fitter.fit(budget.aim, budget.lowest_qp)
            fitter.code_inter()
        coded = fitter.finish(budget)
        if budget.is_limited:
            if coded.size > self._cap:
                coded = coder.code_empty()
            self._learn_size(position, coded.size, fitter.qp, cut)
        if not position.layer:
            self._changes.update(coder.workspace, coder.distance)
            self._quantiser.update(position, coder.workspace, coder.distance, cut)
        coder.keep(coded)
        self._gop.end(position)
        return coded

    def _focus_of(self, source: SourcePicture, boxes: list[Array]) -> Array | None:
        """The blocks in the boxes, and in those that the frame came with."""
        if source.attachments.focus and Tool.STEP_OFFSETS in self.config.tools:
            boxes = boxes + unpack_focus(source.attachments.focus, source.width, source.height)
        return focused_blocks(boxes, source.width, source.height) if boxes else None

    def _take_side_data(self, source: SourcePicture, coder: FrameCoder) -> None:
        data = source.attachments.data
        if data and Tool.SIDE_DATA not in self.config.tools:
            if not self._has_left_data_out:
                logger.warning("format 1 carries no data, so its readers get the video alone")
            self._has_left_data_out = True
            data = b""
        coder.side_data = (SideData(DATA_KIND, data),) if data else ()
        size = len(pack_side_data(coder.side_data))
        self._cap = self.config.max_frame_bytes - size
        if self._cap < self._smallest_cap:
            raise ValueError(
                f"max_frame_bytes leaves no room for a picture beside {size} bytes of data"
            )

    def _coder_for(self, source: SourcePicture) -> FrameCoder:
        size = source.width, source.height
        if self._frame_coder:
            sequence = self._frame_coder.sequence
            if (sequence.width, sequence.height) == size and sequence.look == source.look:
                return self._frame_coder
        config = self.config
        coder = FrameCoder(self.backend, config.dictionary, size, source.look, config.version)
        cap = config.max_frame_bytes
        smallest = coder.smallest_cap() if cap < math.inf else 0
        if cap < smallest:
            raise ValueError(
                "max_frame_bytes is too small for frames of this size; "
                f"the smallest that works is {smallest}"
            )
        self._smallest_cap = smallest
        return coder

    def _start(self, coder: FrameCoder) -> None:
        geometry = coder.sequence.geometry
        self._frame_coder = coder
        coder.probe = self._probe
        coder.timed = self._timed
        self._quantiser = AdaptiveQuantiser(geometry)
        self._changes = ChangeDetector(geometry.blocks)
        self._size_models = {key: SizeModel(geometry.blocks, key) for key in (False, True)}

    def _begin(
        self,
        position: GopPosition,
        timestamp: float | None,
        focus: Array | None,
        qp: float,
        changed: bool,
    ) -> FrameFitter:
        """Settles all that does not depend on the qp, and searches the frame's motion."""
        coder = self.frame_coder
        config = self.config
        coder.begin(position.number, position.layer, timestamp)
        offsets = self._quantiser.offsets(position, changed, focus)
        if offsets.steps is not None:
            coder.workspace.load_step_offsets(offsets.steps)
        shifts = find_shifts(*coder.luma_planes()) if changed else ()
        preset = for_new_picture(config.preset) if changed else config.preset
        qp_offset = offsets.frame + _CHANGE_QP_OFFSET * changed
        coder.end_stage("load")

        def params_at(qp: float) -> FrameParams:
            qp = round((qp + qp_offset) * _QP_FRACTIONS) / _QP_FRACTIONS
            params = frame_params(preset, config.solver, qp, position.key, position.tier)
            return params._replace(
                layer=position.layer, has_step_offsets=offsets.steps is not None, shifts=shifts
            )

        return FrameFitter(coder, config.preset, self._size_models[position.key], params_at, qp)

    def _budget(self, position: GopPosition, pixels: int) -> FrameBudget:
        if self._rate_control:
            budget = self._rate_control.budget(position, pixels, self._target.qp or 0)
        else:
            qp = DEFAULT_QP if self._target.qp is None else self._target.qp
            budget = FrameBudget(qp, math.inf, math.inf, qp)
        return budget.limited(math.inf, self._cap)

    def _change_budget(self, usual: FrameBudget, fitter: FrameFitter, cut: bool) -> FrameBudget:
        if not self._rate_control:
            return usual
        qp = usual.qp
        if cut and self._changes.is_sudden(fitter.survey(qp), self.frame_coder.distance):
            budget = self._rate_control.cut_budget(fitter.size_at(qp), qp, self._target.qp or 0)
        else:
            budget = self._rate_control.change_budget(qp)
        return budget.limited(math.inf, self._cap)

    def _is_size_in_doubt(self, position: GopPosition, budget: FrameBudget) -> bool:
        """The upper tiers' frames are small and alike, so most of them need no survey."""
        if not budget.is_limited:
            return False
        return not position.tier or _SAFE_GROWTH * self._sizes[position.tier] > budget.aim

    def _has_changed(self, position: GopPosition) -> bool:
        """A changed frame moves to the base layer, which format 1's distances do not allow."""
        if position.key or (position.layer and Tool.ANY_DISTANCE not in self.config.tools):
            return False
        coder = self.frame_coder
        return self._changes.has_changed(coder.workspace.inter_error(), coder.distance)

    def _learn_size(self, position: GopPosition, size: int, qp: float, cut: bool) -> None:
        self._sizes[position.tier] = size
        if self._rate_control:
            self._rate_control.update(position, size, qp, cut)
