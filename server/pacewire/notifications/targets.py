"""The addresses. One may hold a password, so it goes to Apprise and nowhere else."""

import hmac
import logging
import re
from dataclasses import dataclass, field
from urllib.parse import quote

from pacewire.notifications.wording import Notice
from pacewire.study import Study
from pacewire.study.notification_settings import MAIL_ADDRESS

_SCHEME = re.compile(r"[a-z0-9]{1,20}(?=://)")
_UNUSABLE = "Apprise cannot use this address. Check its form in Apprise's list of services."
_REFUSED = "It could not be reached, or refused the notice. Check the address and its password."


@dataclass(frozen=True)
class Target:
    key: str  # what the database knows it by
    label: str  # what people know it by: its place in the list, and its kind
    url: str = field(repr=False)

    def send(self, notice: Notice) -> str | None:
        """Returns what went wrong, or None."""
        import apprise

        # Its messages quote addresses, and mask only the parts that it guesses are secret.
        logging.getLogger("apprise").disabled = True
        asset = apprise.AppriseAsset(app_id="Pacewire", app_desc="Pacewire", async_mode=False)
        sender = apprise.Apprise(asset=asset)
        try:
            if not sender.add([self.url]):  # a bare string would be split into several addresses
                return _UNUSABLE
            sent = sender.notify(notice.body, notice.title, body_format=apprise.NotifyFormat.TEXT)
        except Exception:  # a plug-in's own error may quote the address too
            return _UNUSABLE
        return None if sent else _REFUSED


def targets_of(study: Study) -> list[Target]:
    settings, targets = study.settings.notifications, dict[str, Target]()
    for number, address in enumerate((*settings.urls, *settings.addresses), 1):
        key = hmac.digest(study.secret, f"notices:{address}".encode(errors="replace"), "sha256").hex()
        scheme = _SCHEME.match(address.lower())
        if settings.mail_server and MAIL_ADDRESS.fullmatch(address):
            label, url = address, f"{settings.mail_url}&to={quote(address, safe='')}"
        else:
            label, url = scheme[0] if scheme else "not an address", address
        targets.setdefault(key, Target(key, f"{number}: {label}", url))
    return list(targets.values())
