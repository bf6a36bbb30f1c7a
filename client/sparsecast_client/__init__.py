"""Publish to and watch a sparsecast server from Python."""

from .protocol import StreamError
from .publisher import Publisher, publish
from .viewer import Viewer, watch

__all__ = ["Publisher", "StreamError", "Viewer", "publish", "watch"]
