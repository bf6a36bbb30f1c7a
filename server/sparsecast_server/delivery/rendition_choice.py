"""Adaptive bit rate: which rendition a viewer's link can carry."""

from collections.abc import Mapping, Sequence

from ..streams.gop_cache import GopCache
from .bandwidth import WINDOW, BandwidthEstimator

BEHIND = 0.7
"""Seconds late at which a viewer needs a smaller rendition. Dropping layers makes up less."""

_DOWN_SHARE = 0.7  # of a rendition's bit rate that must fit; its top layer is about the rest
_UP_MARGIN = 1.3  # times a rendition's bit rate that the link must show, against flapping
_FIRST_HOLD = 3.0  # seconds without trouble before stepping up
_MAX_HOLD = 60.0
_TELLING_GOP = 2.0  # seconds; a shorter one says little of its bit rate
_MAX_STRETCH = 1.25  # a picture that is enlarged by more looks soft


def _smallest(ladder: Sequence[float]) -> int:
    return max(len(ladder) - 1, 0)


def rendition_for_width(source_width: int, shown_width: int, ladder: Sequence[float]) -> int:
    """Returns the smallest rendition that fills a viewer's width, where 0 stands for any width."""
    if shown_width <= 0:
        return 0
    reduction = int(_MAX_STRETCH * source_width / shown_width)
    halvings = max(reduction.bit_length() - 1, 0)
    return min(halvings, _smallest(ladder))


def needed_bitrates(
    ladder: Sequence[float], gops: Mapping[int, GopCache], rendition: int
) -> Sequence[float]:
    """Corrects the ladder by what the next larger rendition takes. A calm scene takes little."""
    larger = rendition - 1
    gop = gops.get(larger) or gops[rendition]
    if gop.seconds < _TELLING_GOP or larger >= len(ladder):
        return ladder
    needed = max(gop.bitrate, 8 * len(gop.entries[0].packet) / BEHIND)
    if larger not in gops:
        needed *= 4
    return [*ladder[:larger], min(needed, ladder[larger]), *ladder[rendition:]]


class RenditionChooser:
    """Steps down at once, and up one at a time, with exponential back-off after a failed try."""

    def __init__(self, now: float, bandwidth: BandwidthEstimator) -> None:
        self.rendition = 0
        self._largest = 0
        self._bandwidth = bandwidth
        self._last_trouble = now
        self._last_step_up = -_MAX_HOLD
        self._hold = _FIRST_HOLD

    @property
    def is_held_down(self) -> bool:
        """Whether the link keeps the viewer from the rendition that it wants."""
        return self.rendition > self._largest

    def start_at(self, bandwidth: float, ladder: Sequence[float], now: float) -> bool:
        """Takes the largest rendition that the link has room for. Whether that is another one."""
        before = self.rendition
        allowed = range(self._largest, len(ladder))
        fitting = (n for n in allowed if _UP_MARGIN * ladder[n] < bandwidth)
        self.rendition = next(fitting, _smallest(ladder))
        self._last_trouble = now
        return self.rendition != before

    def limit_to(self, largest: int) -> bool:
        """Returns whether that moved the viewer. One that its link holds further down stays."""
        before = self.rendition
        held_down = self.is_held_down
        self._largest = largest
        self.rendition = max(before, largest) if held_down else largest
        return self.rendition != before

    def note_trouble(self, now: float) -> None:
        self._last_trouble = now

    def update(self, now: float, congested: bool, ladder: Sequence[float]) -> bool:
        """Returns whether the viewer has to start afresh. `ladder` has the renditions' rates."""
        smallest = _smallest(ladder)
        if congested and self.rendition < smallest:
            self._step_down(now, ladder)
        elif self.rendition > smallest:
            self.rendition = smallest
        elif self._has_room(now, ladder):
            self.rendition -= 1
            self._last_step_up = now
        else:
            return False
        self._last_trouble = now
        return True

    def _step_down(self, now: float, ladder: Sequence[float]) -> None:
        if now - self._last_step_up < 2 * WINDOW:
            self._hold = min(2 * self._hold, _MAX_HOLD)
        # Only the latest samples are of the link as it is now.
        bandwidth = self._bandwidth.bits_per_second(BEHIND / 2)
        smaller = range(self.rendition + 1, len(ladder))
        fitting = (n for n in smaller if ladder[n] * _DOWN_SHARE < bandwidth)
        self.rendition = next(fitting, smaller[-1])

    def _has_room(self, now: float, ladder: Sequence[float]) -> bool:
        if not self.is_held_down or now - self._last_trouble <= self._hold:
            return False
        return self._bandwidth.bits_per_second() > _UP_MARGIN * ladder[self.rendition - 1]
