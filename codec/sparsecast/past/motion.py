"""Finds moving things in packets' motion vectors, without decoding a pixel.

Noise and changing light give vectors too, but not ones that go on. So each moving block is followed
back along its vector, and extends the track of a block there that moved alike. A track that has
lasted, and has needed some residual on its way, is motion.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsecast_kernels.formats import FORMATS
from sparsecast_kernels.layout import BACKGROUND_VECTOR, Array
from sparsecast_kernels.symbol_reader import SymbolReader

from ..dictionary import Dictionary
from ..errors import DecodeError
from ..packet import Header, SequenceHeader, split_slices

# These were tuned on three webcam and surveillance scenes, with added noise, light and walkers.
_MIN_PIXELS = 1.0  # that a block moves between two frames that are looked at
_MAX_CHANGE = 0.5  # of its velocity, along a track
_MIN_FRAMES = 4  # of a track; half a second at 30 fps
_MIN_CODED_FRAMES = 2  # among them; a flat area takes any vector for nothing
_FRAMES_PER_STRAY_SHARE = 40  # more, by the share of blocks whose vectors lead nowhere
_MAX_EXTRA_FRAMES = 4
_SLOW_SECONDS = 0.18  # between frames; a slower stream's upper layers are looked at too


class _Tracks(NamedTuple):
    """For each block: its pixels per frame as x + iy, and its track's frames and coded frames."""

    velocity: Array
    frames: Array
    coded_frames: Array


def _displacements(blocks: Array) -> Array:
    """Returns each block's longest vector, in pixels as x + iy."""
    vectors = blocks["vectors"]
    is_motion = (vectors[..., 0] != BACKGROUND_VECTOR[0]) & (blocks["intra"] == 0)[..., None]
    quarters = (vectors[..., 0] + 1j * vectors[..., 1]) * is_motion / 4
    return np.take_along_axis(quarters, np.abs(quarters).argmax(-1)[..., None], -1)[..., 0]


def _extended(last: _Tracks | None, blocks: Array, distance: int, elapsed: int) -> _Tracks:
    """`distance` is the frames back to the reference, and `elapsed` those back to `last`."""
    displacements = _displacements(blocks)
    moving = np.nonzero(np.abs(displacements) >= _MIN_PIXELS)
    velocity = displacements[moving] / distance
    frames = coded_frames = np.zeros(len(velocity), int)
    if last:
        origins = moving[0] + elapsed * velocity.imag / 16, moving[1] + elapsed * velocity.real / 16
        rows, columns = (
            np.stack([np.floor(origin), np.ceil(origin)]).clip(0, size - 1).astype(int)
            for origin, size in zip(origins, blocks.shape, strict=True)
        )
        around = rows[:, None], columns[None]
        before = last.velocity[around]
        is_alike = np.abs(before - velocity) <= _MAX_CHANGE * np.maximum(abs(before), abs(velocity))
        frames = (last.frames[around] * is_alike).max(axis=(0, 1))
        coded_frames = (last.coded_frames[around] * is_alike).max(axis=(0, 1))
    tracks = _Tracks(*(np.zeros(blocks.shape, kind) for kind in (complex, int, int)))
    tracks.velocity[moving] = velocity
    tracks.frames[moving] = frames + 1
    tracks.coded_frames[moving] = coded_frames + blocks["counts"][moving][:, :4].any(-1)
    return tracks


def _shows_motion(tracks: _Tracks) -> bool:
    extra = min(_FRAMES_PER_STRAY_SHARE * np.mean(tracks.frames == 1), _MAX_EXTRA_FRAMES)
    longest = int(tracks.frames[tracks.coded_frames >= _MIN_CODED_FRAMES].max(initial=0))
    return longest >= _MIN_FRAMES + int(extra)


class MotionDetector:
    """Takes one stream's packets in order. It ignores those that it cannot read."""

    def __init__(self, find_dictionary: Callable[[str], Dictionary | None]) -> None:
        self._find_dictionary = find_dictionary
        self._sequence: SequenceHeader | None = None
        self._reader: SymbolReader | None = None
        self._tracks: _Tracks | None = None
        self._last_time = 0.0
        self._interval = 0.0
        self._elapsed = 0

    def _start(self, sequence: SequenceHeader) -> None:
        dictionary = self._find_dictionary(sequence.dictionary_id)
        self._sequence = sequence
        self._reader = self._tracks = None
        if dictionary and len(dictionary.banks) >= FORMATS[sequence.version].kinds:
            self._reader = SymbolReader(sequence.geometry, dictionary.tables)

    def _blocks_of(self, data: bytes, header: Header, at: int) -> Array | None:
        if header.sequence and header.sequence != self._sequence:
            self._start(header.sequence)
        if not (self._reader and self._sequence):
            return None
        header.check_version(self._sequence.version)
        slices = split_slices(data, at, self._sequence.geometry.slices)
        place = header.number, header.layer, header.distance
        steps = header.step_code, self._sequence.chroma_offset, header.has_step_offsets
        return self._reader.read(slices, *place, *steps, header.from_scene)

    def moving_since(self, data: bytes, time: float) -> float | None:
        """Returns about when the latest motion began, if the packet shows that there is some."""
        self._interval += (
            min(time - self._last_time, 1) * bool(self._last_time) - self._interval
        ) / 4
        self._last_time = time
        self._elapsed += 1
        try:
            header, at = Header.parse(data)
            if header.layer and self._interval < _SLOW_SECONDS:
                return None
            blocks = self._blocks_of(data, header, at)
        except DecodeError:
            return None
        if blocks is None or header.sequence:
            return None
        elapsed = min(self._elapsed, header.distance)
        self._elapsed = 0
        self._tracks = _extended(self._tracks, blocks, header.distance, elapsed)
        if not _shows_motion(self._tracks):
            return None
        return time - _MIN_FRAMES * elapsed * self._interval
