"""Takes each frame through GOP structure to the frame driver."""

import logging
import math
from dataclasses import replace
from typing import Any

from sparsecast_kernels import Backend, BackendError, select_backend
from sparsecast_kernels.driver import RateControl, presets
from sparsecast_kernels.formats import Tool
from sparsecast_kernels.layout import Array
from sparsecast_kernels.records import Preset
from sparsecast_kernels.workspace import Probe

from ..attachments import DATA_KIND, unpack_focus
from ..frame import Frame
from ..packet import Packet, SideData, pack_side_data
from .coded_frame import CodedFrame
from .config import DEFAULT_QP, EncoderConfig, RateTarget
from .focus import Boxes, checked_boxes, focused_blocks
from .frame_coder import FrameCoder
from .gop import GopStructure
from .source import SourcePicture

logger = logging.getLogger("sparsecast")


def _preset_for(config: EncoderConfig) -> Preset:
    preset = presets()[config.preset]
    return preset.with_dct_only() if config.is_dct_only else preset


class StreamEncoder:
    """What `Encoder`, files, live streams, training and benchmarks all encode with."""

    def __init__(
        self, config: EncoderConfig, probe: Probe | None = None, timed: bool = False
    ) -> None:
        self.config = config
        self._preferred = select_backend(config.backend, config.threads)
        self.backend = self._preferred
        self._probe = probe
        self._timed = timed
        self._gop = GopStructure(config.layers, config.keyint)
        self._rate_control = RateControl(DEFAULT_QP)
        self._frame_coder: FrameCoder | None = None
        self._smallest_cap = 0
        self._cap = config.max_frame_bytes  # less the frame's side data
        self._has_left_data_out = False
        self._preset = _preset_for(config)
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
        """Under a bit rate, no frame's target size is over `burst_bytes`."""
        delay = self.config.max_delay
        if target.bitrate and self.config.is_delay_strict and delay * target.fps < 1:
            raise ValueError(
                f"max_delay={delay:g} cannot be met at {target.fps:g} fps, "
                f"where one frame's share of the bit rate takes {1 / target.fps:.3g} s"
            )
        self._target = target
        unset_qp = 0 if target.bitrate else DEFAULT_QP
        qp = unset_qp if target.qp is None else target.qp
        limits = delay, burst_bytes, self.config.is_delay_strict
        self._rate_control.retarget(qp, target.bitrate or 0, target.fps, *limits)

    def set_effort(self, preset: str, threads: int) -> None:
        """Applies from the next frame on. It needs no key frame."""
        self.config = replace(self.config, preset=preset, threads=threads)
        self._preset = _preset_for(self.config)

    def set_layered(self, is_layered: bool) -> None:
        """Unless it is layered, a stream has one layer and no key frames by the clock."""
        self._gop.wants_layers = is_layered

    def take_seconds(self) -> dict[str, float]:
        """Returns a `timed` encoder's time in each span, since the last call."""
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
        """Encodes a frame, but may leave its entropy coding for later unless its size matters.

        A GPU fetches the `upcoming` frame meanwhile.
        """
        boxes = [] if focus is None else checked_boxes(focus)
        if boxes and Tool.STEP_OFFSETS not in self.config.tools:
            raise ValueError(
                "focus needs format version 2 or later, and this encoder writes version 1"
            )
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
        self._check_delay(source)
        coder.workspace.threads = self.config.threads
        if coder is not self._frame_coder:
            self._start(coder)
        source.load_into(coder.workspace)
        if upcoming:
            coder.workspace.preload(upcoming.planes)
        place = self._gop.begin(key, time, self._target.fps)
        effort = self._preset, self.config.solver
        coder.driver.begin(self._rate_control, *effort, place, focus, self._cap)
        if coder.driver.result.is_changed:
            place = place._replace(phase=0, layer=0, tier=0)
        coded = coder.finish(place.number, place.layer, source.timestamp)
        coded.arrays = source.attachments.arrays
        self._gop.end(place, time)
        return coded

    def _focus_of(self, source: SourcePicture, boxes: list[Array]) -> Array | None:
        """Marks the blocks in the boxes, and in those that the frame came with."""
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

    def _check_delay(self, source: SourcePicture) -> None:
        bitrate = self._target.bitrate
        if not (bitrate and self.config.is_delay_strict):
            return
        seconds = 8 * self._smallest_cap / bitrate
        if seconds > self.config.max_delay:
            raise ValueError(
                f"max_delay={self.config.max_delay:g} cannot be met at {bitrate:g} bit/s, where "
                f"the smallest key frame of {source.width}x{source.height} takes {seconds:.2f} s"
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
        smallest = coder.smallest_cap() if cap < math.inf or config.is_delay_strict else 0
        if cap < smallest:
            raise ValueError(
                "max_frame_bytes is too small for frames of this size; "
                f"the smallest that works is {smallest}"
            )
        self._smallest_cap = smallest
        return coder

    def _start(self, coder: FrameCoder) -> None:
        self._frame_coder = coder
        self._gop.restart()
        coder.workspace.stages.is_timed = self._timed
        if self._probe:
            coder.workspace.set_probe(self._probe)
