"""A stream's past: its records in the order of their arrival, whose times are Unix time."""

MAX_LABEL = 200
"""Letters of a label that count."""
