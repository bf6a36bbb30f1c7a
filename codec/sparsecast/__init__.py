"""A real-time video codec that codes each patch as a few atoms of a learned dictionary."""

import logging

from sparsecast_kernels import BackendError

from . import urls, xcb
from .arrays import quantised
from .decoder import Decoder
from .dictionary import Dictionary
from .encoder import Encoder
from .errors import DecodeError, DictionaryError, MediaError
from .files import open
from .frame import Frame
from .look import Look
from .packet import Packet
from .solvers import mpgbp, omp
from .sound import AudioChunk

__all__ = [
    "AudioChunk",
    "BackendError",
    "DecodeError",
    "Decoder",
    "Dictionary",
    "DictionaryError",
    "Encoder",
    "Frame",
    "Look",
    "MediaError",
    "Packet",
    "mpgbp",
    "omp",
    "open",
    "quantised",
]

logging.getLogger("sparsecast").addFilter(urls.redact_record)
xcb.prefer_opencv_libraries()
