"""Every reason for a call, in the order of the call list."""

from dataclasses import dataclass, replace

URGENCIES = ("high", "medium", "low")


@dataclass(frozen=True)
class Kind:
    code: str
    title: str
    urgency: str
    next_step: str
    # What this trouble also brings about, or makes it impossible to tell.
    hides: frozenset[str] = frozenset()


_WEARABLE = frozenset({"not-worn", "battery-low"})
_SOURCE = _WEARABLE | {"source-failing", "source-partial", "not-synced"}
# All that is known only from a Pi's last status.
REPORTED = frozenset(
    {"consent-needed", "no-source", "disk-full", "measuring-failed", "source-failing", "not-synced"}
    | {"out-of-range", "clock-wrong", "battery-low", "database-reset", "client-refused"}
    | {"memory-low", "key-lost", "source-partial"}
)
# What is no trouble on a day when the study asks for no wear.
ONLY_WHILE_WORN = _WEARABLE | {"not-synced", "out-of-range"}
# What the decline alarm raises.
ALARM_CAUSES = ("activity-declining", "resting-hr-rising")
# What says nothing of why days do not arrive.
BESIDE_A_SILENCE = _WEARABLE | {
    "two-pis",
    "shared-account",
    "activity-declining",
    "resting-hr-rising",
    "visit-at-risk",
    "database-reset",
    "source-partial",
}

# Stored alerts hold their place in this list, and `upkeep` corrects it for those not closed.
_KINDS = (
    Kind(
        "pi-silent",
        "Pi silent",
        "high",
        "Ask whether the Pi has power and the internet works. Unplugging it for ten seconds often helps.",
        REPORTED | _WEARABLE,
    ),
    Kind(
        "never-heard",
        "Pi never heard from",
        "high",
        "Ask whether the Pi has arrived and is plugged in, and whether it has its file and the Wi-Fi.",
        REPORTED | _WEARABLE,
    ),
    Kind(
        "client-refused",
        "Study's Google secret refused",
        "high",
        "Do not call them. An administrator must enter the client's current secret in the Google settings.",
        _SOURCE | {"consent-needed"},
    ),
    Kind(
        "two-pis",
        "Two Pis with one file",
        "high",
        "Find out who has each Pi, and say which is whose on their page.",
    ),
    Kind(
        "shared-account",
        "Google account shared",
        "high",
        "Find out whose tracker it is. Invite the other again, choosing to discard the wrong minutes.",
    ),
    Kind(
        "consent-needed",
        "Consent needed",
        "high",
        "Send them a new link, from their page. At Google, every box must be ticked.",
        _SOURCE,
    ),
    Kind(
        "no-source",
        "No wearable linked",
        "high",
        "Invite them to connect their Fitbit, or choose a Bluetooth device on their Wearable tab.",
        _SOURCE | {"out-of-range"},
    ),
    Kind(
        "disk-full",
        "Pi's card full",
        "high",
        "Have someone free space on the Pi's card, or send a new Pi.",
        frozenset({"measuring-failed", "source-failing", "not-synced", "not-worn"}),
    ),
    Kind(
        "measuring-failed",
        "Pi cannot measure",
        "high",
        "Undo any recent change of settings or models. If it lasts, run `pacewire-agent doctor` on the Pi.",
        frozenset({"not-worn"}),
    ),
    Kind(
        "key-lost",
        "Wearable must be paired again",
        "high",
        "On their Wearable tab, forget it and choose it again. Reset a Polar band in between.",
        _SOURCE | {"out-of-range"},
    ),
    Kind(
        "source-failing",
        "Source failing",
        "high",
        "If others have this too, the service is down. If not, run `pacewire-agent doctor` on the Pi.",
        _SOURCE - {"source-failing"},
    ),
    Kind(
        "memory-low",
        "Wearable's memory filling",
        "high",
        "Ask them to spend half an hour near the Pi, with the wearable charged, before its minutes are lost.",
    ),
    Kind(
        "activity-declining",
        "Activity declining",
        "high",
        "Ask how they are. If they were ill or away, mark those days; if not, follow the study's protocol.",
    ),
    Kind(
        "resting-hr-rising",
        "Resting heart rate rising",
        "high",
        "Ask how they are, and about illness or new medicines. Then follow the study's protocol.",
    ),
    Kind(
        "visit-at-risk",
        "Visit at risk",
        "high",
        "Ask them to wear it all day until the visit ends, and to sync. If they cannot, move the visit.",
    ),
    Kind(
        "not-synced",
        "Tracker not synced",
        "medium",
        "Ask them to charge the tracker and open its phone app beside it, with Bluetooth on.",
        _WEARABLE,
    ),
    Kind(
        "out-of-range",
        "Wearable out of range",
        "medium",
        "Ask them to charge the wearable, put it on and spend a few minutes near the Pi.",
        _WEARABLE | {"not-synced"},
    ),
    Kind(
        "not-worn",
        "Not worn",
        "medium",
        "Ask what gets in the way of wearing it all day. If they were ill or away, mark those days.",
    ),
    Kind(
        "no-new-days",
        "No new days",
        "medium",
        "Ask whether they still wear and sync it. If they have finished or left, give them a last day.",
    ),
    Kind(
        "source-partial",
        "Google holds back data",
        "medium",
        "If others have this too, the fault is Google's. If not, ask what their app shows from the tracker.",
    ),
    Kind(
        "clock-wrong",
        "Pi's clock wrong",
        "medium",
        "Ask them to restart the Pi. If it lasts, their network may be blocking the time service.",
    ),
    Kind("battery-low", "Battery low", "low", "Remind them to charge the wearable or change its battery."),
    Kind(
        "database-reset",
        "Pi's database set aside",
        "low",
        "Look for missing days on their page. If it happens again, replace the Pi's card.",
    ),
)

CAUSES = {kind.code: kind for kind in _KINDS}
RANKS = {code: rank for rank, code in enumerate(CAUSES)}

_TELL = "Tell whoever runs the server: its log says why."
# For somebody whose agent the server runs: each title and next step that would speak of a Pi.
_HOSTED = {
    "pi-silent": ("Collection stopped", _TELL),
    "never-heard": ("Collection not begun", _TELL),
    "no-source": (
        "No wearable linked",
        "Invite them to connect their Fitbit, or ask whether the link arrived.",
    ),
    "disk-full": ("Server's disk full", "Have whoever runs the server free some space."),
    "measuring-failed": (
        "Days cannot be worked out",
        f"Undo any recent change of settings or models. {_TELL}",
    ),
    "source-failing": (
        "Source failing",
        "If others have this too, Google is down. If not, ask whether their app shows the tracker's steps.",
    ),
    "clock-wrong": ("Server's clock wrong", "Have whoever runs the server set its clock."),
    "database-reset": ("Minutes read afresh", "Look for missing days on their page, and ask for them again."),
}


def kind_of(cause: str, hosted: bool) -> Kind:
    if hosted and (words := _HOSTED.get(cause)):
        return replace(CAUSES[cause], title=words[0], next_step=words[1])
    return CAUSES[cause]
