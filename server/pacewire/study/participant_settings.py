"""The sections of study.toml about what participants meet: Google, their pages and their reminders."""

from typing import Annotated

from msgspec import Meta, Struct

from pacewire_agent.errors import InputError
from pacewire_agent.protocol.enrolment import GoogleClient
from pacewire_agent.protocol.settings import about, whole
from pacewire_agent.sources.cloud.accounts import Addresses
from pacewire_agent.sources.google_health.service import GOOGLE

LONGEST_TEXT = 20_000
_LONGEST_MESSAGE = 1000


class GoogleSettings(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The study's own app at Google."""

    web_client_id: Annotated[str, about("The OAuth client of the type Web application, for links.")] = ""
    web_client_secret: Annotated[str, about("That client's secret. It never enters a Pi's file.")] = ""
    client_id: Annotated[str, about("An OAuth desktop client, needed only to link at a Pi's terminal.")] = ""
    client_secret: Annotated[str, about("That client's secret. Each Pi's file holds it.")] = ""
    base_url: Annotated[
        str, about("Reach Google here, such as through a proxy or a stand-in. The pages cannot change it.")
    ] = ""

    def __post_init__(self) -> None:
        if bool(self.client_id) != bool(self.client_secret):
            raise ValueError("client_id and client_secret go together")
        try:
            _ = self.addresses
        except InputError:
            raise ValueError("base_url must be https://HOST/PATH, or http:// on this computer") from None

    @property
    def addresses(self) -> Addresses:
        return GOOGLE.addresses.moved_to(self.base_url) if self.base_url else GOOGLE.addresses

    @property
    def web_client(self) -> GoogleClient | None:
        return _client(self.web_client_id, self.web_client_secret)

    @property
    def desktop_client(self) -> GoogleClient | None:
        return _client(self.client_id, self.client_secret)

    def client(self, client_id: str) -> GoogleClient | None:
        return next(
            (c for c in (self.web_client, self.desktop_client) if c and c.client_id == client_id), None
        )


def _client(client_id: str, secret: str) -> GoogleClient | None:
    return GoogleClient(client_id=client_id, client_secret=secret) if client_id and secret else None


def _text(description: str, longest: int = LONGEST_TEXT) -> Meta:
    return Meta(max_length=longest, description=description)


class JoiningSettings(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What a participant sees."""

    welcome: Annotated[str, _text("The study's own words, at the top of the page that a link opens.")] = (
        "Thank you for taking part. Please connect your Fitbit, so that the study can see your activity."
    )
    privacy: Annotated[
        str, _text("The privacy notice: who holds the data, for how long, and whom to ask.")
    ] = ""
    link_days: Annotated[int, whole(1, 365, "Days after which an unused link expires.")] = 14
    private_page: Annotated[bool, about("Let participants have a page with their wear and last sync.")] = (
        False
    )
    show_activity: Annotated[
        bool, about("Show their steps on that page too. Seeing them may change what people do.")
    ] = False


class ReminderSettings(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Messages that ask a participant to sync, charge or wear the tracker."""

    send: Annotated[bool, about("Remind those who have given an address, before they are called.")] = False
    mail_url: Annotated[
        str,
        about("The Apprise address that sends mail, with no recipient: mailtos://USER:PASSWORD@example.org"),
    ] = ""
    sms_url: Annotated[
        str, about("The Apprise address that sends texts, with {to} where the number belongs.")
    ] = ""
    sync: Annotated[str, _text("The message for a tracker that has not synced.", _LONGEST_MESSAGE)] = (
        "Your tracker has not synced lately. Please keep it near your phone and open its app."
    )
    near: Annotated[str, _text("The message for a wearable that its Pi has not heard.", _LONGEST_MESSAGE)] = (
        "Your tracker has not synced lately. Please spend a few minutes near the study's small computer."
    )
    charge: Annotated[str, _text("The message for a low battery.", _LONGEST_MESSAGE)] = (
        "Please charge your tracker, and put it back on afterwards."
    )
    wear: Annotated[str, _text("The message for a tracker that is not worn.", _LONGEST_MESSAGE)] = (
        "Please remember to wear your tracker all day. Thank you for taking part."
    )
    quiet_from: Annotated[int, whole(0, 23, "The participant's hour from which nothing is sent.")] = 20
    quiet_until: Annotated[int, whole(0, 23, "The hour at which sending begins again.")] = 9
    wait_hours: Annotated[
        int, whole(1, 720, "Hours that a reminder is given to help, before the call list shows the person.")
    ] = 48


class SignInSettings(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """How staff sign in."""

    second_factor: Annotated[
        bool, about("Require a code from an authenticator app. Users with none set one up as they sign in.")
    ] = False
