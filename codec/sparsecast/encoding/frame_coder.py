"""Has the frame driver code frames of one size, and makes packets of its slices."""

import math

import numpy as np

from sparsecast_kernels import Backend
from sparsecast_kernels.driver import FrameBudget, FrameEncoder
from sparsecast_kernels.layout import CHROMA_OFFSET, SCENE_SLOT, FrameParams, cropped
from sparsecast_kernels.library import kernels

from ..dictionary import Dictionary
from ..frame import Frame
from ..look import Look
from ..packet import MAX_TIMESTAMP_BYTES, ChainState, Header, SequenceHeader, SideData
from ..scene import scene_for
from .coded_frame import CodedFrame


class FrameCoder:
    """Load a frame into `workspace`, have `driver` begin it, and then `finish` it.

    Attributes:
        side_data: What the next packets carry.
    """

    def __init__(
        self,
        backend: Backend,
        dictionary: Dictionary,
        size: tuple[int, int],
        look: Look,
        version: int,
    ) -> None:
        self.side_data: tuple[SideData, ...] = ()
        rows = kernels().sc_slice_rows(-(-size[1] // 16))
        self.sequence = SequenceHeader(version, *size, rows, CHROMA_OFFSET, look, dictionary.id)
        self.workspace = backend.workspace(self.sequence.geometry, dictionary.tables)
        if scene := scene_for(dictionary, self.sequence):
            self.workspace.set_scene(scene)
        self.driver = FrameEncoder(self.workspace)
        self._by_slot: dict[int, CodedFrame] = {}

    def _header(self, number: int, layer: int, time: float | None) -> tuple[Header, ChainState]:
        """Returns the header as far as the reference settles it, and the reference's chain."""
        result = self.driver.result
        chain = self._by_slot[result.reference].chain if number else ChainState()
        elapsed = None if time is None else round(time * 1e6) - chain.microseconds
        sequence = None if number else self.sequence
        return Header(number % 256, layer, result.distance, 0, elapsed, sequence), chain

    def _keep(self, header: Header, chain: ChainState) -> CodedFrame:
        result = self.driver.result
        header = header._replace(
            step_code=result.step_code,
            has_step_offsets=bool(result.has_step_offsets),
            side_data=self.side_data,
            from_scene=result.reference == SCENE_SLOT,
        )
        coded = self._by_slot[result.recon] = CodedFrame(header, self.workspace.written(), chain)
        return coded

    def finish(
        self, number: int, layer: int, timestamp: float | None, budget: FrameBudget, max_size: float
    ) -> CodedFrame:
        """Sizes are without the side data, which no qp changes."""
        header, chain = self._header(number, layer, timestamp)
        header_bytes = len(header.pack([], chain)[0]) if budget.target < math.inf else 0
        self.driver.finish(budget, header_bytes, max_size)
        return self._keep(header, chain)

    def code_unmoved(self, params: FrameParams | None, number: int, layer: int) -> CodedFrame:
        """Codes the frame at these very parameters, or else as the smallest packet there is."""
        self.driver.encode_unmoved(params, number, layer)
        return self._keep(*self._header(number, layer, None))

    def smallest_cap(self) -> int:
        """Returns the least size that every frame can be held to. Call it before the first."""
        geometry = self.sequence.geometry
        self.workspace.load(geometry.planes_in(np.zeros(384 * geometry.blocks, np.uint8)))
        sizes = [len(self.code_unmoved(None, *place).packet) for place in enumerate((0, 0, 1))]
        return max(sizes) + MAX_TIMESTAMP_BYTES

    def reconstruction(self) -> Frame:
        sequence = self.sequence
        planes = self.workspace.planes(self.driver.result.recon)
        return Frame.from_planes(
            *cropped(planes, sequence.width, sequence.height), look=sequence.look
        )
