"""One stream's buffers on a backend, and how the frame driver reaches that backend's stages."""

import ctypes as c
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from typing import Any

from .errors import MalformedSlice
from .layout import SCENE_SLOT, SPANS, Array, Geometry, Planes, Stage, Symbols, pad_planes
from .records import StagesRecord

Probe = Callable[[str], None]
"""Is called with the name of each of the SPANS, as soon as its stages have been issued."""
LateSlices = Callable[[], list[bytes]]

_METHODS = [stage.name.lower() for stage in Stage]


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
        self._error: BaseException | None = None

    def _callback(self, work: Callable[[Any], None]) -> c.c_void_p:
        """Returns a native function that does `work` on this workspace."""
        calls = _serve(weakref.proxy(self), work)
        next(calls)
        return c.cast(c.CFUNCTYPE(None, c.c_void_p)(calls.send), c.c_void_p)

    def set_probe(self, probe: Probe) -> None:
        self.stages.probe = self._callback(lambda own: probe(SPANS[own.stages.argument]))

    def drive(self, entry: Callable[..., Any], *arguments: Any) -> None:
        """Calls into the driver. Raises what Python raised meanwhile, or MalformedSlice."""
        entry(*arguments)
        if self.stages.failed:
            self.stages.failed = False
            error, self._error = self._error, None
            raise error or MalformedSlice

    @abstractmethod
    def renew(self, slot: int) -> None:
        """Gives a slot a picture of its own, so that earlier `planes` stay as they are."""

    @abstractmethod
    def planes(self, slot: int) -> Planes:
        """Returns a picture's pixels, padded to whole blocks; possibly a view of them."""

    def fill(self, slot: int, planes: Planes) -> None:
        """Copies planes of whole blocks into a slot's picture."""
        pad_planes(planes, self.planes(slot))

    def set_scene(self, planes: Planes) -> None:
        """Gives key frames a picture that they may be predicted from."""
        self.renew(SCENE_SLOT)
        self.fill(SCENE_SLOT, planes)
        self.stages.has_scene = True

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
        self.stages.runner = self._callback(_run_stage)


def _run_stage(workspace: PythonWorkspace) -> None:
    stages = workspace.stages
    arguments = [stages.argument] if stages.argument >= 0 else []
    getattr(workspace, _METHODS[stages.stage])(*arguments)


def _serve(workspace: Workspace, work: Callable[[Any], None]) -> Generator[None, int, None]:
    """Works once for each `send`, and keeps any exception, which cannot pass the driver's frames.

    A Ctrl-C during native code is raised where Python next runs. A function would lose it on entry,
    while a generator resumes inside its `try`.
    """
    while True:
        try:
            while True:
                yield
                work(workspace)
                workspace.stages.failed = False
        except GeneratorExit:
            return
        except BaseException as error:
            workspace._error = error
            workspace.stages.failed = True
