"""Python's side of the frame driver in kernels/driver, which runs a frame on any backend."""

import ctypes as c
import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .formats import Tool
from .layout import (
    BACKGROUND_SLOT,
    COMPENSATED_SLOT,
    MAX_LAYERS,
    SOLVERS,
    Array,
    FrameParams,
    Quantiser,
)
from .library import kernels
from .memory import address, aligned, mostly_unused
from .records import FrameResult, Preset
from .workspace import Workspace

PRESETS = ("fast", "realtime", "quality")
"""The presets that users choose from."""
_BY_FALLING_EFFORT = (*reversed(PRESETS), "least effort")


@cache
def presets() -> dict[str, Preset]:
    """Returns driver/presets.h's, by name."""
    return {
        name: Preset.from_buffer_copy(Preset.from_address(kernels().sc_preset(level)))
        for level, name in enumerate(_BY_FALLING_EFFORT)
    }


def frame_params(
    preset: str, solver: str, qp: float, key: bool, lambda_scale: float = 1.0
) -> FrameParams:
    """Returns what the cost model makes of a qp, in tier 0 and without adaptive quantisation."""
    params = FrameParams(key=key)
    kernels().sc_set_qp(c.byref(params), c.byref(presets()[preset]), qp, lambda_scale)
    params.speed.solver = SOLVERS.index(solver)
    return params


def quantiser_with(step: int, squared_error_per_bit: float) -> Quantiser:
    quantiser = Quantiser()
    kernels().sc_set_quantiser(c.byref(quantiser), step, squared_error_per_bit)
    return quantiser


class RateControl:
    """The memory of driver/rate_control.h, which outlasts the encoders of a stream."""

    def __init__(self, qp: float) -> None:
        """It starts with a fixed qp."""
        self._kernels = kernels()
        self._memory = aligned(self._kernels.sc_rate_control_size(), np.uint8)
        self.address = address(self._memory)
        self._kernels.sc_retarget(self.address, qp, 0, 0, 0, 0, False)

    def retarget(
        self,
        qp: float,
        bitrate: float,
        fps: float,
        max_delay: float,
        burst_bytes: float,
        is_delay_strict: bool,
    ) -> None:
        """Takes the fields of a RateTarget."""
        limits = max_delay, burst_bytes, is_delay_strict
        self._kernels.sc_retarget(self.address, qp, bitrate, fps, *limits)


class FramePlace(NamedTuple):
    """Where a frame stands in its GOP."""

    number: int
    """Frames since the key frame."""
    phase: int = 0
    """Frames since the cycle of tiers last started afresh."""
    layer: int = 0
    tier: int = 0
    seconds_to_key: float = math.inf


def _make_pictures_for_tools(workspace: Workspace) -> None:
    if workspace.geometry.tools & Tool.LIGHT_COMPENSATION:
        workspace.renew(COMPENSATED_SLOT)
    if workspace.geometry.tools & Tool.LONG_TERM_REFERENCE:
        workspace.renew(BACKGROUND_SLOT)


class FrameEncoder:
    """Load a frame into the workspace, then `begin` and `finish` it.

    Attributes:
        result: What the driver has found out about the frame. Each call changes it in place.
    """

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._kernels = kernels()
        size = self._kernels.sc_encoder_size(*workspace.geometry[:2])
        self._memory = mostly_unused(size, np.uint8)
        self._address = address(self._memory)
        self.result = FrameResult.from_buffer(self._memory.data)
        for slot in range(MAX_LAYERS):
            workspace.renew(slot)
        _make_pictures_for_tools(workspace)
        self._kernels.sc_start_encoder(self._address, workspace.address)

    def _call(self, entry: Any, *arguments: Any) -> None:
        """After a failure the driver forgets what it has learned, since that may be nonsense."""
        try:
            self._workspace.drive(entry, self._address, *arguments)
        except BaseException:
            self._memory[:] = 0
            self._kernels.sc_start_encoder(self._address, self._workspace.address)
            raise

    def begin(
        self,
        rate_control: RateControl,
        preset: Preset,
        solver: str,
        place: FramePlace,
        focus: Array | None = None,
        max_bytes: float = math.inf,
    ) -> None:
        """`focus` is (rows, columns) uint8, with 1 for each block that is to get more bits.

        A frame that no qp holds to `max_bytes` is left empty.
        """
        effort = rate_control.address, c.addressof(preset), SOLVERS.index(solver)
        marks = None if focus is None else address(focus)
        self._call(self._kernels.sc_begin_encoding, *effort, marks, max_bytes, *place)

    def finish(self, header_bytes: int = 0) -> None:
        self._call(self._kernels.sc_finish_encoding, header_bytes)

    def encode_unmoved(self, params: FrameParams | None, number: int, layer: int) -> None:
        """Codes a frame at these very parameters, or else as the smallest frame there is."""
        self._call(self._kernels.sc_encode_unmoved, params and c.byref(params), number, layer)


class FrameDecoder:
    """Call `begin` and then `finish`. Until that succeeds, the references stay as they were."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self._kernels = kernels()
        _make_pictures_for_tools(workspace)

    def begin(self, number: int, layer: int, distance: int) -> int | None:
        """Returns the reference's slot, or None if the frame is out of order."""
        found = self._kernels.sc_begin_decoding(self.workspace.address, number, layer, distance)
        return self.workspace.stages.reference if found else None

    def finish(
        self,
        slices: Sequence[bytes],
        number: int,
        layer: int,
        step_code: int,
        chroma_offset: int,
        has_step_offsets: bool,
        from_scene: bool = False,
    ) -> int:
        """Returns the slot of the picture. Raises MalformedSlice."""
        workspace = self.workspace
        slot: int = workspace.stages.recon
        workspace.renew(slot)
        workspace.load_slices(slices)
        header = number, layer, step_code, chroma_offset, has_step_offsets, from_scene
        workspace.drive(self._kernels.sc_finish_decoding, workspace.address, *header)
        return slot
