"""The structs of cuda/frame.cuh, built with ctypes."""

import ctypes as c

import numpy as np

from ..layout import FILTER_STATE, SizeEstimate
from ..records import FrameContext

COUNTERS = 5
REPORT = np.dtype(
    [("totals", "<i8", len(SizeEstimate._fields)), ("filter", FILTER_STATE), ("details", "<i8")]
)


class Picture(c.Structure):
    _fields_ = [
        ("pixels", c.c_void_p),
        ("strides", c.c_int64 * 3),
        ("width", c.c_int),
        ("height", c.c_int),
        ("weights", c.c_int * 10),
    ]


class DeviceFrame(c.Structure):
    _fields_ = [
        ("fc", FrameContext),
        ("picture", Picture),
        *((name, c.c_void_p) for name in ("counters", "list", "totals", "far_directions")),
        *((name, c.c_void_p) for name in ("host_step_offsets", "report", "host_vectors")),
        *(
            (name, c.c_void_p)
            for name in ("host_details", "host_terms", "host_stats", "host_coarse")
        ),
    ]
