"""Codes one frame: runs the kernels' stages in order, and packs the result."""

from collections.abc import Callable

from sparsecast_kernels import Backend
from sparsecast_kernels.backend import FrameBuffer
from sparsecast_kernels.formats import Tool
from sparsecast_kernels.layout import FrameParams, Plane, Quantiser, SizeEstimate, cropped

from ..dictionary import Dictionary
from ..frame import Frame, Look
from ..packet import MAX_TIMESTAMP_BYTES, Header, SequenceHeader, SideData
from .coded_frame import CodedFrame
from .cost_model import CHROMA_OFFSET, EMPTY_FRAMES
from .presets import Preset
from .references import NO_REFERENCE, Reference, ReferencePictures

Probe = Callable[[str], None]
"""Called with each stage's name as soon as the stage has been issued."""

_ONE_SLICE_ROWS = 36  # 576 lines; a smaller picture is too quick to be worth two threads
_SLICE_PAIR_ROWS = 46  # makes two slices of 720 lines, and four of 1080
_SURVEYED_BLOCKS = 100  # at least; fewer give sizes that are over a tenth off
_WIDEST_SURVEY_SPACING = 16  # a wider one misses a line of text
_NO_PARAMS = FrameParams(False, Quantiser(0), Quantiser(0))


def no_probe(stage: str) -> None:
    pass


def _slice_rows(height: int) -> int:
    """One slice, or an even number, which two threads share equally."""
    rows = -(-height // 16)
    if rows <= _ONE_SLICE_ROWS:
        return rows
    slices = 2 * -(-rows // _SLICE_PAIR_ROWS)
    return -(-rows // slices)


class FrameCoder:
    """For frames of one size. Load one into `workspace`; `begin`, `search`, `code` and `keep` it.

    Attributes:
        params: Those of the last `code`.
        probe: Is told of each stage.
        timed: Whether the workspace times the stages.
        side_data: What the next packets carry.
        recon: Where the frame is reconstructed.
    """

    def __init__(
        self,
        backend: Backend,
        dictionary: Dictionary,
        size: tuple[int, int],
        look: Look,
        version: int,
    ) -> None:
        self.probe: Probe = no_probe
        self.timed = False
        self.side_data: tuple[SideData, ...] = ()
        rows = _slice_rows(size[1])
        self.sequence = SequenceHeader(version, *size, rows, CHROMA_OFFSET, look, dictionary.id)
        self.workspace = backend.workspace(self.sequence.geometry, dictionary.tables)
        self.params = _NO_PARAMS
        self.recon: FrameBuffer = None
        self._references = ReferencePictures(self.workspace.new_buffer)
        self._reference = NO_REFERENCE
        self._number = 0
        self._searched_distance = 1
        self._header: Header

    def begin(self, number: int, layer: int, timestamp: float | None) -> None:
        """`number` counts from the key frame."""
        self._number = number
        self.params = _NO_PARAMS
        self._reference = self._references.for_layer(layer) if number else NO_REFERENCE
        self.recon = self._references.free_buffer()
        elapsed = None
        if timestamp is not None:
            elapsed = round(timestamp * 1e6) - self._reference.chain.microseconds
        distance = number - self._reference.number
        sequence = None if number else self.sequence
        self._header = Header(number % 256, layer, distance, 0, elapsed, sequence)

    @property
    def distance(self) -> int:
        """Frames back to the reference; 0 in a key frame."""
        return self._header.distance

    def luma_planes(self) -> tuple[Plane, Plane]:
        """Of the source, and of its reference."""
        return self.workspace.source()[0], self.workspace.planes(self._reference.buffer)[0]

    def end_stage(self, stage: str) -> None:
        self.probe(stage)
        if self.timed:
            self.workspace.mark(stage)

    def _use(self, params: FrameParams) -> None:
        if params is not self.params:
            self.params = params
            self.workspace.begin(params, self._reference.buffer, self.recon)

    def search(self, params: FrameParams, preset: Preset) -> None:
        """Finds a predicted frame's motion. Another search goes on from the last one's vectors."""
        self._use(params)
        self.workspace.search(motion_scale=self.distance / self._searched_distance)
        self._searched_distance = self.distance
        self.end_stage("search")
        self.workspace.refine_merge(preset.merge_passes)
        self.workspace.merge_superblocks(preset.superblocks)
        self.end_stage("settle")  # the name that users' metrics know it by

    def survey(self, params: FrameParams) -> SizeEstimate:
        self._use(params)
        octaves = (self.sequence.geometry.blocks // _SURVEYED_BLOCKS).bit_length()
        return self.workspace.estimate_size(min(1 << max(octaves - 1, 0), _WIDEST_SURVEY_SPACING))

    def code(self, params: FrameParams) -> CodedFrame:
        """With the vectors of the last search. It may be repeated with other parameters."""
        self.code_inter(params)
        return self.finish()

    def code_inter(self, params: FrameParams) -> None:
        """The first part of `code`, after which the workspace has a predicted frame's errors."""
        self._use(params)
        if not params.key:
            self.workspace.code_inter()
            self.end_stage("inter")

    def finish(self) -> CodedFrame:
        stages = self.workspace
        params = self.params
        stages.code_intra()
        self.end_stage("intra")
        stages.deblock()
        self.end_stage("deblock")
        if self.sequence.geometry.tools & Tool.LOOP_FILTER:
            stages.loop_filter()
            self.end_stage("filter")
        slices = stages.write_later()
        self.end_stage("entropy")
        header = self._header._replace(
            step_code=params.step_code,
            has_step_offsets=params.has_step_offsets,
            side_data=self.side_data,
        )
        return CodedFrame(header, slices, self._reference.chain)

    def code_empty(self) -> CodedFrame:
        """The smallest packet there is: a flat key frame, or a repeat of the reference."""
        self.workspace.clear_motion()
        return self.code(EMPTY_FRAMES[self._number == 0]._replace(layer=self._header.layer))

    def keep(self, coded: CodedFrame) -> None:
        """Makes the frame, as it was last coded, a reference."""
        self._references.keep(self._header.layer, Reference(self._number, coded, self.recon))

    def smallest_cap(self) -> int:
        """The least size that every frame can be held to. Call it before the first frame."""
        self.workspace.load(self.workspace.planes(self.workspace.new_buffer()))
        sizes = []
        for number, layer in enumerate((0, 0, 1)):
            self.begin(number, layer, None)
            coded = self.code_empty()
            self.keep(coded)
            sizes.append(coded.size)
        return max(sizes) + MAX_TIMESTAMP_BYTES

    def reconstruction(self) -> Frame:
        sequence = self.sequence
        planes = cropped(self.workspace.planes(self.recon), sequence.width, sequence.height)
        return Frame.from_planes(*planes, look=sequence.look)
