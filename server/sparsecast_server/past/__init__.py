"""The past: every stream's recordings and its history in memory, as one timeline."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain, takewhile
from typing import TYPE_CHECKING

from sparsecast import MediaError
from sparsecast.files.records import Record

from ..settings import Settings
from ..streams.stream import Stream

if TYPE_CHECKING:
    from sparsecast.past.marks import Mark

    from ..recording.archive import Archive
    from .history import History

_NAME_ERROR = 0.01  # seconds by which a file's times and the history's may differ


def _open_archive(settings: Settings) -> "Archive | None":
    if not settings.record:
        return None
    from ..recording.archive import Archive

    try:
        settings.record.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise MediaError(f"cannot record to {settings.record}: {error.strerror}") from None
    return Archive(settings.record, settings)


class Past:
    """`keeping` and `expire` are for the event loop. The others may wait for a disk.

    Attributes:
        exports: Those that are running.
    """

    def __init__(self, settings: Settings) -> None:
        self.archive = _open_archive(settings)
        self.exports = 0
        self._settings = settings
        self._histories: dict[str, History] = {}

    @contextmanager
    def keeping(self, stream: Stream) -> Iterator[Callable[[], None]]:
        """Keeps all that the stream gives. Yields what to call afterwards, off the event loop."""
        from ..recording.items import Item, taking_items
        from ..recording.recorder import Recorder
        from .history import History

        recorder = Recorder(self.archive, stream.name) if self.archive else None
        history = self._histories.get(stream.name) or History(self._settings.history)
        if self._settings.history:
            self._histories[stream.name] = history

        def take(item: Item) -> None:
            if recorder:
                recorder.put(item)
            if self._settings.history:
                history.add(item)

        history.is_fed = True
        try:
            with taking_items(stream, take):
                yield recorder.close if recorder else lambda: None
        finally:
            history.is_fed = False

    def expire(self) -> None:
        for name, history in list(self._histories.items()):
            history.expire()
            if not (history.is_fed or history.extent):
                del self._histories[name]

    def sources_of(self, name: str) -> list[str]:
        """Returns the streams that any of its past was processed from."""
        history = self._histories.get(name)
        return (history.sources if history else []) + (
            self.archive.sources_of(name) if self.archive else []
        )

    def catch_up(self, name: str) -> bool:
        """Call it before asking for a stream's extent or marks. Returns whether all are known."""
        return self.archive.catch_up(name) if self.archive else True

    def extent(self, name: str) -> tuple[float, float] | None:
        history = self._histories.get(name)
        parts = [history and history.extent, self.archive and self.archive.extent(name)]
        times = [time for part in parts if isinstance(part, tuple) for time in part]
        return (min(times), max(times)) if times else None

    def chunks(self, name: str, start: float) -> Iterator[list[Record]]:
        """Yields them from the one that was playing at that Unix time."""
        from sparsecast.past.chunks import chunks_in, from_time

        history = self._histories.get(name)
        recent = history.chunks() if history else iter(())
        first = next(recent, None)
        recorded: Iterator[list[Record]] = iter(())
        if self.archive and not (first and first[0].seconds <= start):
            recorded = chunks_in(self.archive.paths_from(name, start), start)
        if first:
            limit = first[0].seconds - _NAME_ERROR
            recorded = chain(takewhile(lambda chunk: chunk[0].seconds < limit, recorded), [first])
        return from_time(chain(recorded, recent), start)

    def _recent_marks(self, name: str, start: float, end: float) -> list["Mark"]:
        history = self._histories.get(name)
        return [m for m in history.marks() if m.end >= start and m.start <= end] if history else []

    def marks(self, name: str, start: float, end: float, resolution: float) -> list["Mark"]:
        """Those that lie within `resolution` seconds of each other come as one."""
        from sparsecast.past.marks import joined

        recorded = self.archive.marks(name, start, end, resolution) if self.archive else []
        return joined([*recorded, *self._recent_marks(name, start, end)], resolution)

    def search(self, name: str, label: str, start: float, end: float) -> list["Mark"]:
        from sparsecast.past.marks import Kind, joined

        recorded = self.archive.search(name, label, start, end) if self.archive else []
        recent = (m for m in self._recent_marks(name, start, end) if m[:2] == (Kind.LABEL, label))
        return joined([*recorded, *recent])
