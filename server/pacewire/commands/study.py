"""`init`, `serve`, `broker` and `renew-certificate`."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import click

from pacewire.commands.options import opened, study_argument
from pacewire_agent.console import say, start_logging
from pacewire_agent.host import watchdog

_PORT = click.IntRange(1, 65535)


@click.command()
@study_argument
@click.option(
    "--host",
    metavar="NAME",
    help="The name or address by which the Pis reach this server. Without it, only this computer can.",
)
@click.option("--mqtt-port", type=_PORT, default=8883, show_default=True, metavar="N", help="For the Pis.")
@click.option("--web-port", type=_PORT, default=8000, show_default=True, metavar="N", help="For the pages.")
@click.option("--name", help="What the pages call the study. By default, the folder's name.")
@click.option(
    "--database",
    metavar="URL",
    envvar="PACEWIRE_DATABASE",
    show_envvar=True,
    help="An empty PostgreSQL database, in place of SQLite. Give a URL with a password in the variable.",
)
def init(
    folder: Path, host: str | None, mqtt_port: int, web_port: int, name: str | None, database: str | None
) -> None:
    """Make a study, and print its administrator's first password.

    DIR gets the settings (study.toml), the study's own certificate authority and its database.
    """
    from pacewire.study import SETTINGS_FILE, create_study
    from pacewire.study.users import FIRST_USER

    password = create_study(
        folder, host=host, mqtt_port=mqtt_port, web_port=web_port, name=name, database=database
    )
    say(f"Made a study in {folder}. Its settings are in {folder / SETTINGS_FILE}.")
    if host is None:
        say("Only this computer can reach it. For real Pis, set `host` there before you enrol anyone.")
    elif host in ("0.0.0.0", "::"):
        say(f"No Pi can connect to {host}. Set `host` there to this server's name before you enrol anyone.")
    click.echo(f"User: {FIRST_USER}\nPassword: {password}")
    say(f"Keep the password: it is not shown again. Next: pacewire enroll {folder} ID --out FILE")


@click.command()
@study_argument
@click.option("--web/--no-web", default=True, help="Leave out the pages, as a further ingest worker does.")
def serve(folder: Path, web: bool) -> None:
    """Run the broker, ingest, the trend tests and the pages until stopped."""
    from pacewire.serving import broker_address, serving
    from pacewire.study.addresses import move_warnings
    from pacewire.study.settings import is_loopback

    with opened(folder) as (study, _), _until_signalled() as stop, serving(study, web=web) as server:
        settings = study.settings
        if settings.broker.kind == "embedded":
            port = settings.broker.port
            say(f"Pis connect to {settings.host}:{port} (listening on {broker_address(settings)}).")
        for warning in move_warnings(study):
            say(warning)
        if server.web_url:
            say(f"The pages are at {server.web_url}")
            if not settings.web.https and not is_loopback(settings.web.address):
                say("Passwords cross the network in the clear. Set https = true under [web] in study.toml.")
        say(f"Serving {settings.name}. Press Ctrl+C to stop.")
        _watch(stop, server.check, 0.2)
    say("Stopped.")


@click.command()
@study_argument
@click.option(
    "--listen",
    metavar="ADDRESS",
    help="Where it listens. By default every interface, or loopback if the study's `host` is.",
)
def broker(folder: Path, listen: str | None) -> None:
    """Run Mosquitto for the study until stopped, for `serve` to join.

    Its configuration is written to DIR/mosquitto/, and follows enrolment, revocation and the certificate.
    """
    from pacewire.broker.mosquitto import FOLLOW_SECONDS, Mosquitto

    with opened(folder) as (study, _), _until_signalled() as stop:
        settings = study.settings
        address = listen or (settings.host if settings.local_only else "")
        mosquitto = Mosquitto(study, address)
        with mosquitto.running():
            place = f"{address or 'every interface'}, port {settings.broker.port}"
            say(f"Mosquitto listens on {place}. Press Ctrl+C to stop.")
            _watch(stop, mosquitto.follow, FOLLOW_SECONDS)
    say("Stopped.")


@click.command("renew-certificate")
@study_argument
def renew_certificate(folder: Path) -> None:
    """Sign a new certificate for the server, with every name that Pis use. No Pi needs touching.

    A running broker takes it up at once. A running study also does this by itself, two years before expiry.
    """
    from pacewire.study import audit
    from pacewire.study.addresses import keep_addresses

    with opened(folder) as (study, actor):
        keep_addresses(study, renew=True)
        with study.store.writing() as db:
            audit.record(db, actor, "renew-certificate")
        say(f"The new certificate is valid until {study.certificates.expires_at().date()}.")


def _watch(stop: threading.Event, check: Callable[[], None], every_seconds: float) -> None:
    """Until a signal comes or `check` raises. systemd hears that all is well for as long."""
    watchdog.notify("READY=1")
    while not stop.is_set():
        time.sleep(every_seconds)  # not `stop.wait`, whose lock the signal's handler would need
        check()
        watchdog.notify("WATCHDOG=1")


@contextmanager
def _until_signalled() -> Iterator[threading.Event]:
    """Ready the process to run for long. The event is set by Ctrl+C or SIGTERM."""
    start_logging()
    _allow_many_connections()
    stop, numbers = threading.Event(), (signal.SIGINT, signal.SIGTERM)
    earlier = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _allow_many_connections() -> None:
    """Each Pi takes a file descriptor, and the usual limit is 1024."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


COMMANDS = [init, serve, broker, renew_certificate]
