"""Named arrays that travel with a frame, exactly, such as depth and masks."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, Self

import numpy as np

from sparsecast_kernels.layout import Array

from ..errors import DecodeError
from ..pixels import any_array
from .compression import MAX_AXES, TYPES, compress, decompress, weight, weight_of_compressed
from .quantising import quantised

__all__ = [
    "EVERY_ARRAY",
    "MAX_ARRAYS",
    "MAX_COMPRESSED_BYTES",
    "NO_ARRAYS",
    "Arrays",
    "check_names",
    "quantised",
]

MAX_ARRAYS = 16
MAX_BYTES = 64 << 20
"""Of a frame's arrays, by `weight`. A 4K map of float32 takes half."""
MAX_COMPRESSED_BYTES = MAX_BYTES + (1 << 20)
"""Noise grows a little."""
EVERY_ARRAY = "*"
"""Among the names that a viewer asks for."""

_MAX_NAME = 64


def check_names(names: Collection[object]) -> None:
    """Raises TypeError or ValueError."""
    if len(names) > MAX_ARRAYS:
        raise ValueError(f"a frame may have {MAX_ARRAYS} arrays, not {len(names)}")
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"an array's name must be text, not {name!r:.80}")
        if not (0 < len(name) <= _MAX_NAME and name.isprintable()):
            raise ValueError(f"an array's name is 1 to {_MAX_NAME} letters, not {name!r:.80}")


def _check_weight(total: int) -> None:
    if total > MAX_BYTES:
        raise ValueError(f"a frame's arrays may take {MAX_BYTES >> 20} MB, not {total / 2**20:.1f}")


def _checked(name: str, values: Any) -> Array:
    array: Array = any_array(values, f"the array {name!r}")
    if array.dtype.name not in TYPES:
        nearest = "float32" if array.dtype.kind == "f" else "int32"
        raise TypeError(
            f"the array {name!r} is {array.dtype}, but must be one of {', '.join(TYPES)}; "
            f"convert it, as with .astype(numpy.{nearest})"
        )
    if array.ndim > MAX_AXES:
        raise ValueError(f"the array {name!r} may have {MAX_AXES} axes, not {array.ndim}")
    return array


class _Item:
    """One array, which is compressed or decompressed when that is first needed."""

    def __init__(self, weight: int, values: Array | None = None, compressed: bytes = b"") -> None:
        self.weight = weight
        self._values = values
        self._compressed = compressed

    def values(self) -> Array:
        if self._values is None:
            self._values = decompress(self._compressed)
        self._values.setflags(write=False)
        return self._values

    def compressed(self) -> bytes:
        self._compressed = self._compressed or compress(self.values())
        return self._compressed


class Arrays(Mapping[str, Array]):
    """An immutable mapping to read-only arrays. Reading a damaged one raises DecodeError."""

    def __init__(self, items: dict[str, _Item]) -> None:
        self._items = items

    @classmethod
    def from_compressed(cls, compressed: Mapping[Any, Any]) -> Self:
        """Checks what they claim to be, and inflates nothing. Raises DecodeError."""
        try:
            check_names(compressed)
            items = {
                name: _Item(weight_of_compressed(data), compressed=data)
                for name, data in compressed.items()
            }
            _check_weight(sum(item.weight for item in items.values()))
        except (TypeError, ValueError) as error:
            raise DecodeError(str(error)) from None
        return cls(items)

    def updated(self, arrays: Mapping[str, Any]) -> Self:
        """Returns these with copies of `arrays`, but for None. Raises TypeError or ValueError."""
        given = {name: values for name, values in arrays.items() if values is not None}
        kept = {name: item for name, item in self._items.items() if name not in arrays}
        check_names([*kept, *given])
        if EVERY_ARRAY in given:
            raise ValueError(f"an array cannot be named {EVERY_ARRAY}")
        checked = {name: _checked(name, values) for name, values in given.items()}
        weights = {name: weight(array.dtype, array.shape) for name, array in checked.items()}
        _check_weight(sum(weights.values()) + sum(item.weight for item in kept.values()))
        for name, array in checked.items():
            kept[name] = _Item(weights[name], np.array(array, array.dtype.name, order="C"))
        return type(self)(kept)

    def compressed(self) -> dict[str, bytes]:
        return {name: item.compressed() for name, item in self._items.items()}

    def __getitem__(self, name: str) -> Array:
        return self._items[name].values()

    def __contains__(self, name: object) -> bool:
        return name in self._items

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return f"<Arrays {list(self)}>"


NO_ARRAYS = Arrays({})
