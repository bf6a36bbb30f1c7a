"""The entropy coder, which runs on the CPU for every native backend."""

import ctypes as c
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np

from .backend import MalformedSlice
from .formats import Tool
from .layout import BLOCK_TERMS, CONTEXTS, SYMBOLS, Array, FrameParams, Geometry, Symbols
from .library import kernels
from .memory import address, mostly_unused, uninitialised
from .records import DECODER_TABLES, FrameContext
from .tables import Tables
from .thread_pool import run_parallel

# A symbol takes at most 16 bits, so a term takes at most 50.
_BYTES_PER_BLOCK = 7 * BLOCK_TERMS


class Cdfs:
    """Room for the tables that each slice of a frame ends with."""

    def __init__(self, geometry: Geometry) -> None:
        self.tables, self.address = uninitialised(geometry.slices * CONTEXTS * SYMBOLS * 2)


class Entropy:
    def __init__(self, geometry: Geometry, tables: Tables, symbols: Symbols) -> None:
        self.kernels = kernels()
        self.geometry = geometry
        self.tables = tables
        self.symbols = symbols
        self.fc = FrameContext(blocks=address(symbols.blocks), terms=address(symbols.terms))
        self.fc.set_geometry(geometry)
        self.fc.set_tables(tables, DECODER_TABLES, address)
        self.fc.filter = address(symbols.filter)
        self.pointer = c.addressof(self.fc)
        self._room = geometry.slice_rows * geometry.columns * _BYTES_PER_BLOCK
        self._sizes = (c.c_int * geometry.slices)()

    @cached_property
    def _out(self) -> tuple[memoryview, int]:
        """The slices' bytes, `_room` apart, and their address."""
        out = mostly_unused(self.geometry.slices * self._room, np.uint8)
        return out.data, address(out)

    def begin(self, params: FrameParams, inherited: Cdfs, adapted: Cdfs) -> None:
        """Takes the tables that the reference ended with, and room for this frame's."""
        self.fc.set_params(params)
        carries = self.geometry.tools & Tool.INHERITED_CDFS
        self.fc.inherited_cdfs = inherited.address if carries and params.inherits_tables else None
        self.fc.adapted_cdfs = adapted.address if carries else None

    def write(self, histogram: Array | None, threads: int) -> list[bytes]:
        out, start = self._out
        room = self._room
        counts = 0 if histogram is None else address(histogram)
        threads = min(threads, len(self._sizes)) if histogram is None else 1
        arguments = self.pointer, start, room, c.addressof(self._sizes), counts
        run_parallel(self.kernels, threads, "sc_write", *arguments)
        return [bytes(out[i * room : i * room + size]) for i, size in enumerate(self._sizes)]

    def read(self, slices: Sequence[bytes], pixels: bool, threads: int) -> None:
        bounds = (c.c_int * (len(slices) + 1))(0, *accumulate(map(len, slices)))
        data = bytearray().join([*slices, b"\0"])  # never empty
        rest = self.pointer, c.addressof(c.c_char.from_buffer(data)), c.addressof(bounds), pixels
        threads = min(threads, len(slices))
        if not run_parallel(self.kernels, threads, "sc_decode", *rest):
            raise MalformedSlice
