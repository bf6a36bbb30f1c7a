"""The exceptions that the codec raises for bad data."""

from .urls import redact


class DecodeError(ValueError):
    """A packet or file is malformed, or does not follow what was decoded before it."""


class DictionaryError(ValueError):
    """A dictionary cannot be found or is not valid."""


class MediaError(OSError):
    """A video file, camera or stream cannot be read or written. The message names the cause."""

    def __init__(self, *arguments: object) -> None:
        super().__init__(*(redact(part) if isinstance(part, str) else part for part in arguments))


class OnlyAudio(MediaError):
    """A file or source has sound, and no video."""
