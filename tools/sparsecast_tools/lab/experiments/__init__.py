"""Each method's published experiment. Every figure comes from a decoded bitstream."""

from typing import Any, NamedTuple

from sparsecast_kernels.layout import Array

Rows = list[dict[str, Any]]
Pictures = dict[str, Array]
"""Grey pictures by name."""


class Findings(NamedTuple):
    figures: dict[str, Any]
    """Notes and tables, for `report`."""
    plot: bytes
