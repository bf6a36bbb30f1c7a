"""Codes one frame: runs the kernels' stages in order, and packs the result."""

from collections.abc import Callable
from typing import NamedTuple

from sparsecast_kernels import Backend
from sparsecast_kernels.backend import FrameBuffer
from sparsecast_kernels.layout import FrameParams, Plane, cropped

from ..dictionary import Dictionary
from ..frame import Frame, Look
from ..packet import MAX_TIMESTAMP_BYTES, ChainState, Header, Packet, SequenceHeader
from .cost_model import CHROMA_OFFSET, EMPTY_FRAMES
from .references import NO_REFERENCE, Reference, ReferencePictures

Probe = Callable[[str], None]
"""Called with each stage's name as soon as the stage has been issued."""

_ONE_SLICE_ROWS = 36  # 576 lines; a smaller picture is too quick to be worth two threads
_SLICE_PAIR_ROWS = 46  # makes two slices of 720 lines, and four of 1080


class CodedFrame(NamedTuple):
    packet: Packet
    chain: ChainState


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
    """For frames of one size. Load one into `workspace`, `begin` it, `code` it, and `keep` it.

    Attributes:
        params: Those of the last `code`.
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
        rows = _slice_rows(size[1])
        self.sequence = SequenceHeader(version, *size, rows, CHROMA_OFFSET, look, dictionary.id)
        self.workspace = backend.workspace(self.sequence.geometry, dictionary.tables)
        self.params: FrameParams
        self.recon: FrameBuffer = None
        self._references = ReferencePictures(self.workspace.new_buffer)
        self._reference = NO_REFERENCE
        self._number = 0
        self._header: Header

    def begin(self, number: int, layer: int, timestamp: float | None) -> None:
        """`number` counts from the key frame."""
        self._number = number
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

    def code(
        self,
        params: FrameParams,
        search: bool = False,
        merge_passes: int = 0,
        superblocks: tuple[int, ...] = (),
        probe: Probe = no_probe,
    ) -> CodedFrame:
        """It may be repeated with other parameters. Without `search` the vectors are kept."""
        self.params = params
        stages = self.workspace
        stages.begin(params, self._reference.buffer, self.recon)
        if not params.key:
            if search:
                stages.search(parity=0)
                stages.search(parity=1)
            probe("search")
            for turn in range(merge_passes):
                stages.refine_merge(parity=turn % 2)
            for size in superblocks:
                stages.merge_superblocks(size, parity=0)
                stages.merge_superblocks(size, parity=1)
            probe("settle")  # the name that users' metrics know it by
            stages.code_inter()
            probe("inter")
        stages.code_intra()
        probe("intra")
        stages.deblock()
        probe("deblock")
        if self.sequence.version >= 2:
            stages.loop_filter()
            probe("filter")
        slices = stages.write()
        probe("entropy")
        header = self._header._replace(
            step_code=params.step_code, has_step_offsets=params.has_step_offsets
        )
        data, chain = header.pack(slices, self._reference.chain)
        return CodedFrame(Packet(data, header), chain)

    def code_empty(self) -> CodedFrame:
        """The smallest packet there is: a flat key frame, or a repeat of the reference."""
        self.workspace.clear_motion()
        return self.code(EMPTY_FRAMES[self._number == 0]._replace(layer=self._header.layer))

    def keep(self, coded: CodedFrame) -> None:
        """Makes the frame, as it was last coded, a reference."""
        self._references.keep(self._header.layer, Reference(self._number, coded.chain, self.recon))

    def smallest_cap(self) -> int:
        """The least size that every frame can be held to. Call it before the first frame."""
        self.workspace.load(self.workspace.planes(self.workspace.new_buffer()))
        sizes = []
        for number, layer in enumerate((0, 0, 1)):
            self.begin(number, layer, None)
            coded = self.code_empty()
            self.keep(coded)
            sizes.append(len(coded.packet))
        return max(sizes) + MAX_TIMESTAMP_BYTES

    def reconstruction(self) -> Frame:
        sequence = self.sequence
        planes = cropped(self.workspace.planes(self.recon), sequence.width, sequence.height)
        return Frame.from_planes(*planes, look=sequence.look)
