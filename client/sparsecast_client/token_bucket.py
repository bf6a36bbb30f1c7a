"""A limit on the rate of messages."""


class TokenBucket:
    """Holds one second's messages."""

    def __init__(self, per_second: float, now: float) -> None:
        self._per_second = per_second
        self._tokens = per_second
        self._filled = now

    def take(self, now: float) -> bool:
        refill = (now - self._filled) * self._per_second
        self._tokens = min(self._tokens + refill, self._per_second)
        self._filled = now
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True

    def give_back(self) -> None:
        self._tokens += 1
