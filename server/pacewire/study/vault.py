"""Encrypting what the database must not show: tokens, addresses and second factors.

The key comes from the study's secret. A copy of the database alone reveals nothing; a backup holds both.
"""

import hmac

from nacl.exceptions import CryptoError
from nacl.secret import SecretBox

from pacewire_agent.errors import StoreError


def lock(secret: bytes, purpose: str, content: bytes) -> bytes:
    return bytes(_box(secret, purpose).encrypt(content))


def unlock(secret: bytes, purpose: str, locked: bytes) -> bytes:
    try:
        return _box(secret, purpose).decrypt(locked)
    except CryptoError:
        raise StoreError(
            f"A stored {purpose} does not open with the study's secret.", "Restore both from one backup."
        ) from None


def _box(secret: bytes, purpose: str) -> SecretBox:
    return SecretBox(hmac.digest(secret, f"vault:{purpose}".encode(), "sha256"))
