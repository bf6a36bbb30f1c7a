"""A still picture as one key frame of the live codec."""

import math

from sparsecast import DecodeError, Decoder, Dictionary
from sparsecast.packet import ChainState, Header
from sparsecast.pipeline import Pipeline
from sparsecast.presets import PRESETS, Role, make_plan
from sparsecast_kernels import select_backend
from sparsecast_kernels.layout import Array

from .fit import Dial
from .planes import Shape, frame_of


def dial(planes: list[Array], size: int) -> Dial:
    frame = frame_of(planes)
    pipeline = Pipeline(
        select_backend("cpu", 1), Dictionary.load("default"), frame.width, frame.height, frame.look
    )
    pipeline.workspace.load(frame.planes)

    def code(setting: float) -> bytes:
        """The step moves in half qps. The price of a bit fills the gaps between their sizes."""
        qp = -math.floor(2 * setting) / 2
        role = Role(True, 0, 0, thrift=0.8 * 1.7 ** (0.5 - 2 * setting % 1))
        step_code, plan = make_plan(PRESETS["quality"], "omp", qp, role)
        pipeline.start_frame()
        slices = pipeline.code(plan, None, False, 0, lambda stage: None)
        return Header(0, 0, 0, step_code, None, pipeline.sequence).pack(slices, ChainState())[0]

    return Dial(code, low=-70, start=-30, high=3, slope=0.11)


def decode(data: bytes, shapes: list[Shape]) -> list[Array]:
    planes = Decoder().decode(data).planes
    if planes[0].shape != shapes[0]:
        raise DecodeError("the key frame is not the size that the picture's header gives")
    return [plane.copy() for plane in planes[: len(shapes)]]
