"""Subband coding with linear and median filter banks."""

import itertools

import numpy as np

from sparsecast import DecodeError
from sparsecast_kernels.layout import Array

from ..entropy import Coder
from ..fit import Dial
from ..planes import Shape, as_bytes, padded, whole_blocks
from .banks import BANKS, EXTENSIONS
from .pyramid import analyse, synthesise
from .quantiser import Quantised, claims, quantise
from .syntax import code_bands

STAGES = 3
_PLAIN_TRIES = 20


def dial(planes: list[Array], size: int, bank: str = "9/7", extension: str = "sym") -> Dial:
    """The setting is the allocation's shared term, and bits are not rounded, so any size is met."""
    planes = [padded(plane, 2**STAGES) for plane in planes]
    pyramids = [analyse(plane, BANKS[bank], EXTENSIONS[extension], STAGES) for plane in planes]

    tries = itertools.count()
    random = np.random.default_rng(0)

    def code(setting: float) -> bytes:
        # A small file grows by whole bands, so a search that drags on also varies their shares.
        wobble = random.normal(0, 0.2, 3 * STAGES + 1) * (next(tries) >= _PLAIN_TRIES)
        coder = Coder.writer(sum(plane.size for plane in planes))
        coder.bits([3, 1], [list(BANKS).index(bank), list(EXTENSIONS).index(extension)])
        for bands in pyramids:
            code_bands(coder, quantise(bands, claims(bands) + setting + wobble))
        return coder.finish()

    return Dial(code, low=-11, start=0, high=7, slope=0.7)


def decode(data: bytes, shapes: list[Shape]) -> list[Array]:
    coder = Coder.reader(data)
    planes = []
    number, extension = coder.bits([3, 1], [0, 0]).tolist()
    if number >= len(BANKS):
        raise DecodeError(f"the picture names filter bank {number}, which does not exist")
    bank = list(BANKS.values())[number]
    mode = list(EXTENSIONS.values())[extension]
    for shape in shapes:
        height, width = whole_blocks(shape, 2**STAGES)
        blanks = [
            Quantised(np.zeros((height >> stage, width >> stage), np.int32), 0)
            for stage in np.repeat([3, 2, 1], [4, 3, 3])
        ]
        plane = synthesise([band.values() for band in code_bands(coder, blanks)], bank, mode)
        planes.append(as_bytes(plane[: shape[0], : shape[1]]))
    return planes
