"""How one participant's link, page and reminders stand, and links as pictures."""

import datetime as dt
import ipaddress
from dataclasses import dataclass
from urllib.parse import urlsplit

import sqlalchemy as sa

from pacewire.notifications.addresses import masked_address
from pacewire.participants.google_accounts import open_token, read_link
from pacewire.store.link_tables import invitations, private_pages, reminder_addresses
from pacewire.store.people import Row
from pacewire.store.schema import utc_now
from pacewire.study import Study
from pacewire.study.settings import is_loopback
from pacewire_agent.sources.google_health.service import GOOGLE


@dataclass(frozen=True)
class Standing:
    linked_at: dt.datetime | None
    holds_token: bool
    unticked: str
    invitation: "Row | None"
    invitation_live: bool
    page_made_at: dt.datetime | None
    address: str | None  # most of it hidden
    stopped_at: dt.datetime | None


def read_standing(study: Study, person: Row) -> Standing:
    with study.store.reading() as db:
        link = read_link(db, person.id)
        invitation, page, address = (
            db.execute(sa.select(table).where(table.c.participant_id == person.id)).first()
            for table in (invitations, private_pages, reminder_addresses)
        )
    token = open_token(study.secret, link.token) if link and link.token else None
    return Standing(
        linked_at=link.linked_at if link else None,
        holds_token=token is not None,
        unticked=GOOGLE.describe(GOOGLE.lacking(token)) if token else "",
        invitation=invitation,
        invitation_live=bool(invitation and not invitation.used_at and invitation.expires_at > utc_now()),
        page_made_at=page.made_at if page else None,
        address=masked_address(study, address.address) if address else None,
        stopped_at=address.stopped_at if address else None,
    )


def qr_picture(text: str) -> str:
    """As a data: address. Trying all eight masks would make a thousand codes take eight times as long."""
    import segno

    return str(segno.make(text, error="m", micro=False, mask=2).png_data_uri(scale=5))


def address_problem(public_url: str) -> str | None:
    """Why participants or Google will not take this address."""
    parts = urlsplit(public_url)
    host = parts.hostname or ""
    if is_loopback(host):
        return "Only this computer can open that address. It will do for a trial run."
    if parts.scheme != "https":
        return "Google takes only an address that begins with https://."
    try:
        ipaddress.ip_address(host)
    except ValueError:
        public = "." in host and not host.endswith((".local", ".lan", ".internal"))
        return None if public else "Google takes only a public name, such as study.example.org."
    return "Google takes a name, not a numeric address."
