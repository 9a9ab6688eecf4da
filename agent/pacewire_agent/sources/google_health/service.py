"""Where Google Health is, and what the agent asks to read."""

from pacewire_agent.sources.cloud.accounts import Addresses, Service

SOURCE_NAME = "google-health"

_PREFIX = "https://www.googleapis.com/auth/googlehealth."
ACTIVITY = f"{_PREFIX}activity_and_fitness.readonly"
HEART = f"{_PREFIX}health_metrics_and_measurements.readonly"
PROFILE = f"{_PREFIX}profile.readonly"
SETTINGS = f"{_PREFIX}settings.readonly"
SLEEP = f"{_PREFIX}sleep.readonly"
# Scopes that are asked for, and whose lack is no reason to ask again.
OPTIONAL = frozenset({SLEEP})

GOOGLE = Service(
    name="google",
    title="Google Health",
    addresses=Addresses(
        api="https://health.googleapis.com",
        consent="https://accounts.google.com/o/oauth2/v2/auth",
        token="https://oauth2.googleapis.com/token",
    ),
    permissions={
        ACTIVITY: "steps, calories and activity level",
        HEART: "heart rate",
        PROFILE: "age",
        SETTINGS: "time zone, last sync and battery",
        SLEEP: "sleep",
    },
)
