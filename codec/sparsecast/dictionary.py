"""Dictionaries: banks of atoms with their probability tables, and the .spd file."""

import hashlib
import os
import zlib
from collections.abc import Sequence
from functools import cache, cached_property
from pathlib import Path
from weakref import WeakValueDictionary

import numpy as np

from sparsecast_kernels.bases import DCT_BANK
from sparsecast_kernels.formats import FORMATS, NEWEST, Tool, tools_of
from sparsecast_kernels.layout import (
    ATOM_UNIT,
    ATOMS,
    DENSITIES,
    FILTERS_SHAPE,
    KINDS,
    MAX_BANKS,
    MAX_TAP,
    SYMBOLS,
    Array,
)
from sparsecast_kernels.tables import Tables

from .errors import DecodeError, DictionaryError
from .packet import Packet

MAGIC = b"SPDICT"
MAX_FILE_BYTES = 1 << 20
RATES_SHAPE = 2, DENSITIES, ATOMS
"""Of each kind of patch."""

_SHIPPED = Path(__file__).parent / "dictionaries"
_VERSIONS_BY_CONTEXTS = {each.contexts: version for version, each in FORMATS.items()}
_LENDER = "default"
_ID = slice(len(MAGIC) + 1, len(MAGIC) + 9)


def _check(banks: Sequence[Array], cdfs: Array, filters: Array) -> None:
    for name, atoms in zip(KINDS, banks, strict=False):
        if atoms.shape[1:] != (ATOMS, ATOMS) or not 1 <= len(atoms) <= MAX_BANKS:
            raise DictionaryError(f"{name} needs 1 to {MAX_BANKS} banks of 64 atoms of 64 samples")
        if not np.array_equal(atoms[0], DCT_BANK):
            raise DictionaryError(f"bank 0 of {name} is not the DCT")
        if np.abs(np.linalg.norm(atoms, axis=2) / ATOM_UNIT - 1).max() > 0.1:
            raise DictionaryError(f"an atom of {name} does not have unit length")
    if cdfs[:, 0].any() or (cdfs[:, 1:] < cdfs[:, :-1]).any():
        raise DictionaryError("a probability table does not rise from zero")
    if not -MAX_TAP <= filters.min() <= filters.max() <= MAX_TAP:
        raise DictionaryError(f"a tap of the loop filter is beyond {MAX_TAP}")


def _check_scene(scene: bytes, version: int) -> None:
    if not scene:
        return
    if Tool.STORED_SCENE not in tools_of(version):
        raise DictionaryError(
            f"the dictionary's length does not match its banks; format {version} holds no scene"
        )
    try:
        header = Packet.parse(scene).header
    except DecodeError as error:
        raise DictionaryError(f"the dictionary's scene is damaged: {error}") from None
    if not header.sequence or header.from_scene or header.sequence.version != version:
        raise DictionaryError(
            f"the dictionary's scene is not a plain key frame of format {version}"
        )


class Dictionary:
    """Immutable, and named by `id`, a hash of its content.

    Attributes:
        version: The format that it was trained for.
        banks: Per patch kind, (banks, 64, 64) int16 atoms of 8x8 samples and length 4096.
        cdfs: (contexts, 16) uint16 cumulative probabilities, with which every slice starts.
        atom_rates: What the encoder expects each atom to cost, in eighths of a bit.
        filters: The loop filter's (groups, classes, taps) int8 weights, over 128.
        scene: A key frame of a fixed camera's background, from which the key frames of that
            camera are predicted. It is empty in most dictionaries. Whoever has the dictionary can
            see this picture.
    """

    def __init__(
        self,
        banks: Sequence[Array],
        cdfs: Array,
        atom_rates: Array,
        filters: Array | None = None,
        scene: bytes = b"",
    ) -> None:
        """The count of contexts in `cdfs` tells the version. Without `filters` they are zero."""
        self.banks = tuple(np.array(atoms, np.int16) for atoms in banks)
        self.cdfs = np.array(cdfs, np.uint16).reshape(-1, SYMBOLS)
        if len(self.cdfs) not in _VERSIONS_BY_CONTEXTS:
            raise DictionaryError(f"no format has {len(self.cdfs)} probability tables")
        self.version = _VERSIONS_BY_CONTEXTS[len(self.cdfs)]
        kinds = FORMATS[self.version].kinds
        if len(self.banks) != kinds:
            raise DictionaryError(
                f"format {self.version} has {kinds} kinds of patch, not {len(self.banks)}"
            )
        self.atom_rates = np.array(atom_rates, np.uint8).reshape(kinds, *RATES_SHAPE)
        self.filters = np.zeros(FILTERS_SHAPE, np.int8)
        if filters is not None and FORMATS[self.version].filter_taps:
            self.filters[:] = filters.reshape(FILTERS_SHAPE)
        self.scene = bytes(scene)
        _check(self.banks, self.cdfs, self.filters)
        _check_scene(self.scene, self.version)
        self._editions: dict[int, Dictionary] = {}
        arrays: list[Array] = [*self.banks, self.cdfs, self.atom_rates, self.filters]
        for array in arrays:
            array.setflags(write=False)

    @property
    def atom_prices(self) -> Array:
        """`atom_rates`, by the name that it was released with."""
        return self.atom_rates

    def for_version(self, version: int) -> "Dictionary":
        """Returns the edition that a stream of this format names, and its oldest reader opens."""
        lacks_kinds = len(self.banks) < FORMATS[version].kinds
        if version >= self.version and not lacks_kinds:
            return self
        if version not in self._editions:
            self._editions[version] = self._edition(version)
        return self._editions[version]

    def _edition(self, version: int) -> "Dictionary":
        if name := shipped_ids().get(self.id):
            family = name.partition("-v")[0]
            return _shipped(family if version == NEWEST else f"{family}-v{version}")
        kinds, contexts, _ = FORMATS[version]
        if version < self.version:
            parts = self.banks[:kinds], self.cdfs[:contexts], self.atom_rates[:kinds]
            edition = Dictionary(*parts, self.filters)
        else:
            edition = self.completed()
        return _from_files.setdefault(edition.id, edition) if self.id in _from_files else edition

    @cached_property
    def without_scene(self) -> "Dictionary":
        """The same banks and tables, for those who may not see the scene."""
        return (
            Dictionary(self.banks, self.cdfs, self.atom_rates, self.filters) if self.scene else self
        )

    @cached_property
    def without_learned_banks(self) -> "Dictionary":
        """A stand-in with the DCT in every bank, whose file is a sixth of the size.

        It decodes the streams of this dictionary that use no other bank.
        """
        banks = [np.broadcast_to(DCT_BANK, atoms.shape) for atoms in self.banks]
        return Dictionary(banks, self.cdfs, np.zeros_like(self.atom_rates), self.filters)

    def completed(self) -> "Dictionary":
        """Returns it for the newest format, with the default's banks and tables where it has none.

        Streams name the result, so the parts that are lent can never change.
        """
        if self.version == NEWEST:
            return self
        lender = _shipped(_LENDER)
        kinds = len(self.banks)
        most = max(map(len, self.banks))  # a dictionary of the DCT alone stays so
        banks = [*self.banks, *(atoms[:most] for atoms in lender.banks[kinds:])]
        cdfs = np.concatenate([self.cdfs, lender.cdfs[len(self.cdfs) :]])
        rates = np.concatenate([self.atom_rates, lender.atom_rates[kinds:]])
        return Dictionary(banks, cdfs, rates, self.filters)

    @cached_property
    def tables(self) -> Tables:
        counts = tuple(map(len, self.banks))
        return Tables(counts, np.concatenate(self.banks), self.cdfs, self.atom_rates, self.filters)

    def _body(self) -> bytes:
        words = np.concatenate(
            [array.view(np.uint16).ravel() for array in (*self.banks, self.cdfs)]
        )
        halves = (words & 255).astype(np.uint8), (words >> 8).astype(np.uint8)
        filters = bytes(self.filters)[: FORMATS[self.version].filter_taps]
        parts = bytes(map(len, self.banks)), *map(bytes, halves), bytes(self.atom_rates), filters
        return b"".join([*parts, self.scene])

    @cached_property
    def id(self) -> str:
        return hashlib.sha256(self._body()).hexdigest()[:16]

    @cached_property
    def _file(self) -> bytes:
        return MAGIC + bytes([self.version]) + bytes.fromhex(self.id) + zlib.compress(self._body())

    def __bytes__(self) -> bytes:
        """Returns the content of its .spd file."""
        return self._file

    @staticmethod
    def id_in(data: bytes) -> str:
        """Returns the id that the content of a .spd file claims."""
        return data[_ID].hex()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Dictionary":
        """Reads the content of a .spd file. Raises DictionaryError."""
        if not data.startswith(MAGIC) or len(data) < _ID.stop:
            raise DictionaryError("not a sparsecast dictionary")
        if data[len(MAGIC)] not in FORMATS:
            raise DictionaryError(
                f"a dictionary of format version {data[len(MAGIC)]}; "
                f"this sparsecast reads up to {NEWEST}"
            )
        inflater = zlib.decompressobj()
        try:
            body = inflater.decompress(data[_ID.stop :], MAX_FILE_BYTES)
        except zlib.error:
            body = b""
        if not inflater.eof or hashlib.sha256(body).digest()[:8] != data[_ID]:
            raise DictionaryError("the dictionary is damaged or cut short")
        version = data[len(MAGIC)]
        kinds, contexts, filter_taps = FORMATS[version]
        counts = list(body[:kinds])
        samples = sum(counts) * ATOMS * ATOMS
        size = samples + contexts * SYMBOLS
        ends = np.cumsum([kinds, size, size, kinds * np.prod(RATES_SHAPE), filter_taps])
        if len(body) < ends[-1]:
            raise DictionaryError("the dictionary's length does not match its banks")
        _, low, high, rates, taps, scene = np.split(np.frombuffer(body, np.uint8), ends)
        filters = taps.view(np.int8) if filter_taps else None
        words = high.astype(np.uint16) << 8 | low
        atoms = words[:samples].view(np.int16).reshape(-1, ATOMS, ATOMS)
        banks = np.split(atoms, np.cumsum(counts)[:-1])
        return cls(banks, words[samples:], rates, filters, bytes(scene))

    @classmethod
    def load(cls, source: "DictionarySource") -> "Dictionary":
        """Returns a shipped dictionary by name, or a .spd file by path. Raises DictionaryError."""
        if isinstance(source, Dictionary):
            return source
        if not isinstance(source, str | os.PathLike):
            raise TypeError(f"dictionary must be a name, a path or a Dictionary, not {source!r}")
        if source in shipped_ids().values():
            return _shipped(str(source))
        try:
            with open(source, "rb") as file:
                loaded = cls.from_bytes(file.read(MAX_FILE_BYTES))
            return _from_files.setdefault(loaded.id, loaded)
        except OSError as error:
            raise DictionaryError(
                f"cannot read the dictionary {os.fspath(source)!r}: {error.strerror}; "
                f"the shipped ones are {', '.join(shipped_ids().values())}"
            ) from None
        except DictionaryError as error:
            raise DictionaryError(f"{os.fspath(source)}: {error}") from None

    def __repr__(self) -> str:
        return f"<Dictionary {self.id} of {sum(map(len, self.banks))} banks>"


DictionarySource = Dictionary | str | os.PathLike[str]

_from_files = WeakValueDictionary[str, Dictionary]()


@cache
def shipped_ids() -> dict[str, str]:
    """Returns the shipped dictionaries' names, by id."""
    names = {}
    for path in sorted(_SHIPPED.glob("*.spd")):
        with path.open("rb") as file:
            names[file.read(_ID.stop)[_ID].hex()] = path.stem
    return names


@cache
def _shipped(name: str) -> Dictionary:
    return Dictionary.from_bytes((_SHIPPED / f"{name}.spd").read_bytes())


def find_loaded(dictionary_id: str) -> Dictionary | None:
    """Returns a shipped dictionary, or one from a file that this process still uses."""
    return find_shipped(dictionary_id) or _from_files.get(dictionary_id)


def find_shipped(dictionary_id: str) -> Dictionary | None:
    name = shipped_ids().get(dictionary_id)
    return _shipped(name) if name else None
