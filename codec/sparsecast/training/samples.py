"""Collects what the encoder really codes: its residuals, and its symbol counts."""

from collections.abc import Iterable

import numpy as np

from sparsecast_kernels.bases import forward_dct
from sparsecast_kernels.layout import (
    ATOM_UNIT,
    ATOMS,
    CELLS,
    CHROMA,
    COARSE,
    CONTEXTS,
    INTER_LARGE,
    INTRA_LARGE,
    KINDS,
    SYMBOLS,
    Array,
    Planes,
    Symbols,
)
from sparsecast_kernels.reference.coarse import cell_errors
from sparsecast_kernels.reference.steps import offset_step

from ..encoding.config import EncoderConfig
from ..encoding.stream_encoder import StreamEncoder
from ..frame import Frame
from .loop_filter import FilterStatistics

STEP = 256
"""Samples are scaled to this quantiser step, in 32nds, so that all qps train together."""

_MAX_LENGTH = 32000  # of a spectrum, so that its correlations fit 16 bits
_PER_FRAME = 1500  # patches, so that no busy clip crowds out the rest


class Reservoir:
    """A uniform sample of bounded size from all the patches offered, by Vitter's algorithm R."""

    def __init__(self, capacity: int, random: np.random.Generator) -> None:
        self._spectra = np.zeros((capacity, ATOMS), np.int16)
        self._modes = np.zeros(capacity, np.uint8)
        self._seen = 0
        self._random = random

    def offer(self, spectra: Array, modes: Array) -> None:
        order = self._seen + np.arange(len(spectra))
        places = np.where(order < len(self._modes), order, self._random.integers(order + 1))
        kept = places < len(self._modes)
        self._spectra[places[kept]] = spectra[kept]
        self._modes[places[kept]] = modes[kept]
        self._seen += len(spectra)

    @property
    def spectra(self) -> Array:
        return self._spectra[: self._seen]

    @property
    def modes(self) -> Array:
        return self._modes[: self._seen]


def _levels(symbols: Symbols, row: Array, column: Array, patch: Array) -> Array:
    blocks = symbols.blocks[row, column]
    each = np.arange(len(row))
    counts = blocks["counts"].astype(np.int64)
    starts = blocks["first_term"] + (counts.cumsum(axis=1) - counts)[each, patch]
    owner, offset = np.nonzero(np.arange(ATOMS) < counts[each, patch, None])
    terms = symbols.terms[starts[owner] + offset]
    levels = np.zeros((len(row), ATOMS))
    levels[owner, terms["atom"]] = terms["level"]
    return levels


def _areas(planes: Planes, kind: int, row: Array, column: Array, patch: Array) -> Array:
    if kind == CHROMA:
        plane = np.concatenate(planes[1:])
        size = 8
        row = row + (patch - 4) * len(planes[1]) // 8
    elif kind in (INTER_LARGE, INTRA_LARGE):
        plane = planes[0]
        size = 16
    else:
        plane = planes[0]
        size = 8
        row = 2 * row + patch // 2
        column = 2 * column + patch % 2
    return plane.reshape(len(plane) // size, size, -1, size)[row, :, column].astype(np.int64)


class Samples:
    """Residual spectra per patch kind, a histogram of symbols, and the loop filter's sums."""

    def __init__(self, capacity: int, random: np.random.Generator) -> None:
        self.patches = [Reservoir(capacity, random) for _ in KINDS]
        self.histogram = np.zeros((CONTEXTS, SYMBOLS), np.uint32)
        self.filters = FilterStatistics()
        self._random = random

    def gather(self, config: EncoderConfig, frames: Iterable[Frame]) -> None:
        def probe(stage: str) -> None:
            if stage == "intra":
                self._take(encoder)
            elif stage == "deblock":
                self._take_deblocked(encoder)
            elif stage == "filter":
                self._take_coarse(encoder)

        encoder = StreamEncoder(config, probe)
        for frame in frames:
            encoder.encode(frame)
            encoder.frame_coder.workspace.count_symbols(self.histogram)

    def _take_deblocked(self, encoder: StreamEncoder) -> None:
        """Only the base layer counts, since what its filter leaves is passed on."""
        workspace = encoder.frame_coder.workspace
        params = workspace.stages.params
        if params.layer:
            return
        planes = workspace.source()[0], workspace.planes(workspace.stages.recon)[0]
        self.filters.add(*planes, workspace.symbols().blocks, params.luma.step, self._random)

    def _take_coarse(self, encoder: StreamEncoder) -> None:
        """The layer has been added, so here too a residual is what is left plus its own D·Γ."""
        workspace = encoder.frame_coder.workspace
        params = workspace.stages.params
        patches = workspace.symbols().coarse
        coded = patches["count"] > 0
        if not coded.any():
            return
        pairs = zip(workspace.source(), workspace.planes(workspace.stages.recon), strict=True)
        errors = [cell_errors(*pair).reshape(-1, CELLS, CELLS) for pair in pairs]
        is_luma = np.flatnonzero(coded) < len(errors[0])
        frame_steps = np.where(is_luma, params.luma.step, params.chroma.step)
        steps = offset_step(frame_steps, patches["step_offset"][coded])
        cells = np.concatenate(errors)[coded] + patches["cells"][coded].reshape(-1, CELLS, CELLS)
        spectra = forward_dct(cells) * (STEP / steps[:, None])
        spectra = spectra[np.linalg.norm(spectra, axis=1) < _MAX_LENGTH]
        self.patches[COARSE].offer(np.rint(spectra), np.zeros(len(spectra), np.uint8))

    def _take(self, encoder: StreamEncoder) -> None:
        """Before deblocking, a residual is the error that is left plus its own D·Γ."""
        workspace = encoder.frame_coder.workspace
        tables = encoder.config.dictionary.tables
        symbols = workspace.symbols()
        params = workspace.stages.params
        decoded = workspace.planes(workspace.stages.recon)
        source = workspace.source()
        coded = np.argwhere(symbols.blocks["counts"])
        coded = self._random.permutation(coded)[: _PER_FRAME * (1 + 3 * params.key)]
        blocks = symbols.blocks[coded[:, 0], coded[:, 1]]
        kinds = np.where(coded[:, 2] >= 4, CHROMA, 2 * blocks["intra"] + blocks["large"])
        for kind, reservoir in enumerate(self.patches[:COARSE]):
            row, column, patch = where = coded[kinds == kind].T
            block = blocks[kinds == kind]
            each = np.arange(len(row))
            quantiser = params.chroma if kind == CHROMA else params.luma
            steps = offset_step(quantiser.step, block["step_offset"])
            spectra = forward_dct(_areas(source, kind, *where) - _areas(decoded, kind, *where))
            spectra = spectra * (STEP / steps[:, None])
            levels = _levels(symbols, row, column, patch)
            banks = block["banks"][each, patch]
            for bank in np.unique(banks):
                atoms = tables.atom_spectra[tables.first_banks[kind] + int(bank)]
                spectra[banks == bank] += levels[banks == bank] @ atoms * (STEP / 4 / ATOM_UNIT)
            fits = np.linalg.norm(spectra, axis=1) < _MAX_LENGTH
            reservoir.offer(np.rint(spectra[fits]), block["modes"][each, patch % 4][fits])
