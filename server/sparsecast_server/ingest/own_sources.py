"""The cameras, files and URLs that the server reads itself, each on a thread."""

import threading

from sparsecast_client.sources import Source

from ..settings import Settings
from .feed import Feed


class OwnSources:
    """Plays them once, between `start` and `stop`.

    Attributes:
        feeds: By stream.
    """

    def __init__(self, settings: Settings) -> None:
        named = settings.source | ({"demo": "demo"} if settings.demo else {})
        self.feeds = {name: Feed(name) for name in named}
        self._sources = {
            name: Source(
                text, True, settings.source_ca, settings.audio, settings.microphone.get(name)
            )
            for name, text in named.items()
        }
        self._threads: dict[str, threading.Thread] = {}

    def open_local(self) -> None:
        """Raises MediaError for a file or a camera that is missing."""
        for source in self._sources.values():
            if not source.remote:
                source.open()

    def start(self) -> None:
        for name, source in self._sources.items():
            thread = self._threads.get(name)
            if not (thread and thread.is_alive()):  # a fork leaves the standby's threads behind
                play = self.feeds[name].play
                thread = threading.Thread(None, play, "sparsecast-source", [source], daemon=True)
                self._threads[name] = thread
                thread.start()

    def stop(self) -> None:
        for source in self._sources.values():
            source.stop.set()
