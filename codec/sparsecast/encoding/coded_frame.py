"""A frame whose kernels have run, and whose packet is made when it is first asked for."""

from collections.abc import Callable

from ..arrays import NO_ARRAYS
from ..packet import ChainState, Header, Packet


class CodedFrame:
    def __init__(
        self, header: Header, slices: Callable[[], list[bytes]], reference: ChainState
    ) -> None:
        self.arrays = NO_ARRAYS
        self._header = header
        self._slices = slices
        self._reference = reference
        self._packed: tuple[bytes, ChainState] | None = None

    def _pack(self) -> tuple[bytes, ChainState]:
        self._packed = self._packed or self._header.pack(self._slices(), self._reference)
        return self._packed

    @property
    def packet(self) -> Packet:
        return Packet(self._pack()[0], self._header, self.arrays.compressed())

    @property
    def chain(self) -> ChainState:
        return self._pack()[1]
