"""Headers that several routes send. They are read-only, since every request shares them."""

from types import MappingProxyType

PUBLIC = MappingProxyType({"Access-Control-Allow-Origin": "*", "X-Content-Type-Options": "nosniff"})
"""For what any page may load."""

PRIVATE = MappingProxyType({"Cache-Control": "no-store"})

UNTRANSFORMED = MappingProxyType(
    {"Cache-Control": "no-store, no-transform", "Content-Encoding": "identity"}
)
"""For private video. Compression in a host's middleware would delay it, and shift its ranges."""
