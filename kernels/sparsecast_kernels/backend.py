"""What every backend offers. The codec calls nothing else."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .layout import ATOMS, Array, FrameParams, Geometry, Planes, SizeEstimate, Symbols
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


class Workspace(Protocol):
    """One stream's buffers. Each stage is a batch over the frame's blocks."""

    threads: int
    """CPU threads. It may be changed between frames."""

    def new_buffer(self) -> FrameBuffer: ...

    def planes(self, picture: FrameBuffer) -> Planes:
        """A picture's pixels, padded to whole blocks; possibly a view of it."""

    def load(self, planes: Planes) -> None:
        """Takes the frame to encode, which stays unchanged until it is written."""

    def preload(self, planes: Planes) -> None:
        """Names the next frame, which a backend may fetch while it works on this one."""

    def load_rgb(self, weights: Array, pixels: Any) -> None:
        """The same from (height, width, 3 or 4) uint8 pixels. CUDA takes grey and CuPy's too."""

    def load_step_offsets(self, offsets: Array) -> None:
        """One for each block. They apply in frames whose parameters say so."""

    def source(self) -> Planes:
        """The loaded frame, padded to whole blocks."""

    def clear_motion(self) -> None:
        """Sets every vector to zero."""

    def begin(
        self, params: FrameParams, reference: FrameBuffer | None, picture: FrameBuffer
    ) -> None:
        """Sets what the next stages read and write."""

    def search(self, motion_scale: float) -> None:
        """Finds each block's motion, starting from the last search's times `motion_scale`."""

    def refine_merge(self, passes: int) -> None:
        """Gives blocks a neighbour's vector where that is cheaper, half of them in each pass."""

    def merge_superblocks(self, sizes: Sequence[int]) -> None:
        """Gives squares of each size in turn, in blocks, one vector where that is cheaper."""

    def estimate_size(self, spacing: int) -> SizeEstimate:
        """Estimates the rates of one block in `spacing`, a power of two. It changes nothing."""

    def code_inter(self) -> None:
        """Predicts, pursues, decides and reconstructs every block from the reference."""

    def inter_error(self) -> int:
        """The sum of the blocks' `inter_error`, from `code_inter` on."""

    def code_intra(self) -> None:
        """The same from decoded neighbours: all of a key frame, or where it may pay."""

    def deblock(self) -> None: ...

    def loop_filter(self) -> None:
        """Chooses the gains of format 2's learned filter, and applies it."""

    def mark(self, stage: str) -> None:
        """Charges the time of the work since the last mark, or since the load, to `stage`."""

    def take_seconds(self) -> dict[str, float]:
        """What has been charged to each stage since the last call."""

    def symbols(self) -> Symbols:
        """The frame just coded or decoded. Terms are kept only by an encoder."""

    def write(self, histogram: Array | None = None) -> list[bytes]:
        """Entropy-codes each slice, and counts symbols into a (contexts, 16) uint32 array."""

    def write_later(self) -> Callable[[], list[bytes]]:
        """Like `write`, but a backend may put the work off until the next frame is under way."""

    def stats(self) -> Array:
        """The BLOCK_STATS of the frame just written, if that is in the base layer."""

    def vectors(self) -> Array:
        """The first vector of each block of the frame just written."""

    def decode(self, slices: Sequence[bytes]) -> None:
        """Reads, reconstructs and filters a frame. Raises MalformedSlice."""


class Backend(Protocol):
    name: str
    is_asynchronous: bool
    """Whether its kernels run while the host does other work."""
    fewest_blocks: int
    """Frames of fewer blocks should go to the CPU."""

    def workspace(self, geometry: Geometry, tables: Tables) -> Workspace: ...

    def adopt(self, values: Any) -> Any:
        """An array that is on a GPU, in a form that this backend takes. Raises BackendError."""

    def pursue(
        self, tables: Tables, params: FrameParams, kind: int, spectra: Array, modes: Array
    ) -> Codes:
        """Rate-aware codes for (n, 64) int16 spectra up to MAX_COEFFICIENT, and intra modes."""

    def solve(self, problem: Problem, signals: Array) -> tuple[Array, Array]:
        """Plain pursuit of (n, length) float32 signals; index -1 marks an early end."""
