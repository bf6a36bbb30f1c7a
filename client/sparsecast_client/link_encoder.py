"""A publisher's own encoder, which lowers its bit rate and then its size to suit the link."""

import math
import time

from sparsecast import Dictionary, Frame, Packet
from sparsecast.encoding.live import LiveEncoder, Quality
from sparsecast.encoding.scaling import halved, halvings_for


class LinkEncoder:
    def __init__(self, quality: Quality, dictionary: Dictionary, version: int) -> None:
        self._encoder = LiveEncoder(quality, dictionary, version=version)
        self._halvings = 0

    def encode(self, frame: Frame, source_fps: float, link_bitrate: float) -> Packet:
        """`link_bitrate` is 0 where the server gives no estimate."""
        began = time.monotonic()
        bitrate = link_bitrate or math.inf
        size = frame.width, frame.height
        self._halvings = halvings_for(bitrate, *size, source_fps, self._halvings)
        self._encoder.link_bitrate = bitrate
        packet = self._encoder.encode(halved(frame, self._halvings), began)
        self._encoder.report_time(began, time.monotonic())
        return packet
