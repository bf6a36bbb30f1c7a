"""The published patch codec: each RGB patch is a few atoms, with no prediction."""

import gzip
import math
import struct
from typing import NamedTuple

import numpy as np

from sparsecast import DecodeError, omp
from sparsecast.arguments import integer
from sparsecast.look import MAX_PIXELS
from sparsecast_kernels.layout import Array

from ..planes import as_bytes, from_tiles, tiles_of, whole_blocks
from .packet import MAX_ATOMS, Terms, inflate, pack, unpack

_HEAD = struct.Struct("<HHBBB")  # height, width, then a Preset
_MAX_SIDE = 16


class Preset(NamedTuple):
    side: int
    atoms: int
    sparsity: int


PRESETS = {
    "realtime-quality": Preset(4, 16, 4),
    "realtime-size": Preset(8, 64, 5),
    "recording-quality": Preset(8, 128, 10),
    "recording-balanced": Preset(8, 128, 8),
    "recording-size": Preset(8, 128, 4),
}


class Solved(NamedTuple):
    """One frame's pursuit, from which a packet of any lower sparsity follows."""

    terms: Terms
    gram: Array

    def packet(self, sparsity: int | None = None, depth: int = 8) -> bytes:
        atoms, values, sent = self.terms
        sparsity = atoms.shape[1] if sparsity is None else integer("q", sparsity, 1, atoms.shape[1])
        if depth not in (8, 16):
            raise ValueError(f"a value has 8 or 16 bits, not {depth!r}")
        if sparsity < atoms.shape[1]:
            # The residual is orthogonal to the atoms, so refitting the full fit refits the patch.
            rows = self.gram[atoms[:, :sparsity, None], atoms[:, None]]
            absent = np.eye(sparsity) * (atoms[:, :sparsity, None] == 0)
            values = np.linalg.solve(rows[..., :sparsity] + absent, rows @ values[..., None])[
                ..., 0
            ]
        return pack(Terms(atoms[:, :sparsity], values, sent), depth)


class Encoder:
    """Encodes RGB pictures of one shape. A stream is `head`, and then a packet for each picture."""

    def __init__(
        self, atoms: Array, sparsity: int, shape: tuple[int, ...], backend: str = "auto"
    ) -> None:
        count = integer("atoms", len(atoms), 1, MAX_ATOMS)
        side = math.isqrt(atoms.shape[1] // 3)
        self._preset = Preset(
            integer("a patch's side", side, 1, _MAX_SIDE), count, integer("s", sparsity, 1, count)
        )
        stored = atoms.astype("<f2")
        self._shape = shape
        self._backend = backend
        self.head = gzip.compress(_HEAD.pack(*shape[:2], *self._preset) + stored.tobytes(), mtime=0)
        self._atoms = stored.astype(np.float64)
        self._gram = np.pad(self._atoms @ self._atoms.T, (1, 0))
        self._last: Array | None = None

    def solve(self, picture: Array) -> Solved:
        if picture.shape != self._shape:
            raise ValueError(f"the stream's pictures have shape {self._shape}, not {picture.shape}")
        tiles = tiles_of(picture, self._preset.side)
        sent = (
            np.ones(len(tiles), bool) if self._last is None else (tiles != self._last).any(axis=1)
        )
        self._last = tiles
        indices, values = omp(tiles[sent], self._atoms, self._preset.sparsity, self._backend)
        present = np.logical_or.accumulate(values[:, ::-1] != 0, axis=1)[:, ::-1]
        return Solved(Terms((indices + 1) * present, values, sent), self._gram)


class Decoder:
    """Raises DecodeError."""

    def __init__(self, head: bytes) -> None:
        data = inflate(head, _HEAD.size + 6 * MAX_ATOMS * _MAX_SIDE**2).ljust(_HEAD.size, b"\0")
        height, width, *fields = _HEAD.unpack_from(data)
        self._preset = side, count, sparsity = Preset(*fields)
        if not (0 < height * width <= MAX_PIXELS and side and 0 < sparsity <= count):
            raise DecodeError("the stream's size or preset is out of range")
        if len(data) != _HEAD.size + 6 * count * side**2:
            raise DecodeError("the stream's dictionary is not the size that its preset gives")
        atoms = np.frombuffer(data, "<f2", offset=_HEAD.size).reshape(count, -1)
        if not np.isfinite(atoms).all():
            raise DecodeError("the stream's dictionary is not finite")
        self._atoms = atoms.astype(np.float32)
        self._shape = (height, width, 3)
        patches = math.prod(whole_blocks(self._shape, side)) // side**2
        self._tiles = np.zeros((patches, 3 * side**2), np.uint8)

    def decode(self, packet: bytes) -> Array:
        atoms, values, sent = unpack(packet, len(self._tiles), self._preset.sparsity)
        if atoms.max(initial=0) > len(self._atoms):
            raise DecodeError("the packet names an atom that the dictionary lacks")
        codes = np.zeros((len(atoms), len(self._atoms) + 1), np.float32)
        np.put_along_axis(codes, atoms, values, axis=1)
        self._tiles[sent] = as_bytes(codes[:, 1:] @ self._atoms)
        return from_tiles(self._tiles, self._preset.side, self._shape)
