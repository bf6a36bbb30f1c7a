"""Loads the compiled CPU kernels for the best vector level that this processor has."""

import ctypes as c
import os
import sys
from functools import cache
from pathlib import Path

from .errors import BackendError
from .records import FrameContext

LEVELS = ("baseline", "avx2", "avx512", "avx512icl")
LEVEL_VARIABLE = "SPARSECAST_VECTOR_LEVEL"

_SIGNATURES = {
    "sc_prepare_tables": "vpp",
    "sc_preset": "pi",
    "sc_set_qp": "vppdd",
    "sc_set_quantiser": "vpid",
    "sc_start_encoder": "vpp",
    "sc_begin_encoding": "vpppipdiiiid",
    "sc_finish_encoding": "vpi",
    "sc_retarget": "vpdddddi",
    "sc_encode_unmoved": "vppii",
    "sc_begin_decoding": "ipiii",
    "sc_finish_decoding": "ipiiiiii",
    "sc_run_encoder_stage": "vp",
    "sc_ticks": "l",
    "sc_worker_loop": "vp",
    "sc_pursue": "vppiippppp",
    "sc_solve": "vpppl",
    "sc_unpack_blocks": "vpppi",
    "sc_to_yuv": "vppiiippp",
    "sc_to_rgb": "vppppiiiip",
}
_TYPES = {"p": c.c_void_p, "i": c.c_int, "l": c.c_int64, "f": c.c_float, "d": c.c_double}


def declare(library: c.CDLL, signatures: dict[str, str]) -> c.CDLL:
    """Types each function by letters: its result, or v for none, and then its arguments."""
    for name, letters in signatures.items():
        function = getattr(library, name)
        if function.argtypes is None:
            function.restype = _TYPES.get(letters[0])
            function.argtypes = [_TYPES[letter] for letter in letters[1:]]
    return library


def _path_of(name: str) -> Path:
    return (
        Path(__file__).parent / "native" / (name + (".dll" if sys.platform == "win32" else ".so"))
    )


@cache
def load(name: str) -> c.CDLL:
    try:
        return c.CDLL(str(_path_of(name)))
    except OSError as error:
        raise BackendError(f"cannot load the CPU kernels; reinstall sparsecast ({error})") from None


@cache
def _open(level: str) -> c.CDLL:
    library = load(level)
    if library.sc_context_size() != c.sizeof(FrameContext):
        raise BackendError("the CPU kernels are out of date; reinstall sparsecast")
    return declare(library, _SIGNATURES)


@cache
def vector_levels() -> tuple[str, ...]:
    """Returns the levels that this processor runs and that were built, slowest first."""
    runnable = LEVELS[: 1 + load("processor").sc_vector_level()]
    built = tuple(level for level in runnable if _path_of(level).exists())
    if not built:
        raise BackendError("the CPU kernels were built for another processor; reinstall sparsecast")
    return built


def vector_level() -> str:
    """Returns the level in use: the best one, unless SPARSECAST_VECTOR_LEVEL names another."""
    levels = vector_levels()
    level = os.environ.get(LEVEL_VARIABLE) or levels[-1]
    if level not in levels:
        raise BackendError(f"{LEVEL_VARIABLE} is {level!r}; this install has {', '.join(levels)}")
    return level


def level_for(wide: bool) -> str:
    """Unless a level is forced, the AVX-512 of processors before Ice Lake is for `wide` work only.

    There it speeds up the plain solvers, and slows the codec down.
    """
    level = vector_level()
    forced = os.environ.get(LEVEL_VARIABLE)
    return "avx2" if level == "avx512" and not (wide or forced) else level


def kernels(wide: bool = False) -> c.CDLL:
    """Returns the library. Its calls release the GIL."""
    return _open(level_for(wide))
