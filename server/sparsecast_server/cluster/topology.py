"""Finds out whether the broker is one Redis or a Redis Cluster, and which server has which keys."""

from collections.abc import Iterable
from itertools import count
from typing import Any, NamedTuple

from redis.asyncio import ConnectionPool, Redis
from redis.crc import key_slot
from redis.exceptions import ResponseError

Address = tuple[str, int]
BROKER_URL: Address = ("", 0)
"""Stands for the server that the broker's URL names."""


class SlotRange(NamedTuple):
    slots: range
    primary: Address
    replicas: tuple[Address, ...]


class Topology(NamedTuple):
    ranges: tuple[SlotRange, ...] = ()
    """Empty unless the broker is a cluster."""

    @property
    def primaries(self) -> set[Address]:
        return {each.primary for each in self.ranges} or {BROKER_URL}

    @property
    def servers(self) -> set[Address]:
        return self.primaries | {replica for each in self.ranges for replica in each.replicas}

    def owner(self, tag: str) -> Address:
        """Returns the server of this hash tag's keys, or BROKER_URL if its slot has none."""
        slot = key_slot(tag.encode()) if self.ranges else 0
        return next((each.primary for each in self.ranges if slot in each.slots), BROKER_URL)

    def tag_on(self, primary: Address) -> str:
        """Returns a hash tag whose keys that server has. Every node finds the same one."""
        return next(tag for tag in map(str, count()) if self.owner(tag) == primary)


def options_for(address: Address, options: dict[str, Any]) -> dict[str, Any]:
    """Returns the broker's connection options, for one of its servers."""
    return options if address == BROKER_URL else options | {"host": address[0], "port": address[1]}


async def _ask(options: dict[str, Any]) -> Topology:
    pool = ConnectionPool(**options)
    redis: Any = Redis(connection_pool=pool)
    try:
        await redis.execute_command("PING")  # so that a wrong password is not taken for an answer
        try:
            rows = await redis.execute_command("CLUSTER", "SLOTS")
        except ResponseError:
            return Topology()
    finally:
        await pool.disconnect()
    if not rows:
        raise ConnectionError("the Redis Cluster has no slots assigned")

    def address(host: bytes | None, port: int, *rest: object) -> Address:
        return host.decode() if host else options["host"], port  # a server may not know its own

    ranges = (
        SlotRange(range(first, last + 1), address(*primary), tuple(address(*r) for r in replicas))
        for first, last, primary, *replicas in sorted(rows, key=lambda row: row[0])
    )
    return Topology(tuple(ranges))


async def discover(servers: Iterable[Address], options: dict[str, Any]) -> Topology:
    """Asks the servers in turn, until one answers. Raises what the last one failed with."""
    failure: Exception = ConnectionError("no server is known")
    for server in servers:
        try:
            return await _ask(options_for(server, options))
        except Exception as error:
            failure = error
    raise failure
