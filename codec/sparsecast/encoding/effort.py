"""Keeps a live encoder within its frames' time: by more threads first, and then by less effort."""

from typing import NamedTuple

LADDER = ("realtime", "fast", "least effort")

_WINDOW_SECONDS = 0.4  # a few cycles of layers, whose frames differ much in time
_MIN_FRAMES = 4  # one cycle, however slow the source is
# Shares of the time that go to encoding. The rest of an overloaded loop goes to waiting its turn.
_OVERLOADED = 0.8
_MAX_LOAD_AFTER_STEP = 0.65  # the most that a step back may be expected to bring it to
_STEP_COST = 1.7  # about what a preset, or half the threads, takes beside the next
_MIN_THREAD_GAIN = 1.15  # with less, the other processors are busy too
_MAX_THREADS = 8  # a 1080p frame has work for about this many
# How long there must be headroom before a step back. It doubles each time one has to be undone.
_FIRST_HOLD_OFF = 2.0
_MAX_HOLD_OFF = 60.0


class Effort(NamedTuple):
    level: int
    """An index into LADDER."""
    threads: int

    @property
    def preset(self) -> str:
        return LADDER[self.level]

    def __str__(self) -> str:
        return f"{self.preset} on {self.threads} thread{'s' * (self.threads > 1)}"


class EffortControl:
    """A feedback loop on the share of the time that goes to encoding. It reads no clock itself."""

    def __init__(self, min_threads: int, max_threads: int) -> None:
        self.effort = Effort(0, min_threads)
        self._max_threads = min(max_threads, _MAX_THREADS)
        self._earlier: list[Effort] = []  # the way back
        self._seconds_before_threads: float | None = None  # per frame, while more are on trial
        self._window_start: float | None = None
        self._busy = 0.0
        self._frames = 0
        self._headroom_since: float | None = None
        self._stepped_back: float | None = None
        self._hold_off = _FIRST_HOLD_OFF

    def update(self, seconds: float, now: float) -> None:
        """Takes the `seconds` that a frame took, up to `now`."""
        if self._window_start is None:  # the first frame also sets the encoder up
            self._window_start = now
            return
        self._busy += seconds
        self._frames += 1
        elapsed = now - self._window_start
        if elapsed < _WINDOW_SECONDS or self._frames < _MIN_FRAMES:
            return
        self._judge(self._busy / elapsed, self._busy / self._frames, now)
        self._window_start = now
        self._busy = 0.0
        self._frames = 0

    def _judge(self, load: float, frame_seconds: float, now: float) -> None:
        before = self._seconds_before_threads
        self._seconds_before_threads = None
        if load * _STEP_COST > _MAX_LOAD_AFTER_STEP:
            self._headroom_since = None
        if load > _OVERLOADED:
            threads_failed = before is not None and before < _MIN_THREAD_GAIN * frame_seconds
            self._relieve(frame_seconds, threads_failed, now)
        elif load * _STEP_COST <= _MAX_LOAD_AFTER_STEP and self._earlier:
            self._headroom_since = self._headroom_since or now
            if now - self._headroom_since >= self._hold_off:
                self.effort = self._earlier.pop()
                self._headroom_since = None
                self._stepped_back = now

    def _relieve(self, frame_seconds: float, threads_failed: bool, now: float) -> None:
        if self._stepped_back is not None:
            too_soon = now - self._stepped_back < 2 * self._hold_off
            self._hold_off = min(2 * self._hold_off, _MAX_HOLD_OFF) if too_soon else _FIRST_HOLD_OFF
            self._stepped_back = None
        if threads_failed:
            self.effort = self._earlier.pop()
        level, threads = self.effort
        if not level and threads < self._max_threads and not threads_failed:
            self._step_to(Effort(level, min(2 * threads, self._max_threads)))
            self._seconds_before_threads = frame_seconds
        elif level + 1 < len(LADDER):
            self._step_to(Effort(level + 1, threads))

    def _step_to(self, effort: Effort) -> None:
        self._earlier.append(self.effort)
        self.effort = effort
