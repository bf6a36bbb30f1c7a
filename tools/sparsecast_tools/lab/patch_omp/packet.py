"""One frame of the patch codec: a gzip member holding a header, then indices, then values."""

import gzip
import struct
import zlib
from typing import NamedTuple

import numpy as np

from sparsecast import DecodeError
from sparsecast_kernels.layout import Array

MAX_ATOMS = 253

_END = 0
_SKIP = 254
_HEADER = struct.Struct("<BBffI")  # q, bytes to a value, least and greatest value, indices


class Terms(NamedTuple):
    """(patches, q) atoms numbered from 1, with 0 after a patch's last, and their values."""

    atoms: Array
    values: Array
    sent: Array
    """For each patch of the frame. `atoms` and `values` hold only those that are sent."""


def index_bytes(atoms: Array, sent: Array) -> bytes:
    """A short patch ends with 0. Up to 253 skipped patches are 254 and their count."""
    places = np.arange(len(sent))
    width = atoms.shape[1]
    tokens = np.full((len(sent), max(width, 2)), -1)
    absent = np.arange(width) > np.count_nonzero(atoms, axis=1)[:, None]
    tokens[sent, :width] = np.where(absent, -1, atoms)
    since = places - np.maximum.accumulate(np.where(sent, places, -1)) - 1
    until = np.minimum.accumulate(np.where(sent, places, len(sent))[::-1])[::-1] - places
    runs = ~sent & (since % MAX_ATOMS == 0)
    tokens[runs, 0] = _SKIP
    tokens[runs, 1] = np.minimum(until[runs], MAX_ATOMS)
    return tokens[tokens >= 0].astype(np.uint8).tobytes()


def _parse_indices(tokens: Array, width: int, patches: int) -> tuple[Array, Array]:
    places = np.arange(len(tokens))
    is_count = np.r_[False, tokens == _SKIP][:-1]
    is_atom = (tokens != _END) & (tokens != _SKIP) & ~is_count
    ranks = (places - np.maximum.accumulate(np.where(is_atom, -1, places)) - 1) % width
    closes = np.where(is_atom, ranks == width - 1, tokens == _END) & ~is_count
    passed = np.where(is_count, tokens, closes).astype(np.int64)
    owners = passed.cumsum() - passed
    if passed.sum() != patches or owners.max(initial=0) >= patches:
        raise DecodeError(f"the packet does not hold the frame's {patches} patches")
    atoms = np.zeros((patches, width), np.uint8)
    sent = np.zeros(patches, bool)
    atoms[owners[is_atom], ranks[is_atom]] = tokens[is_atom]
    sent[owners[closes]] = True
    return atoms[sent], sent


def pack(terms: Terms, depth: int) -> bytes:
    """Packs the terms with values of `depth` bits, 8 or 16."""
    order = np.argsort(np.where(terms.atoms, -np.abs(terms.values), 1), axis=1, kind="stable")
    atoms, values = (np.take_along_axis(table, order, axis=1) for table in terms[:2])
    values = values[atoms > 0].astype(np.float32).astype(np.float64)
    low, high = (values.min(), values.max()) if len(values) else (0, 0)
    levels = np.floor(0.5 + (2**depth - 1) * (values - low) / (high - low or 1))
    indices = index_bytes(atoms, terms.sent)
    header = _HEADER.pack(atoms.shape[1], depth // 8, low, high, len(indices))
    return gzip.compress(header + indices + levels.astype(f"<u{depth // 8}").tobytes(), 6, mtime=0)


def inflate(member: bytes, most: int) -> bytes:
    inflater = zlib.decompressobj(wbits=31)
    try:
        data = inflater.decompress(member, most + 1)
    except zlib.error as error:
        raise DecodeError(f"the packet is not valid gzip: {error}") from None
    if not inflater.eof:
        raise DecodeError("the packet is cut short, or holds too much")
    return data


def unpack(packet: bytes, patches: int, sparsity: int) -> Terms:
    data = inflate(packet, _HEADER.size + 3 * sparsity * patches)
    if len(data) <= _HEADER.size:
        raise DecodeError("the packet's header is cut short")
    width, size, low, high, count = _HEADER.unpack_from(data)
    if not (1 <= width <= sparsity and size in (1, 2) and -1e30 < low <= high < 1e30):
        raise DecodeError("the packet's sparsity, depth or range of values is wrong")
    tokens = np.frombuffer(data, np.uint8)[_HEADER.size :]
    atoms, sent = _parse_indices(tokens[:count], width, patches)
    if len(tokens) != count + size * np.count_nonzero(atoms):
        raise DecodeError("the packet does not hold a value for each atom")
    values = np.zeros(atoms.shape, np.float32)
    values[atoms > 0] = low + tokens[count:].view(f"<u{size}") * ((high - low) / (256**size - 1))
    return Terms(atoms, values, sent)
