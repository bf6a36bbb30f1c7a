"""Decides whether a camera's TLS certificate is trusted."""

import os
import re
import socket
import ssl
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

from sparsecast import MediaError

_PEM_CERTIFICATE = re.compile("-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", re.DOTALL)


class Trust:
    """The system's authorities, and the certificates in the operator's PEM file.

    A certificate that is itself in the file is accepted under any name and date, because a
    camera's own is rarely made out to the address that the camera has been given.
    """

    def __init__(self, ca: str | os.PathLike[str] | None) -> None:
        self._ca = ca
        self._pinned: list[bytes] = []
        if ca is None:
            return
        try:
            text = Path(ca).read_text("latin-1")
            self._pinned = list(map(ssl.PEM_cert_to_DER_cert, _PEM_CERTIFICATE.findall(text)))
            _ = self._context
        except (ssl.SSLError, ValueError):
            self._pinned = []
        except OSError as error:
            raise MediaError(f"cannot read {os.fspath(ca)}: {error.strerror}") from None
        if not self._pinned:
            raise MediaError(f"{os.fspath(ca)} holds no PEM certificate")

    @cached_property
    def _context(self) -> ssl.SSLContext:
        context = ssl.create_default_context()
        for certificate in self._pinned:
            context.load_verify_locations(cadata=certificate)
        return context

    def connect(self, open_socket: Callable[[], socket.socket], host: str) -> ssl.SSLSocket:
        """Raises ssl.SSLCertVerificationError before anything is sent to an untrusted peer."""
        try:
            return self._context.wrap_socket(open_socket(), server_hostname=host)
        except ssl.SSLCertVerificationError:
            if not self._pinned:
                raise
            lenient = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            lenient.check_hostname = False
            lenient.verify_mode = ssl.CERT_NONE
            connection = lenient.wrap_socket(open_socket(), server_hostname=host)
            if connection.getpeercert(binary_form=True) in self._pinned:
                return connection
            connection.close()
            raise

    def ffmpeg_options(self) -> dict[str, str]:
        """Returns the options for the TLS connections that FFmpeg makes itself, as for rtsps."""
        file = self._ca or ssl.get_default_verify_paths().cafile
        return {"tls_verify": "1"} | ({"ca_file": os.fspath(file)} if file else {})
