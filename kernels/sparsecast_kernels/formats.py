"""What differs between the format's versions. client/web/formats.js mirrors it."""

from typing import NamedTuple

from .layout import CONTEXTS, KINDS


class Format(NamedTuple):
    kinds: int
    """Kinds of patch, each with banks of its own in a dictionary."""
    contexts: int
    """Probability tables in a dictionary."""


FORMATS = {1: Format(len(KINDS), CONTEXTS)}
NEWEST = max(FORMATS)
