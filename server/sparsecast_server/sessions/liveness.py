"""Finds a publisher that has frozen or lost its power, however rarely it sends pictures."""

import asyncio

from sparsecast_client.protocol import Ping, StreamError

from .peer import Peer
from .transport import wire_of

_PROBE_SECONDS = 1.0
_PROBES = 7  # unanswered in a row; with the wait for the first, a name is free within 9 s


async def watch_liveness(peer: Peer, answers_pings: bool) -> None:
    """Raises StreamError once the peer has stopped answering.

    Under `serve` any client answers WebSocket pings, and any byte is a sign of life. In a mounted
    app only the protocol's own ping can be sent, to a peer that has it. Probes are counted, not
    timed, so that a pause of this server condemns nobody.
    """
    wire = wire_of(peer.scope)
    heard = 0
    unanswered = 0
    while unanswered < _PROBES:
        await asyncio.sleep(_PROBE_SECONDS)
        before = heard
        heard = wire.bytes_received if wire else peer.received
        if heard != before:
            unanswered = 0
        elif wire:
            unanswered += 1
            wire.ping()
        elif answers_pings:
            unanswered += 1
            await peer.send(Ping())
    raise StreamError("timeout", f"no answer for {_PROBES * _PROBE_SECONDS:g} s")
