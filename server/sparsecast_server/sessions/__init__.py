"""Sessions: one WebSocket each, from its hello to its end."""

import asyncio
import time
from collections.abc import Sequence
from functools import partial

from starlette.websockets import WebSocket, WebSocketDisconnect

from sparsecast_client.protocol import Hello, StreamError, check_name

from ..access import Access
from ..node import Node
from .peer import Peer
from .publisher import serve_publisher
from .viewer import serve_viewer


async def _await_hello(peer: Peer, node: Node) -> Hello:
    settings = node.settings
    if node.handshakes >= settings.max_viewers + settings.max_streams:
        raise StreamError("limit", "too many clients are connecting at once")
    node.handshakes += 1
    try:
        async with asyncio.timeout(settings.hello_seconds):
            hello = await peer.receive()
    except TimeoutError:
        raise StreamError("timeout", f"no hello within {settings.hello_seconds:g} s") from None
    finally:
        node.handshakes -= 1
    if not isinstance(hello, Hello) or hello.role not in ("publish", "watch"):
        raise StreamError(
            "protocol", "the first message must be a hello with the role publish or watch"
        )
    hello.agreed_version()
    return hello


def _authorise(access: Access, hello: Hello, name: str, sources: Sequence[str]) -> None:
    if not access.allows(hello.role, hello.token, name, sources):
        raise StreamError("forbidden", f"the {hello.role} token is missing or wrong")


async def serve_socket(socket: WebSocket, node: Node, access: Access, name: str) -> None:
    accepted = time.monotonic()
    await socket.accept()
    peer = Peer(socket, node.settings.max_message_rate)
    try:
        hello = await _await_hello(peer, node)
        authorise = partial(_authorise, access, hello, check_name(name))
        authorise(())
        if hello.role == "watch":
            rtt = time.monotonic() - accepted
            headers = socket.headers
            is_own = access.is_own_origin(headers.get("origin"), headers.get("host", ""))
            may_control = partial(
                access.allows_control, hello.token, name, is_foreign_page=not is_own
            )
            await serve_viewer(peer, node, name, hello, rtt, authorise, may_control)
        else:
            await serve_publisher(peer, node, name, hello)
    except WebSocketDisconnect:
        pass
    except (StreamError, ValueError) as error:
        refusal = error if isinstance(error, StreamError) else StreamError("protocol", str(error))
        node.metrics.count_refusal(refusal)
        await peer.refuse(refusal)
