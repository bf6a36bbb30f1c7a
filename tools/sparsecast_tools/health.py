"""A container's health check: `python -m sparsecast_tools.health`.

It asks the server that SPARSECAST_HOST and SPARSECAST_PORT describe, never through a proxy.
"""

import http.client
import os
import ssl
import sys
from contextlib import closing, suppress

from .environment import drop_service_links

_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def is_healthy(host: str, port: int) -> bool:
    # The certificate is for the public name, and nothing secret is sent.
    unchecked = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    unchecked.check_hostname = False
    unchecked.verify_mode = ssl.CERT_NONE
    for connection in (
        http.client.HTTPConnection(host, port, timeout=3),
        http.client.HTTPSConnection(host, port, timeout=3, context=unchecked),
    ):
        with suppress(OSError, http.client.HTTPException), closing(connection):
            connection.request("HEAD", "/healthz")
            return connection.getresponse().status == http.HTTPStatus.OK
    return False


def main() -> None:
    drop_service_links()
    host = os.environ.get("SPARSECAST_HOST") or "127.0.0.1"
    port = int(os.environ.get("SPARSECAST_PORT") or 8000)
    if not is_healthy(_LOOPBACK.get(host, host), port):
        sys.exit(f"no sparsecast server answers on port {port}")


if __name__ == "__main__":
    main()
