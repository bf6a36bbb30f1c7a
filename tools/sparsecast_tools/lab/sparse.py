"""A still picture as one key frame of the live codec."""

import math

from sparsecast import DecodeError, Decoder, Dictionary
from sparsecast.encoding.frame_coder import FrameCoder
from sparsecast_kernels import select_backend
from sparsecast_kernels.driver import frame_params
from sparsecast_kernels.layout import Array

from .fit import Dial
from .planes import Shape, frame_of


def dial(planes: list[Array], size: int) -> Dial:
    frame = frame_of(planes)
    backend = select_backend("cpu", 1)
    dictionary = Dictionary.load("default").for_version(1)
    coder = FrameCoder(backend, dictionary, (frame.width, frame.height), frame.look, version=1)
    coder.workspace.load(frame.planes)

    def code(setting: float) -> bytes:
        """The step moves in half qps. Lambda fills the gaps between their sizes."""
        qp = -math.floor(2 * setting) / 2
        lambda_scale = 1.7 ** (0.5 - 2 * setting % 1)
        params = frame_params("quality", "omp", qp, key=True, lambda_scale=lambda_scale)
        return bytes(coder.code_unmoved(params, 0, 0).packet)

    return Dial(code, low=-70, start=-30, high=3, slope=0.11)


def decode(data: bytes, shapes: list[Shape]) -> list[Array]:
    planes = Decoder().decode(data).planes
    if planes[0].shape != shapes[0]:
        raise DecodeError("the key frame is not the size that the picture's header gives")
    return [plane.copy() for plane in planes[: len(shapes)]]
