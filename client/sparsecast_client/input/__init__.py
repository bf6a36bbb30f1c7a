"""Input: what viewers send back to a stream's source. docs/input.md describes it."""
