"""Reads frames' modes and vectors from their slices, and reconstructs no pixel."""

import ctypes as c
from collections.abc import Sequence

from .cpu_stages import CpuStages
from .layout import (
    BLOCK,
    BLOCK_TERMS,
    COARSE_PATCH,
    FILTER_STATE,
    TERM,
    Array,
    Geometry,
    Stage,
    Symbols,
)
from .memory import aligned, mostly_unused
from .tables import Tables

_ENTROPY_STAGES = Stage.READ_LIGHT, Stage.BEGIN, Stage.READ


class SymbolReader:
    """The frame driver runs as for a decoder, and every stage but entropy decoding is left out."""

    def __init__(self, geometry: Geometry, tables: Tables) -> None:
        symbols = Symbols(
            aligned((geometry.rows, geometry.columns), BLOCK),
            mostly_unused(2 * geometry.blocks * BLOCK_TERMS, TERM),
            aligned(1, FILTER_STATE),
            aligned(geometry.coarse_patches, COARSE_PATCH),
        )
        self._stages = stages = CpuStages(geometry, tables, symbols)
        record = stages.record
        run_stage = stages.kernels.sc_run_encoder_stage

        def run(address: int) -> None:
            if record.stage in _ENTROPY_STAGES:
                run_stage(address)
            else:
                record.failed = False

        self._runner = c.CFUNCTYPE(None, c.c_void_p)(run)
        record.runner = c.cast(self._runner, c.c_void_p).value

    def read(
        self, slices: Sequence[bytes], number: int, layer: int, distance: int, *steps: int
    ) -> Array | None:
        """Returns the BLOCK records, or None for a frame that is malformed or out of order.

        `steps` are the last arguments of `FrameDecoder.finish`.
        """
        kernels = self._stages.kernels
        address = c.addressof(self._stages.record)
        if not kernels.sc_begin_decoding(address, number, layer, distance):
            return None
        self._stages.load_slices(slices)
        is_sound = kernels.sc_finish_decoding(address, number, layer, *steps)
        return self._stages.symbols.blocks if is_sound else None
