"""Streams: each one's packets and state, and where to find it by name."""
