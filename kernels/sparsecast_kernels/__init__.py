"""Per-pixel and per-patch loops: a NumPy reference, native CPU code and CUDA."""

from .backend import Backend
from .errors import BackendError

__all__ = ["BACKENDS", "Backend", "BackendError", "select_backend"]

BACKENDS = ("auto", "cpu", "cuda", "reference")


def select_backend(name: str, threads: int = 1) -> Backend:
    """Returns the backend called `name`. Raises BackendError if it cannot run here."""
    if name not in BACKENDS:
        raise ValueError(f"backend must be one of {', '.join(BACKENDS)}, not {name!r}")
    if isinstance(threads, bool) or not isinstance(threads, int) or threads < 1:
        raise ValueError(f"threads must be a whole number from 1, not {threads!r}")
    if name == "reference":
        from .reference import ReferenceBackend

        return ReferenceBackend()
    if name != "cpu":
        from .gpu import open_backend

        if backend := open_backend(threads, required=name == "cuda"):
            return backend
    from .cpu import CpuBackend

    return CpuBackend(threads)
