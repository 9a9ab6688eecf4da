"""study.toml. The descriptions are the settings reference, and the comments in the file."""

import ipaddress
import re
import textwrap
from collections.abc import Iterator
from typing import Annotated, Any, Literal, get_args

import msgspec
import tomli_w
from msgspec import Meta, Struct

from pacewire.cohort.design import DesignSettings
from pacewire.cohort.settings import CohortSettings
from pacewire.study.alert_settings import AlertSettings
from pacewire.study.notification_settings import NotificationSettings
from pacewire.study.participant_settings import (
    GoogleSettings,
    JoiningSettings,
    ReminderSettings,
    SignInSettings,
)
from pacewire.trends.settings import AlarmSettings, PatxSettings, TrendSettings
from pacewire_agent.protocol.addresses import split_address
from pacewire_agent.protocol.enrolment import GoogleClient
from pacewire_agent.protocol.settings import LinkSettings, MeasureSettings, about, whole

STUDY_FORMAT = 1
LOOPBACK = "127.0.0.1"
_HOST_NAME = re.compile(r"(?!-)[A-Za-z0-9-]{1,63}(\.(?!-)[A-Za-z0-9-]{1,63})*")


class BrokerSettings(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Where the Pis connect."""

    kind: Annotated[
        Literal["embedded", "external"], about("Whether `pacewire serve` runs the broker or joins one.")
    ] = "embedded"
    port: Annotated[int, whole(1, 65535, "The broker's TLS port.")] = 8883
    address: Annotated[
        str,
        about(
            "Where the embedded broker listens, or where this server finds an external one. Left empty, "
            "the embedded broker listens on every interface unless `host` is this computer's loopback, "
            "and an external one is found at `host`."
        ),
    ] = ""
    other_addresses: Annotated[
        tuple[str, ...],
        about(
            "More ways to this broker, each as host:port, which a Pi tries when its own fails. They go into "
            "new enrolment files, which release 0.1.0 then cannot open."
        ),
    ] = ()

    def __post_init__(self) -> None:
        for address in self.other_addresses:
            if not _is_host(split_address(address)[0]):
                raise ValueError(f"{address!r} is not an address such as study.example.org:443")


class WebSettings(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The pages."""

    port: Annotated[int, whole(1, 65535, "The pages' port.")] = 8000
    address: Annotated[str, Meta(min_length=1, description="Where the pages listen.")] = LOOPBACK
    https: Annotated[
        bool, about("Serve the pages over TLS. Browsers warn unless `certificate` is one that they trust.")
    ] = False
    certificate: Annotated[
        str,
        about(
            "A PEM certificate with its chain, relative to this folder. It is taken up whenever it changes. "
            "Left empty, the pages show the study's own."
        ),
    ] = ""
    key: Annotated[str, about("That certificate's key, with no passphrase.")] = ""
    public_url: Annotated[
        str,
        about(
            "The address at which participants reach the pages, such as https://study.example.org. Links "
            "begin with it. Left empty, they begin with the address that the pages are served on."
        ),
    ] = ""

    def __post_init__(self) -> None:
        if self.public_url and not re.fullmatch(r"https?://[^\s/?#@]+(/[^\s?#]*)?", self.public_url):
            raise ValueError("public_url is not an address such as https://study.example.org")
        if bool(self.certificate) != bool(self.key) or (self.key and not self.https):
            raise ValueError("certificate and key go together, and need https = true")


class AdherenceRule(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What the study asks of a participant."""

    valid_days: Annotated[int, whole(1, 365, "Valid days needed in each period.")] = 4
    period_days: Annotated[int, whole(1, 365, "The length of that period.")] = 7

    def __post_init__(self) -> None:
        if self.valid_days > self.period_days:
            raise ValueError(f"{self.valid_days} valid days do not fit in a period of {self.period_days}")


class StudySettings(Struct, frozen=True, kw_only=True, omit_defaults=True):
    format: Annotated[int, whole(1, STUDY_FORMAT, "The version of this file's layout.")] = 1
    name: Annotated[str, about("What the pages and reports call the study.")] = "Study"
    simulated: Annotated[bool, about("The data are simulated, and pages and reports say so.")] = False
    credit: Annotated[str, about("Whom pages and reports credit for the data.")] = ""
    host: Annotated[str, about("The name or address by which the Pis reach this server.")] = LOOPBACK
    database: Annotated[
        str, about("A postgresql:// URL. Left empty, the database is study.db in this folder.")
    ] = ""
    backup_keys: Annotated[
        tuple[str, ...],
        about("Public keys (age or SSH) that `pacewire backup` encrypts to."),
    ] = ()
    broker: BrokerSettings = BrokerSettings()
    web: WebSettings = WebSettings()
    measures: MeasureSettings = MeasureSettings()
    link: LinkSettings = LinkSettings()
    adherence: AdherenceRule = AdherenceRule()
    trends: TrendSettings = TrendSettings()
    alarms: AlarmSettings = AlarmSettings()
    alerts: AlertSettings = AlertSettings()
    notifications: NotificationSettings = NotificationSettings()
    patx: PatxSettings = PatxSettings()
    cohort: CohortSettings = CohortSettings()
    joining: JoiningSettings = JoiningSettings()
    reminders: ReminderSettings = ReminderSettings()
    sign_in: SignInSettings = SignInSettings()
    design: DesignSettings = DesignSettings()
    google: GoogleSettings | None = None

    def __post_init__(self) -> None:
        if isinstance(client := self.google, GoogleClient):  # as release 0.1.0 took it
            msgspec.structs.force_setattr(self, "google", GoogleSettings(**msgspec.structs.asdict(client)))
        if not _is_host(self.host):
            raise ValueError(f"host {self.host!r} is not a bare name or address, such as study.example.org")
        if self.database and not re.match(r"postgres(ql)?(\+psycopg)?://|sqlite:///.", self.database):
            raise ValueError("database is not a URL that begins with postgresql://")
        if not all(key.startswith(("age1", "ssh-")) for key in self.backup_keys):
            raise ValueError("backup_keys takes public keys, which begin with age1 or ssh-")
        if self.broker.kind == "embedded" and self.broker.port == self.web.port:
            raise ValueError(f"the broker and the pages cannot both have port {self.web.port}")

    @property
    def reminding(self) -> ReminderSettings:
        """[reminders], with the notices' mail server unless it names one of its own."""
        mail_url = self.reminders.mail_url or self.notifications.mail_url
        return msgspec.structs.replace(self.reminders, mail_url=mail_url)

    @property
    def local_only(self) -> bool:
        return is_loopback(self.host)

    @property
    def served_url(self) -> str:
        """Where the pages listen, with no slash at the end."""
        host = self.host if self.web.address in ("0.0.0.0", "::") else self.web.address
        scheme = "https" if self.web.https else "http"
        return f"{scheme}://{f'[{host}]' if ':' in host else host}:{self.web.port}"

    @property
    def public_url(self) -> str:
        return self.web.public_url.rstrip("/") or self.served_url


def is_loopback(host: str) -> bool:
    address = _address(host)
    return host.lower() == "localhost" if address is None else address.is_loopback


def _is_host(text: str) -> bool:
    return bool(_address(text) or _HOST_NAME.fullmatch(text))


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def chosen_values(settings: Struct) -> dict[str, Any]:
    """The settings that differ from their defaults, as plain values."""
    values: dict[str, Any] = msgspec.to_builtins(settings)
    return values


def settings_text(settings: StudySettings) -> str:
    """The whole file: every setting under its meaning, commented out while it has its default."""
    lines = [
        "# A Pacewire study. To change a setting, remove its # and give it a value.",
        "# A running server follows this file; host, database, [broker] and [web] need a restart.",
        "",
        f"format = {STUDY_FORMAT}",
    ]
    sections = []
    for field in msgspec.structs.fields(StudySettings)[1:]:
        value = getattr(settings, field.name)
        if isinstance(value, Struct):
            sections += ["", "", f"[{field.name}]", *_section_lines(value)]
        elif value is None:
            keys = (f'# {name} = ""' for name in get_args(field.type)[0].__struct_fields__)
            sections += ["", "", f"# [{field.name}]", *keys]
        else:
            lines += _setting_lines(field, value)
    return "\n".join([*lines, *sections, ""])


def _section_lines(section: Struct) -> Iterator[str]:
    for field in msgspec.structs.fields(section):
        yield from _setting_lines(field, getattr(section, field.name))


def _setting_lines(field: msgspec.structs.FieldInfo, value: Any) -> list[str]:
    meaning = textwrap.wrap(_description(field.type), 100, initial_indent="# ", subsequent_indent="# ")
    line = f"{field.name} = {'' if value is None else _toml_value(value)}".rstrip()
    return ["", *meaning, f"# {line}" if value == field.default else line]


def _description(annotation: Any) -> str:
    if isinstance(annotation, Meta):
        return annotation.description or ""
    return next(filter(None, map(_description, reversed(get_args(annotation)))), "")


def _toml_value(value: Any) -> str:
    if isinstance(value, Struct):
        value = msgspec.structs.asdict(value)
    if isinstance(value, dict):
        pairs = (f"{key} = {_toml_value(member)}" for key, member in value.items() if member is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml_value, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")
