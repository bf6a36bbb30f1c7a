"""A frame whose kernels have run, and whose packet is made when it is first asked for."""

from collections.abc import Callable

from ..arrays import NO_ARRAYS
from ..packet import ChainState, Header, Packet


class CodedFrame:
    def __init__(
        self, header: Header, slices: Callable[[], list[bytes]], reference: "CodedFrame | None"
    ) -> None:
        self.arrays = NO_ARRAYS
        before = ChainState(microseconds=reference.microseconds if reference else 0)
        self.microseconds: int = header.chain(0, before).microseconds
        """The time in its chain, which is known before its slices are."""
        self._header = header
        self._slices = slices
        self._reference = reference
        self._packed: tuple[bytes, ChainState] | None = None

    def _pack(self) -> tuple[bytes, ChainState]:
        if not self._packed:
            chain = self._reference._pack()[1] if self._reference else ChainState()
            self._packed = self._header.pack(self._slices(), chain)
            self._reference = None  # or each frame would keep its whole GOP alive
        return self._packed

    @property
    def packet(self) -> Packet:
        return Packet(self._pack()[0], self._header, self.arrays.compressed())
