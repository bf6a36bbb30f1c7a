"""Publish to and watch a sparsecast server from Python."""

from .input.event import Event
from .protocol import StreamError
from .publisher import Publisher, publish
from .viewer import Viewer, watch

__all__ = ["Event", "Publisher", "StreamError", "Viewer", "publish", "watch"]
