"""The reference pictures: the latest frame of each temporal layer."""

from collections.abc import Callable
from typing import NamedTuple

from sparsecast_kernels.backend import FrameBuffer

from ..packet import MAX_LAYERS, ChainState
from .coded_frame import CodedFrame


class Reference(NamedTuple):
    number: int
    """Frames since the key frame."""
    coded: CodedFrame | None
    buffer: FrameBuffer

    @property
    def chain(self) -> ChainState:
        return self.coded.chain if self.coded else ChainState()


NO_REFERENCE = Reference(0, None, None)


class ReferencePictures:
    def __init__(self, new_buffer: Callable[[], FrameBuffer]) -> None:
        self._new_buffer = new_buffer
        self._by_layer: dict[int, Reference] = {}
        self._buffers: list[FrameBuffer] = []

    def for_layer(self, layer: int) -> Reference:
        """The latest frame of a lower layer; for layer 0, of its own."""
        return self._by_layer[max(n for n in self._by_layer if n < max(layer, 1))]

    def free_buffer(self) -> FrameBuffer:
        """One that no later frame can be predicted from."""
        held = [kept.buffer for layer, kept in self._by_layer.items() if layer < MAX_LAYERS - 1]
        for buffer in self._buffers:
            if not any(buffer is other for other in held):
                return buffer
        self._buffers.append(self._new_buffer())
        return self._buffers[-1]

    def keep(self, layer: int, reference: Reference) -> None:
        """It displaces the frames of its own and higher layers."""
        self._by_layer = {n: kept for n, kept in self._by_layer.items() if n < layer}
        self._by_layer[layer] = reference
