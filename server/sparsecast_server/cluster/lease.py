"""A stream's name, held in Redis by one node at a time."""

import hashlib

from .bus import Bus, of_stream
from .messages import Announcement
from .shard import SILENCE

LEASE_MS = int(1000 * SILENCE)

# A lease holds its node's 16 characters and then its publisher's, who may move it at once.
_CLAIM = """
local held = redis.call('GET', KEYS[1])
if held and held ~= ARGV[1] and (ARGV[2] == '' or string.sub(held, 17) ~= ARGV[2]) then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[3])
return 1
"""
_RELEASE = """
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
redis.call(ARGV[2], ARGV[3], ARGV[4])
return redis.call('DEL', KEYS[1], KEYS[2])
"""


class Lease:
    def __init__(self, bus: Bus, name: str, secret: str) -> None:
        self._bus = bus
        self._name = name
        self._key = of_stream("lease", name)
        self._publisher = hashlib.sha256(secret.encode()).hexdigest() if secret else ""
        self._holder = bus.node + self._publisher

    async def take(self) -> bool:
        """Raises BrokerError, as does `renew`."""
        return await self._claim(self._publisher)

    async def renew(self) -> bool:
        """Unlike `take`, it does not win the name back from the same publisher's new node."""
        return await self._claim("")

    async def _claim(self, may_replace: str) -> bool:
        arguments = self._holder, may_replace, LEASE_MS
        return bool(await self._bus.ask("EVAL", _CLAIM, 1, self._key, *arguments))

    def release(self) -> None:
        """If the name is still this node's, it also tells the others that the stream is offline."""
        keys = self._key, of_stream("info", self._name)
        offline = Announcement(self._bus.node, None)
        farewell = self._bus.publish_command, of_stream("facts", self._name), bytes(offline)
        self._bus.command("EVAL", _RELEASE, 2, *keys, self._holder, *farewell)
