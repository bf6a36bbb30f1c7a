"""What a backend raises."""


class BackendError(RuntimeError):
    """A backend cannot start, or has failed. The message says why."""


class MalformedSlice(ValueError):
    """A slice's symbols do not describe blocks."""
