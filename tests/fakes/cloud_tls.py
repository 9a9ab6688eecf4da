"""A certificate for a cloud stand-in."""

import datetime as dt
import ipaddress
import ssl

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

CHAIN_BYTES = 4500


def certificate(folder, host="127.0.0.1", valid_in_days=-1):
    """Self-signed, and padded to the size of a public chain. Clients trust `folder / "chain.pem"`."""
    key = rsa.generate_private_key(65537, 2048)
    name, now = x509.Name.from_rfc4514_string("CN=stand-in"), dt.datetime.now(dt.UTC)
    padding = [x509.DNSName(f"n{n:09}.invalid") for n in range((CHAIN_BYTES - 700) // 20)]
    names = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(host)), *padding])
    builder = x509.CertificateBuilder(
        name, name, key.public_key(), 1, now + dt.timedelta(valid_in_days), now + dt.timedelta(30)
    )
    pem = serialization.Encoding.PEM
    (folder / "chain.pem").write_bytes(
        builder.add_extension(names, False).sign(key, hashes.SHA256()).public_bytes(pem)
    )
    (folder / "key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "chain.pem", folder / "key.pem")
    return context
