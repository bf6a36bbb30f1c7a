"""Environment variables that others set under our names."""

import os
import re


def drop_service_links() -> None:
    """Kubernetes and Docker set SPARSECAST_PORT=tcp://... for a service named sparsecast."""
    for name, value in list(os.environ.items()):
        if re.fullmatch(r"SPARSECAST_(\w+_)?PORT", name) and re.match("(tcp|udp|sctp)://", value):
            del os.environ[name]
