"""Turns a coder's one setting until its output is just under a size."""

import math
import random
from collections.abc import Callable
from typing import NamedTuple

TOLERANCE = 0.02


class Dial(NamedTuple):
    code: Callable[[float], bytes]
    """A higher setting gives more bytes, though not strictly."""
    low: float
    start: float
    high: float
    slope: float
    """Roughly what one unit of the setting adds to the size's natural logarithm."""
    slack: float = 0.004
    """How near the size is worth trying for, as a share of it."""


def fit(dial: Dial, size: int, tries: int, overhead: int = 0) -> bytes:
    """Returns the largest output found within `size` bytes, or else the smallest.

    The tolerances are shares of `size + overhead`.
    """
    target = max(size - (size + overhead) * dial.slack / 2, 1)
    jitter = random.Random(0)
    below: tuple[float, float] | None = None
    above: tuple[float, float] | None = None
    setting = dial.start
    haste = 1.0
    outputs = list[bytes]()
    for attempt in range(tries):
        data = dial.code(setting)
        outputs = [max([*outputs, data], key=lambda d: len(d) if len(d) <= size else -len(d))]
        slack = dial.slack if attempt < 8 else TOLERANCE
        if size - slack * (size + overhead) <= len(outputs[0]) <= size:
            break
        miss = math.log(max(len(data), 1) / target)
        below, above = (below, (setting, miss)) if len(data) > size else ((setting, miss), above)
        if not (below and above):
            if setting == (dial.high if below else dial.low):
                break
            setting -= math.copysign(abs(miss) + 1e-3, 1 if above else -1) / dial.slope * haste
            haste *= 1.6
        elif abs(above[0] - below[0]) * dial.slope > 1e-3:
            share = below[1] / (below[1] - above[1]) if above[1] > below[1] else 0.5
            setting = below[0] + (above[0] - below[0]) * min(max(share, 0.15), 0.85)
        else:  # the size jumps over the target here, so look nearby for another crossing
            setting += jitter.gauss(0, 0.04 / dial.slope)
            below = None
            above = None
            haste = 1.0
        setting = min(max(setting, dial.low), dial.high)
    return outputs[0]
