"""Lossless coding of one array, as docs/format.md lays it out. Browsers can inflate it too.

A mask becomes its run lengths, and a map with few distinct values becomes a palette and indices,
which closes the gaps between a depth camera's levels. Each sequence is then predicted by
differences, zigzag coded, split into byte planes and deflated.
"""

import math
import zlib
from collections.abc import Sequence
from typing import Any

import msgpack
import numpy as np

from sparsecast_kernels.layout import Array

from ..errors import DecodeError

TYPES = ("bool", "uint8", "int8", "uint16", "int16", "uint32", "int32", "float32")
MAX_AXES = 8

_PLAIN, _PALETTE, _RUNS = range(3)
_BOOLS_PER_BYTE = 4  # noise takes over a bit for each
_MIN_MEAN_RUN = 32  # shorter runs take more than the bits themselves
_MAX_PALETTE = 1 << 16
_MIN_USES = 8  # of a palette's entry, on average
_MAX_CHANNELS = 4  # a longer last axis is a row
_DAMAGED = "an array is damaged"
_MALFORMED = (ValueError, TypeError, OverflowError, zlib.error, msgpack.UnpackException)


def weight(dtype: np.dtype[Any], shape: Sequence[int]) -> int:
    """Returns the bytes that count towards a frame's limit."""
    size = math.prod(shape)
    return -(-size // _BOOLS_PER_BYTE) if dtype.kind == "b" else size * dtype.itemsize


def _lags(shape: tuple[int, ...]) -> list[int]:
    """Returns the distances to the neighbours on the left and above, for a planar predictor."""
    has_channels = len(shape) > 1 and shape[-1] <= _MAX_CHANNELS
    left = shape[-1] if has_channels else 1
    is_map = len(shape) > 1 + has_channels
    return [left, math.prod(shape[-1 - has_channels :])] if is_map else [left]


def _pack_sequence(values: Array, lags: list[int]) -> list[Any]:
    """Takes unsigned integers. Their differences wrap around."""
    size = values.itemsize
    for lag in lags if values.size else ():
        values = np.concatenate([values[:lag], values[lag:] - values[:-lag]])
    signed = values.view(f"i{size}")
    folded = ((signed << 1) ^ (signed >> 8 * size - 1)).astype(f"<i{size}", copy=False)
    # Residuals have runs but hardly any longer matches, so this is both smaller and quicker.
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)
    planes = folded.view(np.uint8).reshape(-1, size).T
    parts = [deflater.compress(plane.tobytes()) + deflater.flush(zlib.Z_BLOCK) for plane in planes]
    return [size, values.size, lags, b"".join(parts) + deflater.flush()]


def _unpack_sequence(size: int, count: int, lags: list[int], deflated: bytes) -> Array:
    data = zlib.decompressobj().decompress(deflated, size * count + 1)
    planes = np.frombuffer(data, np.uint8).reshape(size, count)
    folded = np.stack(list(planes), axis=1).view(f"<u{size}").ravel()
    values: Array = (folded >> 1) ^ -(folded & 1)
    for lag in lags if count else ():
        padded = np.concatenate([values, np.zeros(-count % lag, values.dtype)])
        values = padded.reshape(-1, lag).cumsum(axis=0, dtype=values.dtype).ravel()[:count]
    return values


def _run_lengths(bits: Array) -> Array | None:
    """The first run is of False. Returns None for a mask that is mostly edges."""
    is_edge = bits[1:] != bits[:-1]
    if np.count_nonzero(is_edge) * _MIN_MEAN_RUN >= bits.size:
        return None
    starts = [0, 0] if bits[0] else [0]
    ends = np.concatenate([starts, np.flatnonzero(is_edge) + 1, [bits.size]])
    return np.diff(ends).astype(np.uint32)


def _palette(values: Array) -> tuple[Array, Array] | None:
    """Returns the distinct values and each value's place among them, if they are few."""
    if values.itemsize == 1 or not values.size:
        return None
    if values.itemsize == 2:
        is_used = np.zeros(1 << 16, bool)
        is_used[values] = True
        levels = np.flatnonzero(is_used).astype(np.uint16)
    else:
        ordered = np.sort(values)
        levels = ordered[np.concatenate([[True], ordered[1:] != ordered[:-1]])]
    if levels.size > min(_MAX_PALETTE, values.size // _MIN_USES):
        return None
    if values.itemsize == 2:
        return levels, (is_used.cumsum() - 1).astype(np.uint16).take(values)
    return levels, np.searchsorted(levels, values).astype(np.uint16)


def _sequences(array: Array) -> tuple[int, list[tuple[Array, list[int]]]]:
    values = array.reshape(-1).view(f"u{array.itemsize}")
    if array.dtype == bool:
        runs = _run_lengths(array.reshape(-1))
        # A run is most like the one before the last, which was a row higher.
        return (_PLAIN, [(values.clip(0, 1), [])]) if runs is None else (_RUNS, [(runs, [2])])
    if palette := _palette(values):
        return _PALETTE, [(palette[0], [1]), (palette[1], _lags(array.shape))]
    return _PLAIN, [(values, _lags(array.shape))]


def compress(array: Array) -> bytes:
    """Takes a contiguous array of one of the TYPES."""
    method, sequences = _sequences(array)
    packed = [_pack_sequence(values, lags) for values, lags in sequences]
    return bytes(msgpack.packb([array.dtype.name, array.shape, method, packed]))


def _is_count(value: object, most: int) -> bool:
    return type(value) is int and 0 <= value <= most


def _parse(data: bytes) -> tuple[np.dtype[Any], list[int], int, list[Any]]:
    """No sequence of a sound header inflates to more than its array, besides a palette."""
    try:
        name, shape, method, sequences = msgpack.unpackb(data, max_array_len=MAX_AXES)
        if name not in TYPES or not all(_is_count(side, 1 << 31) for side in shape):
            raise ValueError
        dtype = np.dtype(name)
        total = math.prod(shape)
        limits = {
            _PLAIN: [(dtype.itemsize, total)],
            _PALETTE: [(dtype.itemsize, _MAX_PALETTE), (2, total)],
            _RUNS: [(4, total // _MIN_MEAN_RUN + 2)],
        }[method]
        for (size, count, lags, _), (wanted_size, most) in zip(sequences, limits, strict=True):
            are_lags_sound = len(lags) <= 2 and all(_is_count(lag, total + 2) for lag in lags)
            if not (
                size == wanted_size and _is_count(count, most) and (are_lags_sound or not count)
            ):
                raise ValueError
    except (*_MALFORMED, KeyError):
        raise DecodeError(_DAMAGED) from None
    return dtype, shape, method, sequences


def weight_of_compressed(data: bytes) -> int:
    """Raises DecodeError."""
    return weight(*_parse(data)[:2])


def decompress(data: bytes) -> Array:
    """Raises DecodeError."""
    dtype, shape, method, sequences = _parse(data)
    try:
        values, *indices = (_unpack_sequence(*sequence) for sequence in sequences)
        if method == _PALETTE:
            values = values.take(indices[0])
        elif method == _RUNS:
            if values.sum(dtype=np.uint64) != math.prod(shape):
                raise ValueError
            values = (np.arange(values.size) % 2).astype(np.uint8).repeat(values)
        return values.view(dtype).reshape(shape)
    except (*_MALFORMED, IndexError, ZeroDivisionError):
        raise DecodeError(_DAMAGED) from None
