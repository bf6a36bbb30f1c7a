"""One stream's buffers on a backend, and how the frame driver reaches that backend's stages."""

import ctypes as c
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakValueDictionary

from .layout import SPANS, Array, Geometry, Planes, Stage, Symbols
from .records import StagesRecord

Probe = Callable[[str], None]
"""Is called with the name of each of the SPANS, as soon as its stages have been issued."""
LateSlices = Callable[[], list[bytes]]

_by_address: "WeakValueDictionary[int, Workspace]" = WeakValueDictionary()


class Workspace(ABC):
    """A picture is known by its slot, which the driver chooses.

    Attributes:
        stages: What the driver sees of the backend.
        threads: CPU threads. It may be changed between frames.
    """

    def __init__(self, geometry: Geometry, threads: int, stages: StagesRecord) -> None:
        self.geometry = geometry
        self.threads = threads
        self.stages = stages
        self.address = c.addressof(stages)
        self._probe: Probe
        self._error: BaseException | None = None
        _by_address[self.address] = self

    def set_probe(self, probe: Probe) -> None:
        self._probe = probe
        self.stages.probe = c.cast(_PROBE, c.c_void_p)

    def drive(self, entry: Callable[..., Any], *arguments: Any) -> None:
        """Calls into the driver, and raises what a stage or the probe raised."""
        entry(*arguments)
        if self.stages.failed:
            self.stages.failed = False
            error, self._error = self._error, None
            raise error or self._unexplained_failure()

    def _unexplained_failure(self) -> BaseException:
        """Only a signal can end a callback outside its `try`."""
        return KeyboardInterrupt()

    def _attempt(self, function: Callable[..., None], *arguments: Any) -> None:
        """No exception can pass through the driver's native frames."""
        try:
            function(*arguments)
        except BaseException as error:
            self._error = error
        else:
            self.stages.failed = False

    @abstractmethod
    def renew(self, slot: int) -> None:
        """Gives a slot a picture of its own, so that earlier `planes` stay as they are."""

    @abstractmethod
    def planes(self, slot: int) -> Planes:
        """Returns a picture's pixels, padded to whole blocks; possibly a view of them."""

    @abstractmethod
    def load(self, planes: Planes) -> None:
        """Takes the frame to encode, which stays unchanged until it is written."""

    def preload(self, planes: Planes) -> None:
        """Names the next frame, which a backend may fetch while it works on this one."""
        return

    @abstractmethod
    def load_rgb(self, weights: Array, pixels: Any) -> None:
        """Loads (height, width, 3 or 4) uint8 pixels. CUDA takes grey and CuPy's too."""

    @abstractmethod
    def load_slices(self, slices: Sequence[bytes]) -> None:
        """Takes the frame to decode."""

    @abstractmethod
    def source(self) -> Planes:
        """Returns the loaded frame, padded to whole blocks."""

    @abstractmethod
    def symbols(self) -> Symbols:
        """Returns the frame just coded or decoded. Terms are kept only by an encoder."""

    @abstractmethod
    def written(self) -> LateSlices:
        """Returns what gives the last frame's slices. It may be what writes them."""

    @abstractmethod
    def count_symbols(self, histogram: Array) -> None:
        """Adds the last frame's symbols to a (contexts, 16) uint32 array."""

    @abstractmethod
    def take_seconds(self) -> dict[str, float]:
        """Returns what has been charged to each of the SPANS since the last call."""


class PythonWorkspace(Workspace):
    """Its stages are methods, each with the name and argument that driver/stages.h gives it."""

    def __init__(self, geometry: Geometry, threads: int) -> None:
        super().__init__(geometry, threads, StagesRecord(vector_stride=1))
        self.stages.set_geometry(geometry)
        self.stages.runner = c.cast(_RUNNER, c.c_void_p)


_METHODS = [stage.name.lower() for stage in Stage]


def _call_stage(address: int, stage: int, argument: int) -> None:
    workspace = _by_address[address]
    arguments = [argument] if argument >= 0 else []
    workspace._attempt(getattr(workspace, _METHODS[stage]), *arguments)


def _call_probe(address: int, span: int) -> None:
    workspace = _by_address[address]
    workspace._attempt(workspace._probe, SPANS[span])


_RUNNER = c.CFUNCTYPE(None, c.c_void_p, c.c_int, c.c_int)(_call_stage)
_PROBE = c.CFUNCTYPE(None, c.c_void_p, c.c_int)(_call_probe)
