"""The [notifications] section of study.toml."""

from typing import Annotated, Literal

from msgspec import Struct

from pacewire_agent.protocol.settings import about, whole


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

    def __post_init__(self) -> None:
        if self.timezone:
            from zoneinfo import ZoneInfo

            try:
                ZoneInfo(self.timezone)
            except (LookupError, ValueError, OSError):
                raise ValueError(f"{self.timezone!r} is not an IANA zone, such as Europe/Berlin") from None
