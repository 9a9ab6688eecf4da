"""`pacewire-agent scan`: find Bluetooth wearables and choose which to collect from."""

import sys
from pathlib import Path
from typing import Literal

import click

from pacewire_agent import console
from pacewire_agent.commands.options import state_option
from pacewire_agent.console import output
from pacewire_agent.errors import InputError, SourceUnavailable

COLUMNS = ("address", "name", "signal_dbm", "delivers", "chosen")


@click.command()
@click.option("--use", metavar="DEVICE", help="Collect from the device with this address or name.")
@click.option("--forget", metavar="DEVICE", help="Stop collecting from it. Its minutes are kept.")
@click.option(
    "--drop-key/--keep-key",
    default=None,
    help="With --forget: whether to unpair too. It is done by default, but a Polar band pairs only once, "
    "so for that you are asked.",
)
@click.option(
    "--save-exchange",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Write what passed between the agent and its devices, without identifiers, for a bug report.",
)
@click.option("--pair", is_flag=True, help="With --use: pair even if the device does not ask for it.")
@click.option(
    "--cadence",
    type=click.Choice(["steps", "strides"]),
    default="steps",
    show_default=True,
    help="With --use: what a foot pod's cadence counts. A stride is two steps.",
)
@click.option("--adapter", metavar="NAME", help="A Bluetooth adapter other than the first, such as hci1.")
@click.option(
    "--seconds", type=click.FloatRange(0.1, 600), default=8, show_default=True, help="How long to listen."
)
@click.option("--all", "everything", is_flag=True, help="Also list devices that advertise nothing of use.")
@state_option
@console.format_option
def scan(
    use: str | None,
    forget: str | None,
    pair: bool,
    cadence: Literal["steps", "strides"],
    adapter: str | None,
    seconds: float,
    everything: bool,
    state_dir: Path,
    style: str,
    drop_key: bool | None,
    save_exchange: Path | None,
) -> None:
    """List the Bluetooth wearables nearby and what each can deliver, or choose one.

    Most straps wake only when worn. A running agent picks up the choice by itself.
    """
    if use is None and (pair or cadence != "steps"):
        raise click.UsageError("--pair and --cadence go with --use.")
    if forget is None and drop_key is not None:
        raise click.UsageError("--drop-key and --keep-key go with --forget.")
    if sum(given is not None for given in (use, forget, save_exchange)) > 1:
        raise click.UsageError("Give only one of --use, --forget and --save-exchange.")
    if save_exchange is not None:
        _save_exchange(save_exchange, state_dir)
    elif forget is not None:
        _forget(forget, drop_key, state_dir)
    elif use is not None:
        output.write_rows([_choose(use, pair, cadence, adapter, seconds, state_dir)], COLUMNS, style)
    else:
        output.write_rows(_nearby(adapter, seconds, everything, state_dir), COLUMNS, style)


def _row(
    address: str, name: str, signal_dbm: int | None, profiles: tuple[str, ...], chosen: bool
) -> dict[str, object]:
    from pacewire_agent.sources.ble.discovery import delivers

    return dict(zip(COLUMNS, (address, name or None, signal_dbm, delivers(profiles), chosen), strict=True))


def _nearby(
    adapter: str | None, seconds: float, everything: bool, state_dir: Path
) -> list[dict[str, object]]:
    from pacewire_agent.sources.ble import devices, discovery, radio

    chosen = devices.read_devices(state_dir)
    console.say(f"Listening for {seconds:g} s...")
    heard = {near.handle.address.upper(): near for near in discovery.scan(seconds, adapter)}
    rows = []
    for device in chosen:  # listed even when unheard, as a connected device does not advertise
        near = heard.pop(device.address, None)
        rows.append(
            _row(device.address, device.name, near.signal_dbm if near else None, device.profiles, True)
        )
    shown = {
        address: near for address, near in heard.items() if everything or discovery.is_wearable(near.profiles)
    }
    rows += [
        _row(address, near.name, near.signal_dbm, near.profiles, False) for address, near in shown.items()
    ]
    if len(heard) > len(shown):
        console.say(f"Other devices heard: {len(heard) - len(shown)}. --all lists them.")
    if shown:
        console.say("Choose one with `pacewire-agent scan --use ADDRESS`.")
    elif not chosen:
        console.say(f"No wearable was heard. {radio.WAKE_IT}")
    return rows


def _choose(
    wanted: str,
    pair: bool,
    cadence: Literal["steps", "strides"],
    adapter: str | None,
    seconds: float,
    state_dir: Path,
) -> dict[str, object]:
    from pacewire_agent.sources.ble import choosing

    console.say(f"Looking for {wanted}...")
    device = choosing.choose(wanted, state_dir, seconds=seconds, adapter=adapter, pair=pair, cadence=cadence)
    console.say(f"{'Paired with and chose' if device.paired else 'Chose'} {device.label}.")
    if choosing.pairs_once(device):
        console.say(f"It {choosing.PAIRS_ONCE}")
    return _row(device.address, device.name, None, device.profiles, True)


def _forget(wanted: str, drop_key: bool | None, state_dir: Path) -> None:
    from pacewire_agent.sources.ble import choosing

    device = choosing.find_chosen(wanted, state_dir, or_paired=bool(drop_key))
    if choosing.pairs_once(device) and drop_key is not False:
        console.say(f"{device.label} {choosing.PAIRS_ONCE}")
        drop_key = drop_key or (sys.stdin.isatty() and click.confirm("Drop the key?", err=True))
    try:
        choosing.forget(device, state_dir, unpair=drop_key is not False)
    except SourceUnavailable as failure:
        console.say(f"Any key that it had is still there: {failure}")
    kept = " Its key is kept; --drop-key would drop it." if drop_key is False else ""
    console.say(f"Forgot {device.label}.{kept}")


def _save_exchange(path: Path, state_dir: Path) -> None:
    from pacewire_agent.protocol.settings import Settings
    from pacewire_agent.sources.base import SourceContext
    from pacewire_agent.sources.ble import open_sources

    sources = open_sources(SourceContext(state_dir=state_dir, settings=Settings()))
    if not (text := "".join(source.exchange() for source in sources)):
        raise InputError("No exchange has been recorded yet.", "Let the agent run with the device near it.")
    path.write_text(text)
    console.say(f"Saved {path}. It names no device or person, but holds some of the wearer's minutes.")


COMMANDS = [scan]
