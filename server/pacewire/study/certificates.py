"""The study's own certificate authority, and the server certificate it signs.

A Pi trusts the authority alone, so the server's certificate can be renewed without touching a Pi.
Both use P-256 and carry little else, because the server's crosses a metered link at every contact.
"""

import datetime as dt
import ipaddress
import secrets
import ssl
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from pacewire.study.tls import following_context
from pacewire_agent.errors import InputError
from pacewire_agent.host.private_files import write_private

# A Pi has no clock chip, and may boot into any year that has passed.
_VALID_FROM = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_AUTHORITY_LIFE = dt.timedelta(days=50 * 365)
_SERVER_LIFE = dt.timedelta(days=10 * 365)
_RENEW_WITHIN = dt.timedelta(days=2 * 365)
_PEM = serialization.Encoding.PEM


@dataclass(frozen=True)
class Certificates:
    folder: Path

    @property
    def authority(self) -> Path:
        return self.folder / "authority.crt"

    @property
    def authority_key(self) -> Path:
        return self.folder / "authority.key"

    @property
    def server(self) -> Path:
        return self.folder / "server.crt"

    @property
    def server_key(self) -> Path:
        return self.folder / "server.key"

    def create(self, host: str) -> None:
        self.folder.mkdir(mode=0o700)
        key = _new_key(self.authority_key)
        name = _name(f"Pacewire {secrets.token_hex(3)}")
        signs_certificates = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
        certificate = (
            _builder(name, name, key, _AUTHORITY_LIFE)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(signs_certificates, critical=True)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        )
        write_private(self.authority, certificate.sign(key, hashes.SHA256()).public_bytes(_PEM))
        self.renew(host)

    def renew(self, host: str, others: Iterable[str] = ()) -> None:
        """Sign a new server certificate. It keeps the earlier names, which Pis in the field still use."""
        authority, authority_key = _read_certificate(self.authority), _read_key(self.authority_key)
        # With the same key, only one file changes, so a crash cannot leave a pair that does not match.
        try:
            key = _read_key(self.server_key)
        except (InputError, FileNotFoundError):
            key = _new_key(self.server_key)
        hosts = dict.fromkeys([*_host_names(host, *others), *self._names()])
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(authority_key.public_key())
        certificate = (
            _builder(_name("server"), authority.subject, key, _SERVER_LIFE)
            .add_extension(x509.SubjectAlternativeName(hosts), critical=False)
            .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
            .add_extension(issuer, critical=False)
        )
        write_private(self.server, certificate.sign(authority_key, hashes.SHA256()).public_bytes(_PEM))

    def renew_if_due(self, host: str, now: dt.datetime, others: Sequence[str] = ()) -> bool:
        named = set(_host_names(host, *others)) <= set(self._names())
        if due := not named or self.expires_at() - now < _RENEW_WITHIN:
            self.renew(host, others)
        return due

    def hosts(self) -> list[str]:
        return [str(name.value) for name in self._names()]

    def expires_at(self) -> dt.datetime:
        return _read_certificate(self.server).not_valid_after_utc

    def server_context(self) -> ssl.SSLContext:
        # The authority is not loaded, or OpenSSL would send it along with every handshake.
        fix = "Run `pacewire renew-certificate`, which keeps the names that Pis use."
        return following_context(self.server, self.server_key, fix)

    def server_is_usable(self) -> bool:
        try:
            self.server_context()
        except InputError:
            return False
        return True

    def _names(self) -> Iterable[x509.GeneralName]:
        try:
            extensions = _read_certificate(self.server).extensions
        except (InputError, FileNotFoundError):
            return []
        return extensions.get_extension_for_class(x509.SubjectAlternativeName).value


def _host_names(*hosts: str) -> list[x509.GeneralName]:
    return [name for host in hosts for name in _names_of(host)]


def _names_of(host: str) -> list[x509.GeneralName]:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return [x509.DNSName(host)]
    return [x509.IPAddress(address), *([x509.DNSName("localhost")] if address.is_loopback else [])]


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


def _builder(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePrivateKey, life: dt.timedelta
) -> x509.CertificateBuilder:
    return x509.CertificateBuilder(
        issuer_name=issuer,
        subject_name=subject,
        public_key=key.public_key(),
        serial_number=secrets.randbits(62) + 1,
        not_valid_before=_VALID_FROM,
        not_valid_after=dt.datetime.now(dt.UTC) + life,
    )


def _new_key(path: Path) -> ec.EllipticCurvePrivateKey:
    key = ec.generate_private_key(ec.SECP256R1())
    write_private(
        path, key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return key


def _read_key(path: Path) -> ec.EllipticCurvePrivateKey:
    try:
        key = serialization.load_pem_private_key(path.read_bytes(), None)
    except (ValueError, TypeError):
        key = None
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise InputError.at(path, None, "this is not the study's key.", "Restore the file from a backup.")
    return key


def _read_certificate(path: Path) -> x509.Certificate:
    try:
        return x509.load_pem_x509_certificate(path.read_bytes())
    except ValueError:
        raise InputError.at(path, None, "this is not a certificate.", "Restore it from a backup.") from None
