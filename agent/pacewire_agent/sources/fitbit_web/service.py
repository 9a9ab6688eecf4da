"""Where the Fitbit Web API was, and what the agent asks to read."""

from pacewire_agent.errors import SourceUnavailable
from pacewire_agent.protocol.control import Cause
from pacewire_agent.sources.cloud.accounts import Addresses, Service

ACTIVITY, HEART, PROFILE, SETTINGS = "activity", "heartrate", "profile", "settings"

FITBIT = Service(
    name="fitbit",
    title="Fitbit Web API",
    addresses=Addresses(
        api="https://api.fitbit.com",
        consent="https://www.fitbit.com/oauth2/authorize",
        token="https://api.fitbit.com/oauth2/token",
    ),
    permissions={
        ACTIVITY: "steps, calories and activity level",
        HEART: "heart rate",
        PROFILE: "age and time zone",
        SETTINGS: "last sync and battery",
    },
)


class SwitchedOff(SourceUnavailable):
    """HTTP 410: trying again cannot help."""

    def __init__(self) -> None:
        super().__init__(
            "The Fitbit Web API has been switched off.",
            "Link Google Health instead: run `pacewire-agent link google` with the participant.",
            Cause.CONSENT_NEEDED,
        )
