"""Random keys, and what is stored or signed in their place."""

import hashlib
import hmac
import secrets

from pacewire.study import Study


def new_key() -> str:
    return secrets.token_urlsafe(32)


def digest(key: str) -> str:
    """Enough for a random key, which cannot be guessed as a password can."""
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def signature(study: Study, purpose: str, text: str = "") -> str:
    return hmac.new(study.secret, f"web {purpose}\n{text}".encode(errors="replace"), "sha256").hexdigest()


def same(one: str, other: str) -> bool:
    return hmac.compare_digest(one.encode(errors="replace"), other.encode(errors="replace"))
