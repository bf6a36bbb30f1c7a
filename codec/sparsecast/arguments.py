"""Checks on the numbers and names that people pass to an encoder."""

import math
from collections.abc import Collection
from numbers import Integral, Real


def number(name: str, value: object, low: float, high: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(f"{name} must be a number {_span(low, high)}, not {value!r}")
    return float(value)


def integer(name: str, value: object, low: int, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(f"{name} must be a whole number {_span(low, high)}, not {value!r}")
    return int(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(options)}, not {value!r}")
    return value


def bit_rate(name: str, value: object) -> float:
    """Returns bits per second from a number, or from text such as "800k" or "1.5M"."""
    if isinstance(value, str):
        factor = {"k": 1e3, "m": 1e6}.get(value.strip()[-1:].lower())
        try:
            value = float(value.strip()[:-1]) * factor if factor else float(value)
        except ValueError:
            raise ValueError(f"{name} must look like 800000, 800k or 1.5M, not {value!r}") from None
    return number(f"{name}, in bits per second,", value, 1000, 1e10)


def _span(low: float, high: float) -> str:
    return f"from {low:g}" + (f" to {high:g}" if high < math.inf else "")
