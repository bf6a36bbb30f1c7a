"""Converts between chunks and PyAV's frames."""

import av
import numpy as np

from sparsecast_kernels.layout import Array

from .chunk import RATE

LAYOUTS = {1: "mono", 2: "stereo"}


def to_av(samples: Array, rate: int) -> av.AudioFrame:
    interleaved = np.ascontiguousarray(samples, np.float32).reshape(1, -1)
    frame = av.AudioFrame.from_ndarray(interleaved, "flt", LAYOUTS[samples.shape[1]])
    frame.sample_rate = rate
    return frame


class Resampler:
    """Gives samples at RATE, from frames of any kind. More than two channels are mixed down."""

    def __init__(self) -> None:
        self._kind: tuple[object, ...] = ()
        self._resampler: av.AudioResampler

    def convert(self, frame: av.AudioFrame) -> Array:
        channels = min(frame.layout.nb_channels, 2)
        kind = frame.format.name, frame.layout.name, frame.sample_rate
        if kind != self._kind:
            self._kind = kind
            self._resampler = av.AudioResampler("flt", LAYOUTS[channels], RATE)
        frame.pts = None
        parts = [part.to_ndarray().ravel() for part in self._resampler.resample(frame)]
        return np.concatenate([np.empty(0, np.float32), *parts]).reshape(-1, channels)
