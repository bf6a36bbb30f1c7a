"""What each end of a connection can do. Code asks for a feature, never for a protocol version."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from sparsecast_kernels.formats import NEWEST


class Feature(StrEnum):
    """Something that is sent only to a peer that has it. docs/protocol.md describes each."""

    ARRAYS = "arrays"
    AUDIO = "audio"
    BARE = "bare"
    COMPACT = "compact"
    DCT = "dct"
    FIT = "fit"
    INPUT = "input"
    LABEL = "label"
    LAYERS = "layers"
    OFFLINE = "offline"
    PING = "ping"
    PROBE = "probe"


class Capabilities(NamedTuple):
    features: frozenset[str]
    format_version: int
    """The newest format. Every earlier one goes with it."""


OURS = Capabilities(frozenset(Feature), NEWEST)

# What a peer that states nothing can do, by the version of the protocol that it speaks.
_IMPLIED = {
    1: Capabilities(frozenset(), 1),
    2: Capabilities(frozenset({"compact", "fit", "offline", "ping", "probe"}), 2),
}


def shared_with(version: int, features: Iterable[str] | None, format_version: int) -> Capabilities:
    """Returns what both ends can do. None and 0 stand for what the peer has not stated."""
    implied = _IMPLIED.get(version, _IMPLIED[1])
    theirs = implied.features if features is None else features
    newest = format_version if format_version > 0 else implied.format_version
    return Capabilities(OURS.features.intersection(theirs), min(newest, OURS.format_version))


def stated_features() -> list[str]:
    return sorted(map(str, OURS.features))
