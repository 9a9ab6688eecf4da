"""What each earlier release of the agent understands, so that the server sends it nothing else.

A release lists all that it knows. So a new setting, choice or command is kept from older agents by itself.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

FIRST_RELEASE = "0.1.0"


@dataclass(frozen=True)
class _Release:
    settings: frozenset[str]  # a section's members as "section.name"
    choices: Mapping[str, tuple[str, ...]]  # for settings that take one of a few words
    commands: frozenset[str]


def _members(section: str, names: str) -> set[str]:
    return {section, *(f"{section}.{name}" for name in names.split())}


# Each entry serves every version below its key that no earlier entry serves.
_RELEASES_BEFORE = {
    (0, 2): _Release(
        settings=frozenset(
            {"version", "calibration", "patterns"}
            | _members("person", "age resting_hr timezone start_date end_date")
            | _members(
                "measures",
                "wear_rule valid_day_minutes quantiles pa_minute_steps max_gap_minutes zone_fraction "
                "bout_minutes bout_gap_minutes join_first cadence_steps bout_counts sedentary_bout_minutes "
                "segments",
            )
            | _members(
                "link",
                "contacts_per_day live send_minutes behind_events_per_week keep_minutes_days max_state_mb",
            )
        ),
        choices={
            "measures.wear_rule": (
                "auto", "heart-rate-or-steps", "heart-rate", "zero-run", "troiano", "oai", "choi",
            ),
            "measures.segments": ("auto", "steps", "counts", "off"),
        },
        commands=frozenset({"recompute", "send-minutes", "google-token", "wipe"}),
    ),
}  # fmt: skip
_SECTIONS = ("person", "measures", "link")


def version_numbers(agent_version: str | None) -> tuple[int, ...]:
    """Versions compare as these. One that is unknown or unreadable comes before every release."""
    found = re.match(r"[0-9]{1,9}(\.[0-9]{1,9})*", agent_version or "")
    return tuple(map(int, found[0].split("."))) if found else ()


def _release(agent_version: str | None) -> _Release | None:
    """None for an agent that understands all that this program does."""
    numbers = version_numbers(agent_version)
    return next((release for end, release in _RELEASES_BEFORE.items() if numbers < end), None)


def knows_command(agent_version: str | None, action: str) -> bool:
    release = _release(agent_version)
    return release is None or action in release.commands


def unknown_settings(agent_version: str | None, settings: Mapping[str, Any]) -> list[str]:
    """Those of `settings`, as plain values, whose name or value this agent would refuse or pass over."""
    if (release := _release(agent_version)) is None:
        return []
    flat = dict(settings)
    for section in _SECTIONS:
        flat |= {f"{section}.{name}": value for name, value in settings.get(section, {}).items()}
    return [
        name
        for name, value in flat.items()
        if name not in release.settings or value not in release.choices.get(name, (value,))
    ]


def known_settings(agent_version: str | None, settings: Mapping[str, Any]) -> dict[str, Any]:
    """`settings` without those, so that the agent goes by its own default for each."""
    unknown = unknown_settings(agent_version, settings)
    return {
        name: {key: member for key, member in value.items() if f"{name}.{key}" not in unknown}
        if name in _SECTIONS
        else value
        for name, value in settings.items()
        if name not in unknown
    }
