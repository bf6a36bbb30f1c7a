"""Packets to frames."""

import os
from collections.abc import Iterable

from sparsecast_kernels import select_backend
from sparsecast_kernels.driver import FrameDecoder
from sparsecast_kernels.errors import MalformedSlice
from sparsecast_kernels.formats import FORMATS
from sparsecast_kernels.layout import Planes, cropped

from .arrays import NO_ARRAYS, Arrays
from .dictionary import Dictionary, DictionarySource, find_loaded
from .errors import DecodeError
from .frame import Frame
from .packet import ChainState, Header, Packet, SequenceHeader, split_slices, verify
from .scene import scene_for

_PacketData = bytes | bytearray | memoryview | Packet


class Decoder:
    """Decodes one stream's packets, in order. Packets of higher temporal layers may be missing.

    Args:
        backend: "auto", "cpu", "cuda" or "reference". "auto" decodes on the CPU, which is
            where the symbols are read and the frames are wanted.
        threads: How many slices to decode at once.
        dictionaries: Custom dictionaries that the stream may name. Shipped ones are found,
            and so are files that an encoder in this process uses.
    """

    def __init__(
        self, backend: str = "auto", threads: int = 1, dictionaries: Iterable[DictionarySource] = ()
    ) -> None:
        self._backend = select_backend("cpu" if backend == "auto" else backend, threads)
        self._dictionaries: dict[str, Dictionary] = {}
        self._stream: tuple[SequenceHeader, FrameDecoder] | None = None
        self._chains: dict[int, ChainState] = {}  # by the driver's slot
        self._last = 0
        for source in (
            [dictionaries]
            if isinstance(dictionaries, str | os.PathLike | Dictionary)
            else dictionaries
        ):
            self.add_dictionary(source)

    def add_dictionary(self, source: DictionarySource) -> None:
        dictionary = Dictionary.load(source)
        for version in FORMATS:
            variant = dictionary.for_version(version)
            self._dictionaries[variant.id] = variant

    def decode(self, data: _PacketData) -> Frame:
        """Returns the packet's frame, which stays valid.

        Raises:
            DecodeError: The packet is malformed or out of order. The decoder is unchanged, so
                the right packet, or any key frame, still decodes.
        """
        if not isinstance(data, _PacketData):
            raise TypeError(f"decode takes a packet's bytes, not {type(data).__name__}")
        compressed = isinstance(data, Packet) and data.arrays
        arrays = Arrays.from_compressed(compressed) if compressed else NO_ARRAYS
        data = bytes(data)
        header, at = Header.parse(data)
        chain = verify(data, header, self._reference_chain(header))
        sequence, driver = self._stream_of(header)
        header.check_version(sequence.version)
        slices = split_slices(data, at, sequence.geometry.slices)
        if header.from_scene and not driver.workspace.stages.has_scene:
            driver.workspace.set_scene(self._scene_of(sequence))
        if header.sequence:
            driver.begin(0, 0, 0)
        steps = header.step_code, sequence.chroma_offset, header.has_step_offsets
        try:
            slot = driver.finish(slices, header.number, header.layer, *steps, header.from_scene)
        except MalformedSlice:
            raise DecodeError("the packet's symbols do not describe a frame") from None

        self._stream = (sequence, driver)
        self._last = header.number
        self._chains[slot] = chain
        timestamp = None if header.elapsed is None else chain.microseconds / 1e6
        planes = cropped(driver.workspace.planes(slot), sequence.width, sequence.height)
        return Frame(planes, timestamp, sequence.look, header.attachments._replace(arrays=arrays))

    def _reference_chain(self, header: Header) -> ChainState:
        """Also begins a predicted frame. A key frame waits until its header has been checked."""
        if header.sequence:
            return ChainState()
        if not self._stream:
            raise DecodeError("the stream must start with a key frame")
        slot = self._stream[1].begin(header.number, header.layer, header.distance)
        if slot is None:
            raise DecodeError(
                f"packet {header.number} is out of order: "
                f"it needs frame {(header.number - header.distance) % 256}, "
                f"and the last one decoded was {self._last}"
            )
        return self._chains[slot]

    def _stream_of(self, header: Header) -> tuple[SequenceHeader, FrameDecoder]:
        if self._stream and header.sequence in (None, self._stream[0]):
            return self._stream
        assert header.sequence
        tables = self._dictionary_of(header.sequence).tables
        workspace = self._backend.workspace(header.sequence.geometry, tables)
        return header.sequence, FrameDecoder(workspace)

    def _dictionary_of(self, sequence: SequenceHeader) -> Dictionary:
        name = sequence.dictionary_id
        dictionary = self._dictionaries.get(name) or find_loaded(name)
        if not dictionary:
            raise DecodeError(
                f"the stream needs the custom dictionary {name}; pass it in `dictionaries`"
            )
        if len(dictionary.banks) < FORMATS[sequence.version].kinds:
            raise DecodeError(f"the dictionary {name} is too old for format {sequence.version}")
        return dictionary

    def _scene_of(self, sequence: SequenceHeader) -> Planes:
        scene = scene_for(self._dictionary_of(sequence), sequence)
        if not scene:
            raise DecodeError(
                "the key frame needs a scene of its size, and its dictionary has none"
            )
        return scene
