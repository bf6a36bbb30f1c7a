"""A publisher's own encoder, which lowers its bit rate and then its size to suit the link."""

import math
import time

from sparsecast import Dictionary, Frame, Packet
from sparsecast.encoding.live import LiveEncoder, Quality
from sparsecast.encoding.scaling import halved, halvings_for
from sparsecast_kernels.formats import Tool, tools_of

_MAX_DATA_SHARE = 0.75  # of the link; beyond it the frame rate falls, so that the video keeps some
_DATA_WEIGHT = 0.1  # of the latest frame's data in their mean size, which so spans about ten


class LinkEncoder:
    def __init__(
        self, quality: Quality, dictionary: Dictionary, version: int, keep_size: bool = False
    ) -> None:
        self._keep_size = keep_size
        self._encoder = LiveEncoder(quality, dictionary, version=version)
        self._carries_data = Tool.SIDE_DATA in tools_of(version)
        self._halvings = 0
        self._data_bits: float | None = None  # a frame's, on average

    def set_needs_layers(self, needed: bool) -> None:
        self._encoder.needs_layers = needed

    @property
    def owes_key(self) -> bool:
        return self._encoder.owes_key

    def data_seconds(self, link_bitrate: float) -> float:
        """Returns the least time between frames that leaves the video room beside their data."""
        return (self._data_bits or 0) / (_MAX_DATA_SHARE * (link_bitrate or math.inf))

    def _video_bitrate(self, frame: Frame, fps: float, link_bitrate: float) -> float:
        bits = 8 * len(frame.attachments.data) if self._carries_data else 0
        bits += 8 * sum(map(len, frame.arrays.compressed().values()))
        mean = bits if self._data_bits is None else self._data_bits
        self._data_bits = mean + _DATA_WEIGHT * (bits - mean)
        return max(link_bitrate - self._data_bits * fps, (1 - _MAX_DATA_SHARE) * link_bitrate)

    def encode(self, frame: Frame, source_fps: float, link_bitrate: float) -> Packet:
        """`link_bitrate` is 0 where the server gives no estimate."""
        began = time.monotonic()
        bitrate = self._video_bitrate(frame, source_fps, link_bitrate or math.inf)
        interval = max(1 / source_fps, self.data_seconds(link_bitrate))
        size = frame.width, frame.height
        if not self._keep_size:
            self._halvings = halvings_for(bitrate, *size, 1 / interval, self._halvings)
        self._encoder.link_bitrate = bitrate
        packet = self._encoder.encode(halved(frame, self._halvings), began)
        self._encoder.report_time(began, time.monotonic())
        return packet
