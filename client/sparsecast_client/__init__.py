"""Publish to and watch a sparsecast server from Python."""

from .embedding import embed
from .input.event import Event
from .protocol import StreamError
from .publisher import Publisher, publish
from .together import watch_together
from .viewer import Viewer, watch

__all__ = [
    "Event",
    "Publisher",
    "StreamError",
    "Viewer",
    "embed",
    "publish",
    "watch",
    "watch_together",
]
