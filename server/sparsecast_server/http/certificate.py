"""A self-signed certificate, kept so that a phone has to accept it only once."""

import datetime
import hashlib
import ipaddress
import os
import tempfile
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from platformdirs import user_cache_path

_DAYS = 365


def _subject(name: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(name))
    except ValueError:
        return x509.DNSName(name.encode("idna").decode())


def self_signed(names: list[str]) -> tuple[Path, Path]:
    """The paths of a certificate for these host names and addresses, and of its key."""
    folder = user_cache_path("sparsecast") / "tls"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="sparsecast-tls-"))
    stem = hashlib.sha256(" ".join(sorted(names)).encode()).hexdigest()[:12]
    certificate_path = folder / f"{stem}.crt"
    key_path = folder / f"{stem}.key"
    now = datetime.datetime.now(datetime.UTC)
    made = certificate_path.stat().st_mtime if certificate_path.exists() else 0
    if key_path.exists() and now.timestamp() - made < (_DAYS - 30) * 86400:
        return certificate_path, key_path

    key = ec.generate_private_key(ec.SECP256R1())
    owner = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "sparsecast")])
    validity = now - datetime.timedelta(days=1), now + datetime.timedelta(days=_DAYS)
    certificate = (
        x509.CertificateBuilder(
            owner, owner, key.public_key(), x509.random_serial_number(), *validity
        )
        .add_extension(x509.SubjectAlternativeName(map(_subject, names)), critical=False)
        .add_extension(x509.ExtendedKeyUsage([x509.OID_SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    with open(key_path, "wb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
        file.write(
            key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        )
    certificate_path.write_bytes(certificate.public_bytes(pem))
    return certificate_path, key_path
