"""The [notifications] section of study.toml."""

import re
from typing import Annotated, Literal
from urllib.parse import quote, urlencode

from msgspec import Struct

from pacewire_agent.protocol.settings import about, whole

MAIL_ADDRESS = re.compile(r"[^\s@<>,;:/]+@[^\s@<>,;:/]+")
_PORTS = {"starttls": 587, "tls": 465, "none": 25}


class NotificationSettings(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Where news of alerts goes."""

    urls: Annotated[
        tuple[str, ...],
        about(
            "Apprise addresses, such as `mailtos://USER:PASSWORD@example.org?to=staff@example.org`. "
            "They may hold passwords, so they are never shown or logged."
        ),
    ] = ()
    urgency: Annotated[
        Literal["high", "medium", "low", "none"],
        about(
            "The least urgent alerts that are announced as they open. The pages call `high` Urgent, "
            "`medium` Soon and `low` Can wait. The digest has them all."
        ),
    ] = "medium"
    wait_minutes: Annotated[
        int,
        whole(0, 1440, "How long an alert must last before it is announced, and the gap between notices."),
    ] = 5
    name_causes: Annotated[bool, about("Give each alert's title beside the study IDs.")] = True
    digest: Annotated[bool, about("Send the call list once a day.")] = True
    digest_hour: Annotated[int, whole(0, 23, "The hour at which the digest goes out.")] = 8
    timezone: Annotated[str, about("The IANA zone of that hour. Left empty, it is the server's own.")] = ""
    pages_url: Annotated[str, about("The address at which staff open the pages, to end each notice.")] = ""

    addresses: Annotated[
        tuple[str, ...], about("The mail addresses to tell. Notices hold study IDs, and never an arm.")
    ] = ()
    mail_server: Annotated[str, about("The server that sends the mail, such as smtp.example.org.")] = ""
    mail_security: Annotated[
        Literal["starttls", "tls", "none"], about("How the connection to it is protected.")
    ] = "starttls"
    mail_port: Annotated[int, whole(0, 65535, "Its port; 0 is the usual one: 587, 465 or 25.")] = 0
    mail_user: Annotated[str, about("The account on that server, if it needs one.")] = ""
    mail_password: Annotated[str, about("That account's password. It is never shown or logged.")] = ""
    mail_from: Annotated[str, about("The sender's address. Left empty, it is the account.")] = ""

    @property
    def mail_url(self) -> str:
        """The mail server as an Apprise address with no recipient. Empty if there is none."""
        if not self.mail_server:
            return ""
        mode = {"starttls": "starttls", "tls": "ssl", "none": "insecure"}[self.mail_security]
        query = {"smtp": self.mail_server, "mode": mode, "from": self.mail_from or self.mail_user}
        account = f"{quote(self.mail_user, safe='')}:{quote(self.mail_password, safe='')}@" * bool(
            self.mail_user
        )
        place = f"{account}{self.mail_server}:{self.mail_port or _PORTS[self.mail_security]}"
        return f"mailto{'s' * (mode != 'insecure')}://{place}?{urlencode(query, quote_via=quote)}"

    def _check_mail(self) -> None:
        for address in filter(None, (*self.addresses, self.mail_from)):
            if not MAIL_ADDRESS.fullmatch(address):
                raise ValueError(f"{address!r} is not a mail address")
        if self.addresses and not self.mail_server:
            raise ValueError("no mail can be sent to those addresses without a mail server")
        if self.mail_server and not re.fullmatch(r"[\w.-]+", self.mail_server):
            raise ValueError("the mail server is not a bare name, such as smtp.example.org")
        if self.mail_server and not MAIL_ADDRESS.fullmatch(self.mail_from or self.mail_user):
            raise ValueError("the mail needs a sender's address")

    def __post_init__(self) -> None:
        self._check_mail()
        if self.timezone:
            from zoneinfo import ZoneInfo

            try:
                ZoneInfo(self.timezone)
            except (LookupError, ValueError, OSError):
                raise ValueError(f"{self.timezone!r} is not an IANA zone, such as Europe/Berlin") from None
