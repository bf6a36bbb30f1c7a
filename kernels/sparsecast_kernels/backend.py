"""What every backend offers."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from .layout import ATOMS, Array, FrameParams, Geometry
from .problem import Problem
from .tables import Tables
from .workspace import Workspace


class Codes(NamedTuple):
    """Sparse codes of n patches: (n,) uint8 banks, (n, 64) int16 levels and (n,) int64 costs."""

    banks: Array
    levels: Array
    costs: Array

    @classmethod
    def empty(cls, count: int) -> "Codes":
        levels = np.zeros((count, ATOMS), np.int16)
        return cls(np.zeros(count, np.uint8), levels, np.zeros(count, np.int64))


class Backend(Protocol):
    name: str
    is_asynchronous: bool
    """Whether its kernels run while the host does other work."""
    fewest_blocks: int
    """Frames of fewer blocks should go to the CPU."""

    def workspace(self, geometry: Geometry, tables: Tables) -> Workspace: ...

    def adopt(self, values: Any) -> Any:
        """Puts an array that is on a GPU in a form that this backend takes. Raises BackendError."""

    def pursue(
        self, tables: Tables, params: FrameParams, kind: int, spectra: Array, modes: Array
    ) -> Codes:
        """Finds rate-aware codes for (n, 64) int16 spectra up to MAX_COEFFICIENT, by intra mode."""

    def solve(self, problem: Problem, signals: Array) -> tuple[Array, Array]:
        """Runs plain pursuit of (n, length) float32 signals; index -1 marks an early end."""
