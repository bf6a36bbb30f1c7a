"""The exceptions that the codec raises for bad data."""


class DecodeError(ValueError):
    """A packet or file is malformed, or does not follow what was decoded before it."""


class DictionaryError(ValueError):
    """A dictionary cannot be found or is not valid."""
