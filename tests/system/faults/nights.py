"""Comparing days beside a night whose minutes were never in one place."""

from msgspec import structs

from pacewire_agent.measures.rest import NOON
from pacewire_agent.protocol.whole_day import sleep_spans


def assert_same_but_for_one_night(days, wanted, *, before=None, after):
    """A night that no database had whole is lost to the evening `before` it, and to regularity nearby."""
    for place, (day, whole) in enumerate(zip(days, wanted, strict=True)):
        if place in (before, after):
            assert (day.regular_minutes or (0, 0))[1] <= (whole.regular_minutes or (0, 0))[1]
            day = structs.replace(day, regular_minutes=whole.regular_minutes)
        if place == before:
            day, whole = without_bedtime(day), without_bedtime(whole)
        assert day == whole, [
            name for name in day.__struct_fields__ if getattr(day, name) != getattr(whole, name)
        ]


def without_bedtime(day):
    """The evening's sleep is still in the day, whatever it was taken for."""
    evening = sum(end - start for start, end in sleep_spans(day) if start >= NOON)
    sedentary, light, *active = day.waking_level_minutes
    return structs.replace(
        day,
        sleep_edges=[span for span in sleep_spans(day) if span[0] < NOON],
        bouts=[bout for bout in day.bouts if bout.kind != "sedentary" or bout.start_minute < NOON],
        waking_level_minutes=(evening + day.not_worn_minutes + sedentary + light, *active),
        not_worn_minutes=None,
        transitions=None,
    )
