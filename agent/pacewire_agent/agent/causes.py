"""Why data is missing: what the agent can see for itself, and the words for each cause."""

import shutil

from pacewire_agent.host import clock
from pacewire_agent.protocol.control import Cause
from pacewire_agent.store import AgentStore
from pacewire_agent.store.facts import RESET_MINUTE
from pacewire_agent.store.upkeep import LOW_DISK_BYTES

# A day with less wear than this was spent on the bedside table.
_BARELY_WORN_MINUTES = 60
_RESET_SHOWN_MINUTES = 3 * 1440

MEANINGS = {
    Cause.NOT_WORN: "the wearable was not worn",
    Cause.NOT_SYNCED: "the tracker has not synced with its phone",
    Cause.BATTERY_LOW: "the wearable's battery is low",
    Cause.OUT_OF_RANGE: "the Bluetooth device is out of range",
    Cause.CONSENT_NEEDED: "consent is needed: run `pacewire-agent link`",
    Cause.DISK_FULL: "the disk is full",
    Cause.CLOCK_WRONG: "the clock has not been set",
    Cause.NO_SOURCE: "no source yet: run `pacewire-agent link` or `pacewire-agent scan`",
    Cause.SOURCE_FAILED: "a source is failing: run `pacewire-agent doctor`",
    Cause.STORE_RESET: "a damaged database was set aside",
    Cause.MEASURES_FAILED: "the minutes could not be measured: see the log",
    Cause.CLIENT_REFUSED: "Google refuses the study's client secret: correct it in the study's settings",
    Cause.MEMORY_LOW: "the wearable's memory will soon be full: bring it near the Pi",
    Cause.KEY_LOST: "the wearable no longer accepts this Pi's key: forget it and choose it again",
    Cause.SOURCE_PARTIAL: "Google has held back some of the data for over a day: see the log",
}


def now_minute() -> int:
    return max(int(clock.now() // 60), 0)


def own_causes(store: AgentStore) -> Cause:
    causes = Cause(0)
    if not clock.is_set():
        causes |= Cause.CLOCK_WRONG
    if shutil.disk_usage(store.db.path.parent).free < LOW_DISK_BYTES:
        causes |= Cause.DISK_FULL
    reset = store.db.get(RESET_MINUTE)
    if reset is not None and abs(now_minute() - reset) < _RESET_SHOWN_MINUTES:
        causes |= Cause.STORE_RESET
    days = store.outbox.latest_days(2)
    if days and days[-1].finished:
        days = days[-1:]
    if days and days[0].finished and all(day.wear_minutes < _BARELY_WORN_MINUTES for day in days):
        causes |= Cause.NOT_WORN
    return causes


def in_words(causes: int) -> list[str]:
    return [meaning for cause, meaning in MEANINGS.items() if causes & cause]
