"""The picture of a fixed camera's scene that a dictionary may hold."""

from weakref import WeakKeyDictionary

from sparsecast_kernels.cpu import CpuBackend
from sparsecast_kernels.driver import FrameDecoder
from sparsecast_kernels.errors import MalformedSlice
from sparsecast_kernels.layout import Planes

from .dictionary import Dictionary
from .errors import DecodeError
from .packet import Header, SequenceHeader, split_slices

_decoded = WeakKeyDictionary[Dictionary, Planes]()


def scene_for(dictionary: Dictionary, stream: SequenceHeader) -> Planes | None:
    """Returns the scene in whole blocks, if there is one that has the stream's size and slices.

    Raises:
        DecodeError: The scene is damaged.
    """
    if not dictionary.scene:
        return None
    header, at = Header.parse(dictionary.scene)
    assert header.sequence
    geometry = header.sequence.geometry
    if geometry != stream.geometry:
        return None
    if dictionary not in _decoded:
        driver = FrameDecoder(CpuBackend().workspace(geometry, dictionary.tables))
        slices = split_slices(dictionary.scene, at, geometry.slices)
        steps = header.step_code, header.sequence.chroma_offset, header.has_step_offsets
        driver.begin(0, 0, 0)
        try:
            _decoded[dictionary] = driver.workspace.planes(driver.finish(slices, 0, 0, *steps))
        except MalformedSlice:
            raise DecodeError("the dictionary's scene is damaged") from None
    return _decoded[dictionary]
