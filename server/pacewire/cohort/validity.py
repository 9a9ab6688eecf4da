"""What makes a valid day, in hours."""

from pacewire_agent.measures.wear_rules import VALID_DAY_MINUTES, choose_rule
from pacewire_agent.protocol.channels import Channel
from pacewire_agent.protocol.settings import MeasureSettings


def valid_day_words(measures: MeasureSettings, own: dict[str, object] | None = None) -> str:
    """`own` is where one person's [measures] depart from the study's."""
    chosen = {"wear_rule": measures.wear_rule, "valid_day_minutes": measures.valid_day_minutes} | (own or {})
    usual, steps_alone = (
        int(str(chosen["valid_day_minutes"]))
        or VALID_DAY_MINUTES[choose_rule(str(chosen["wear_rule"]), channels)]
        for channels in ([Channel.STEPS, Channel.HEART_RATE], [Channel.STEPS])
    )
    exception = f", or {_hours(steps_alone)} if the wearable gives steps alone" * (steps_alone != usual)
    return f"A valid day has at least {_hours(usual)} of wear{exception}."


def _hours(minutes: int) -> str:
    return f"{round(minutes / 60, 2):g} hour{'s' * (minutes != 60)}"
