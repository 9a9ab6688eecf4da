"""`pacewire-agent scan`: find Bluetooth wearables and choose which to collect from."""

from pathlib import Path
from typing import Literal

import click

from pacewire_agent import console
from pacewire_agent.commands.options import state_option
from pacewire_agent.console import output
from pacewire_agent.errors import InputError

COLUMNS = ("address", "name", "signal_dbm", "delivers", "chosen")


@click.command()
@click.option("--use", metavar="DEVICE", help="Collect from the device with this address or name.")
@click.option("--forget", metavar="DEVICE", help="Stop collecting from it. Its minutes are kept.")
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
) -> None:
    """List the Bluetooth wearables nearby and what each can deliver, or choose one.

    Most straps wake only when worn. A running agent picks up the choice by itself.
    """
    if use is None and (pair or cadence != "steps"):
        raise click.UsageError("--pair and --cadence go with --use.")
    if use is not None and forget is not None:
        raise click.UsageError("Give --use or --forget, not both.")
    if forget is not None:
        _forget(forget, state_dir)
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
    from msgspec.structs import replace

    from pacewire_agent.sources.ble import devices, discovery

    chosen = devices.read_devices(state_dir)
    console.say(f"Looking for {wanted}...")
    device = replace(discovery.examine(wanted, seconds, adapter, pair=pair), cadence_unit=cadence)
    devices.write_devices(
        state_dir, [*(other for other in chosen if other.address != device.address), device]
    )
    console.say(f"{'Paired with and chose' if device.paired else 'Chose'} {device.label}.")
    return _row(device.address, device.name, None, device.profiles, True)


def _forget(wanted: str, state_dir: Path) -> None:
    from pacewire_agent.sources.ble import devices

    chosen = devices.read_devices(state_dir)
    matches = [device for device in chosen if device.is_called(wanted)]
    if len(matches) != 1:
        problem = f"{'More than one' if matches else 'No'} chosen device is called {wanted!r}."
        fix = f"Give the address of one of: {', '.join(device.label for device in chosen)}."
        raise InputError(problem, fix if chosen else "Check --state.")
    devices.write_devices(state_dir, [device for device in chosen if device not in matches])
    console.say(f"Forgot {matches[0].label}.")


COMMANDS = [scan]
