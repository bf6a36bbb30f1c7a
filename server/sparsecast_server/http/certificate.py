"""A self-signed certificate, kept so that a phone has to accept it only once.

It is its own authority, since iOS offers full trust for no other kind. Name constraints keep its
key from vouching for any other site on a device that trusts it.
"""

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


def _subtree(name: x509.GeneralName) -> x509.GeneralName:
    is_address = isinstance(name, x509.IPAddress)
    return x509.IPAddress(ipaddress.ip_network(name.value)) if is_address else name


def _certificate(
    names: list[str], key: ec.EllipticCurvePrivateKey, title: str, now: datetime.datetime
) -> x509.Certificate:
    subjects = list(map(_subject, names))
    owner = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, title)])
    validity = now - datetime.timedelta(days=1), now + datetime.timedelta(days=_DAYS)
    public_key = key.public_key()
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder(owner, owner, public_key, x509.random_serial_number(), *validity)
        .add_extension(x509.SubjectAlternativeName(subjects), critical=False)
        .add_extension(x509.ExtendedKeyUsage([x509.OID_SERVER_AUTH]), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public_key), critical=False)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(x509.NameConstraints(list(map(_subtree, subjects)), None), critical=True)
        .add_extension(usage, critical=True)
        .sign(key, hashes.SHA256())
    )


def self_signed(names: list[str]) -> tuple[Path, Path]:
    """Returns the paths of a certificate for these host names and addresses, and of its key."""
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
    certificate = _certificate(names, key, f"sparsecast {stem}", now)
    pem = serialization.Encoding.PEM
    with open(key_path, "wb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
        file.write(
            key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        )
    certificate_path.write_bytes(certificate.public_bytes(pem))
    return certificate_path, key_path


def in_der(path: Path) -> bytes:
    """Returns the first certificate of a PEM file, and never a key that the file may hold."""
    certificate = x509.load_pem_x509_certificate(path.read_bytes())
    return certificate.public_bytes(serialization.Encoding.DER)
