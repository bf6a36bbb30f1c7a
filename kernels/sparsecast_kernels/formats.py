"""What differs between the format's versions. client/web/formats.js mirrors it."""

import math
from typing import NamedTuple

from .layout import CONTEXTS, FILTERS_SHAPE, FORMAT_1_CONTEXTS, KINDS


class Format(NamedTuple):
    kinds: int
    """Kinds of patch, each with banks of its own in a dictionary."""
    contexts: int
    """Probability tables in a dictionary."""
    filter_taps: int
    """Of all the loop filters in a dictionary together."""


FORMATS = {
    1: Format(len(KINDS), FORMAT_1_CONTEXTS, 0),
    2: Format(len(KINDS), CONTEXTS, math.prod(FILTERS_SHAPE)),
}
NEWEST = max(FORMATS)
