"""One frame's way through the kernels, for a stream of one size."""

from collections.abc import Callable
from typing import NamedTuple

from sparsecast_kernels import Backend
from sparsecast_kernels.backend import Picture
from sparsecast_kernels.layout import Plan

from .dictionary import Dictionary
from .frame import Look
from .packet import MAX_LAYERS, ChainState, SequenceHeader
from .presets import CHROMA_OFFSET

Probe = Callable[[str], None]
"""Called with each stage's name as soon as the stage has been issued."""


class Reference(NamedTuple):
    number: int
    """Frames since the key frame."""
    chain: ChainState
    picture: Picture


def _slice_rows(height: int) -> int:
    """One slice up to 576 lines, then an even number, which two threads share equally."""
    rows = -(-height // 16)
    return rows if rows <= 36 else -(-rows // (2 * -(-rows // 46)))


class Pipeline:
    def __init__(
        self, backend: Backend, dictionary: Dictionary, width: int, height: int, look: Look
    ) -> None:
        self.sequence = SequenceHeader(
            width, height, _slice_rows(height), CHROMA_OFFSET, look, dictionary.id
        )
        self.workspace = backend.workspace(self.sequence.geometry, dictionary.tables)
        self.plan: Plan
        self.picture: Picture = None
        self._references: dict[int, Reference] = {}
        self._pictures: list[Picture] = []

    def reference_for(self, layer: int) -> Reference:
        """The latest frame of a lower layer; for layer 0, of its own."""
        return self._references[max(n for n in self._references if n < max(layer, 1))]

    def start_frame(self) -> None:
        """Picks a picture that no later frame can be predicted from."""
        held = {id(kept.picture) for n, kept in self._references.items() if n < MAX_LAYERS - 1}
        self.picture = next((p for p in self._pictures if id(p) not in held), None)
        if self.picture is None:
            self.picture = self.workspace.new_picture()
            self._pictures.append(self.picture)

    def code(
        self, plan: Plan, reference: Picture, search: bool, settles: int, probe: Probe
    ) -> list[bytes]:
        """Codes the loaded frame and returns its slices. It may be repeated with another plan."""
        self.plan, stages = plan, self.workspace
        stages.begin(plan, reference, self.picture)
        if not plan.key:
            for colour in range(2 * search):
                stages.search(colour)
            probe("search")
            for turn in range(settles):
                stages.settle(turn % 2)
            probe("settle")
            stages.code_inter()
            probe("inter")
        stages.code_intra()
        probe("intra")
        stages.deblock()
        probe("deblock")
        slices = stages.write()
        probe("entropy")
        return slices

    def keep(self, layer: int, index: int, chain: ChainState) -> None:
        self._references = {n: kept for n, kept in self._references.items() if n < layer}
        self._references[layer] = Reference(index, chain, self.picture)
