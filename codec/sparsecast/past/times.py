"""Reads the times that name a span of the past."""

import math
from contextlib import suppress
from datetime import datetime

from ..frame import MAX_TIMESTAMP


def unix_time(name: str, text: str, now: float) -> float:
    """Takes Unix time, seconds before `now` up to zero, or a date and time. Raises ValueError."""
    time = math.nan
    try:
        time = float(text)
        time += now * (time <= 0)
    except ValueError:
        with suppress(ValueError, OverflowError):
            time = datetime.fromisoformat(text).timestamp()
    if not abs(time) < MAX_TIMESTAMP:
        raise ValueError(
            f"{name} must be Unix time, seconds before now such as -30, "
            f"or a date and time such as 2030-01-31T14:05:00, not {text!r:.40}"
        )
    return time


def span_of(start: str | None, end: str | None, now: float) -> tuple[float, float]:
    """One that is left out is the very start, or the very end. Raises ValueError."""
    first = 0.0 if start is None else unix_time("from", start, now)
    last = MAX_TIMESTAMP if end is None else unix_time("to", end, now)
    if first > last:
        raise ValueError(f"the span ends {first - last:g} s before it starts; swap from and to")
    return first, last
