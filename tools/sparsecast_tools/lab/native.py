"""The library of loops that only the published methods use, from kernels/lab."""

import ctypes as c

from sparsecast_kernels.library import declare, level_for, load

_SIGNATURES = {
    "sc_stream_open": "ipppli",
    "sc_stream_finish": "ip",
    "sc_stream_written": "lp",
    "sc_stream_flag": "ipiii",
    "sc_stream_symbols": "ipplp",
    "sc_stream_bits": "ipplp",
    "sc_stream_weighted": "ipplpi",
    "sc_learn_patterns": "vpipiii",
    "sc_sort_patterns": "ippi",
    "sc_match_pattern": "ippipff",
    "sc_paint_pattern": "vpipi",
    "sc_correlate_taps": "vpppipiiip",
}


def lab_kernels(wide: bool = False) -> c.CDLL:
    return declare(load(f"lab-{level_for(wide)}"), _SIGNATURES)
