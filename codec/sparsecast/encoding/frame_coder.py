"""Has the frame driver code frames of one size, and makes packets of its slices."""

import numpy as np

from sparsecast_kernels import Backend
from sparsecast_kernels.driver import FrameEncoder
from sparsecast_kernels.layout import CHROMA_OFFSET, SCENE_SLOT, FrameParams, cropped
from sparsecast_kernels.library import kernels

from ..dictionary import Dictionary
from ..frame import Frame
from ..look import Look
from ..packet import MAX_TIMESTAMP_BYTES, Header, SequenceHeader, SideData, header_bytes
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

    def _reference(self, number: int) -> CodedFrame | None:
        return self._by_slot[self.driver.result.reference] if number else None

    def _keep(
        self, number: int, layer: int, elapsed: int | None, reference: CodedFrame | None
    ) -> CodedFrame:
        result = self.driver.result
        header = Header(
            number % 256,
            layer,
            result.distance,
            result.step_code,
            elapsed,
            None if number else self.sequence,
            bool(result.has_step_offsets),
            self.side_data,
            result.reference == SCENE_SLOT,
        )
        coded = CodedFrame(header, self.workspace.written(), reference)
        self._by_slot[result.recon] = coded
        return coded

    def finish(self, number: int, layer: int, timestamp: float | None) -> CodedFrame:
        """The driver's sizes are without the side data, which no qp changes."""
        reference = self._reference(number)
        since = reference.microseconds if reference else 0
        elapsed = None if timestamp is None else round(timestamp * 1e6) - since
        self.driver.finish(header_bytes(not number, elapsed))
        return self._keep(number, layer, elapsed, reference)

    def code_unmoved(self, params: FrameParams | None, number: int, layer: int) -> CodedFrame:
        """Codes the frame at these very parameters, or else as the smallest packet there is."""
        self.driver.encode_unmoved(params, number, layer)
        return self._keep(number, layer, None, self._reference(number))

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
