"""The one file a Pi needs, written as TOML."""

from typing import Annotated

from msgspec import Meta, Struct

from pacewire_agent.protocol.settings import Settings, about, whole

ENROLMENT_FORMAT = 1


class Broker(Struct, frozen=True, kw_only=True):
    host: Annotated[str, Meta(min_length=1, description="The server's name or address.")]
    port: Annotated[int, whole(1, 65535, "The broker's TLS port.")]
    login: Annotated[str, Meta(pattern="^[a-z0-9]{1,32}$", description="This Pi's user name and topic.")]
    password: Annotated[str, about("This Pi's secret.")]
    authority: Annotated[str, about("The study's CA certificate (PEM), the only one this Pi trusts.")]


class GoogleClient(Struct, frozen=True, kw_only=True):
    client_id: Annotated[str, about("The study's OAuth desktop client.")]
    client_secret: Annotated[str, about("That client's secret.")]


class Enrolment(Struct, frozen=True, kw_only=True, omit_defaults=True):
    format: Annotated[int, about("The version of this file's layout.")]
    participant: Annotated[str, about("The study ID.")]
    broker: Broker
    settings: Settings = Settings()
    google: GoogleClient | None = None
