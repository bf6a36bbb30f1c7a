import socket
import ssl
import threading
import time
from http.client import HTTPSConnection

import pytest
from cryptography import x509

from sparsecast_client import publish, watch
from sparsecast_client.transport import SharedSocket
from tests.server.test_live import echo
from tests.support import clip


def test_no_two_threads_are_in_one_tls_connection_at_once(serve):
    server = serve("--self-signed")
    context = server.trust()
    crowds = []

    class Counting(ssl.SSLSocket):
        def _counted(self, method, arguments):
            inside = vars(self).setdefault("inside", set())
            inside.add(threading.get_ident())
            time.sleep(0.0002)
            crowds.append(len(inside))
            try:
                return method(*arguments)
            finally:
                inside.remove(threading.get_ident())

        def recv(self, *arguments):
            return self._counted(super().recv, arguments)

        def send(self, *arguments):
            return self._counted(super().send, arguments)

    context.sslsocket_class = Counting
    url = server.url("cam").replace("http", "https")
    with publish(url, tls=context) as stream, watch(url, tls=context, timeout=20) as viewer:
        assert [frame.timestamp for frame in echo(stream, viewer, clip(3, 640, 480))] == [0, 1, 2]
    assert set(crowds) == {1}


def test_a_shared_socket_keeps_its_timeout_and_wakes_at_shutdown(serve):
    server = serve("--self-signed")
    context = server.trust()
    plain = socket.create_connection(("127.0.0.1", server.port))
    with context.wrap_socket(plain, server_hostname="127.0.0.1") as wrapped:
        shared = SharedSocket(wrapped)
        shared.settimeout(0.05)
        with pytest.raises(TimeoutError):
            shared.recv(1)
        shared.settimeout(None)
        threading.Timer(0.05, shared.shutdown, [socket.SHUT_RDWR]).start()
        assert shared.recv(1) == b""


def test_the_certificate_is_one_that_a_phone_can_be_told_to_trust(serve):
    """Apple asks for an authority, a server's purpose, alternative names and under 825 days."""
    server = serve("--self-signed")
    context = server.trust()
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    connection = HTTPSConnection("localhost", server.port, context=context)
    connection.request("GET", "/certificate.crt")
    served = connection.sock.getpeercert(binary_form=True)
    assert connection.getresponse().read() == served
    certificate = x509.load_der_x509_certificate(served)
    found = {type(each.value): each.value for each in certificate.extensions}
    assert found[x509.BasicConstraints].ca
    assert list(found[x509.ExtendedKeyUsage]) == [x509.OID_SERVER_AUTH]
    assert (certificate.not_valid_after_utc - certificate.not_valid_before_utc).days < 825
    permitted = {str(name.value) for name in found[x509.NameConstraints].permitted_subtrees}
    assert permitted == {"localhost", "127.0.0.1/32"}
