"""What every backend offers. The codec calls nothing else."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .layout import ATOMS, Array, FrameParams, Geometry, Planes, Symbols
from .problem import Problem
from .tables import Tables

FrameBuffer = Any
"""Decoded pixels, and the tables that their frame ended with, as the backend keeps them."""


class BackendError(RuntimeError):
    """A backend cannot start, or has failed. The message says why."""


class MalformedSlice(ValueError):
    """A slice's symbols do not describe blocks."""


class Codes(NamedTuple):
    """Sparse codes of n patches: (n,) uint8 banks, (n, 64) int16 levels and (n,) int64 costs."""

    banks: Array
    levels: Array
    costs: Array

    @classmethod
    def empty(cls, count: int) -> "Codes":
        levels = np.zeros((count, ATOMS), np.int16)
        return cls(np.zeros(count, np.uint8), levels, np.zeros(count, np.int64))


def host_clock() -> Callable[[], float]:
    now = time.perf_counter()
    return lambda: now


class Workspace(Protocol):
    """One stream's buffers. Each stage is a batch over the frame's blocks."""

    def new_buffer(self) -> FrameBuffer: ...

    def planes(self, picture: FrameBuffer) -> Planes:
        """A picture's pixels, padded to whole blocks; possibly a view of it."""

    def load(self, planes: Planes) -> None:
        """Takes the frame to encode, which stays unchanged until it is written."""

    def load_rgb(self, weights: Array, pixels: Any) -> None:
        """The same from (height, width, 3 or 4) uint8 pixels, in the backend's own memory."""

    def load_hints(self, vectors: Array, step_offsets: Array | None) -> None:
        """For each block, where its search starts and the offset of its step."""

    def source(self) -> Planes:
        """The loaded frame, padded to whole blocks."""

    def clear_motion(self) -> None:
        """Sets every vector to zero."""

    def begin(
        self, params: FrameParams, reference: FrameBuffer | None, picture: FrameBuffer
    ) -> None:
        """Sets what the next stages read and write."""

    def search(self, parity: int) -> None:
        """Finds motion for one parity of the checkerboard of blocks."""

    def refine_merge(self, parity: int) -> None:
        """Gives blocks of one parity a neighbour's vector where that is cheaper."""

    def merge_superblocks(self, size: int, parity: int) -> None:
        """Gives squares of `size` blocks, of one parity, one vector where that is cheaper."""

    def code_inter(self) -> None:
        """Predicts, pursues, decides and reconstructs every block from the reference."""

    def code_intra(self) -> None:
        """The same from decoded neighbours: all of a key frame, or where it may pay."""

    def deblock(self) -> None: ...

    def loop_filter(self) -> None:
        """Chooses the gains of format 2's learned filter, and applies it."""

    def clock(self) -> Callable[[], float]:
        """Marks the end of the stages issued so far. The result gives that time in seconds."""

    def symbols(self) -> Symbols:
        """The frame just coded or decoded. Terms are kept only by an encoder."""

    def write(self, histogram: Array | None = None) -> list[bytes]:
        """Entropy-codes each slice, and counts symbols into a (contexts, 16) uint32 array."""

    def stats(self) -> Array:
        """The BLOCK_STATS of the frame just written."""

    def vectors(self) -> Array:
        """The first vector of each block of the frame just written."""

    def decode(self, slices: Sequence[bytes]) -> None:
        """Reads, reconstructs and filters a frame. Raises MalformedSlice."""


class Backend(Protocol):
    name: str

    def workspace(self, geometry: Geometry, tables: Tables) -> Workspace: ...

    def pursue(
        self, tables: Tables, params: FrameParams, kind: int, spectra: Array, modes: Array
    ) -> Codes:
        """Rate-aware codes for (n, 64) int16 spectra, predicted by (n,) uint8 intra modes."""

    def solve(self, problem: Problem, signals: Array) -> tuple[Array, Array]:
        """Plain pursuit of (n, length) float32 signals; index -1 marks an early end."""

    def to_yuv(self, weights: Array, pixels: Array) -> Planes:
        """4:2:0 planes of (height, width, 3 or 4) contiguous uint8 pixels."""
