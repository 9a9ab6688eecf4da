"""The one file a Pi needs, written as TOML."""

from typing import Annotated, Any

import tomli_w
from msgspec import Meta, Struct, to_builtins

from pacewire_agent.protocol.addresses import split_address
from pacewire_agent.protocol.settings import Settings, about, whole

ENROLMENT_FORMAT = 1


class Broker(Struct, frozen=True, kw_only=True, omit_defaults=True):
    host: Annotated[str, Meta(min_length=1, description="The server's name or address.")]
    port: Annotated[int, whole(1, 65535, "The broker's TLS port.")]
    login: Annotated[str, Meta(pattern="^[a-z0-9]{1,32}$", description="This Pi's user name and topic.")]
    password: Annotated[str, about("This Pi's secret.")]
    authority: Annotated[str, about("The study's CA certificate (PEM), the only one this Pi trusts.")]
    others: Annotated[tuple[str, ...], about("More addresses to try, each as host:port.")] = ()

    def __post_init__(self) -> None:
        for address in self.others:
            split_address(address)


class GoogleClient(Struct, frozen=True, kw_only=True):
    client_id: Annotated[str, about("The study's OAuth desktop client.")]
    client_secret: Annotated[str, about("That client's secret.")]


class Enrolment(Struct, frozen=True, kw_only=True, omit_defaults=True):
    format: Annotated[int, about("The version of this file's layout.")]
    participant: Annotated[str, about("The study ID.")]
    broker: Broker
    settings: Settings = Settings()
    google: GoogleClient | None = None


def enrolment_toml(enrolment: Enrolment) -> str:
    heading = "# One Raspberry Pi's key to a Pacewire study. Keep it private.\n"
    return heading + tomli_w.dumps(_without_nulls(to_builtins(enrolment)), multiline_strings=True)


def _without_nulls(value: Any) -> Any:
    """TOML has no null, and a model may hold one."""
    if isinstance(value, dict):
        return {key: _without_nulls(member) for key, member in value.items() if member is not None}
    return [_without_nulls(member) for member in value] if isinstance(value, list | tuple) else value
