"""Packets to frames."""

import os
from collections.abc import Iterable
from typing import NamedTuple

from sparsecast_kernels import select_backend
from sparsecast_kernels.backend import FrameBuffer, MalformedSlice, Workspace
from sparsecast_kernels.formats import FORMATS
from sparsecast_kernels.layout import FrameParams, Quantiser, cropped

from .dictionary import Dictionary, DictionarySource, find_loaded
from .errors import DecodeError
from .frame import Frame
from .packet import ChainState, Header, Packet, SequenceHeader, split_slices, step_of, verify


class _Reference(NamedTuple):
    number: int
    chain: ChainState
    picture: FrameBuffer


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
        self._stream: tuple[SequenceHeader, Workspace] | None = None
        self._references: dict[int, _Reference] = {}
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

    def decode(self, data: bytes | bytearray | memoryview | Packet) -> Frame:
        """Returns the packet's frame, which stays valid.

        Raises:
            DecodeError: The packet is malformed or out of order. The decoder is unchanged, so
                the right packet, or any key frame, still decodes.
        """
        if not isinstance(data, bytes | bytearray | memoryview | Packet):
            raise TypeError(f"decode takes a packet's bytes, not {type(data).__name__}")
        data = bytes(data)
        header, at = Header.parse(data)
        reference = self._reference_of(header)
        chain = verify(data, header, reference.chain)
        sequence, workspace = self._stream_of(header)
        header.check_version(sequence.version)
        slices = split_slices(data, at, sequence.geometry.slices)

        params = FrameParams(
            bool(header.sequence),
            Quantiser(step_of(header.step_code)),
            Quantiser(step_of(header.step_code + sequence.chroma_offset)),
            layer=header.layer,
            has_step_offsets=header.has_step_offsets,
        )
        picture = workspace.new_buffer()
        workspace.begin(params, reference.picture, picture)
        try:
            workspace.decode(slices)
        except MalformedSlice:
            raise DecodeError("the packet's symbols do not describe a frame") from None

        self._stream = (sequence, workspace)
        self._last = header.number
        self._references = {n: kept for n, kept in self._references.items() if n < header.layer}
        self._references[header.layer] = _Reference(header.number, chain, picture)
        timestamp = None if header.elapsed is None else chain.microseconds / 1e6
        planes = cropped(workspace.planes(picture), sequence.width, sequence.height)
        return Frame(planes, timestamp, sequence.look, header.attachments)

    def _reference_of(self, header: Header) -> _Reference:
        if header.sequence:
            return _Reference(0, ChainState(), None)
        if not self._references:
            raise DecodeError("the stream must start with a key frame")
        wanted = (header.number - header.distance) % 256
        if 0 < (header.number - self._last) % 256 <= header.distance:
            for layer, reference in self._references.items():
                if reference.number == wanted and layer <= header.layer:
                    return reference
        raise DecodeError(
            f"packet {header.number} is out of order: it needs frame {wanted}, "
            f"and the last one decoded was {self._last}"
        )

    def _stream_of(self, header: Header) -> tuple[SequenceHeader, Workspace]:
        if self._stream and header.sequence in (None, self._stream[0]):
            return self._stream
        assert header.sequence
        name = header.sequence.dictionary_id
        dictionary = self._dictionaries.get(name) or find_loaded(name)
        if not dictionary:
            raise DecodeError(
                f"the stream needs the custom dictionary {name}; pass it in `dictionaries`"
            )
        return header.sequence, self._backend.workspace(header.sequence.geometry, dictionary.tables)
