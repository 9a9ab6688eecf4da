"""The type of every exported column. A name means one type in all tables, but for the exceptions here."""

from pacewire.exports import Export
from pacewire_agent.protocol.channels import Channel
from pacewire_agent.protocol.day_fields import ColumnType as ColumnType
from pacewire_agent.protocol.day_rows import DAY_FIELDS

# Those that are neither a channel nor a field of a day, which are typed where they are declared.
_NAMES = {
    ColumnType.TEXT: """arm outcome period site source withdrawal_reason
        action actor agent_version author category cause characteristic closed_because contact
        detail direction event handled_by kind marked measure method model name next_step note outcome
        participant pattern_class payload pi question reason settings state text timezone title unit urgency
        wave""",
    ColumnType.INTEGER: """alert_id excused_days expected_days
        adherent_periods age backlog battery_percent clock_error_minutes contacts days id
        minute minutes periods size_bytes source_bytes uplink_bytes usual_steps valid_days version
        wall_minute""",
    ColumnType.NUMBER: """adherence
        baseline change_high change_low change_percent correlation factor level mean_below
        mean_from number p p_adjusted p_participant s sd_below sd_from slope slope_high slope_low tau value
        variance z""",
    ColumnType.BOOLEAN: "continued includes_sleep",
    ColumnType.DATE: """alarm_date as_of end end_date first_date last_date onset recovered since start
        start_date week""",
    ColumnType.MOMENT: """at closed_at created_at done_at enrolled_at handled_at heard_at last_sync_at
        opened_at queued_at received_at snoozed_until withdrawn_at written_at""",
    ColumnType.WALL_TIME: "time",
    ColumnType.TEXTS: "causes",
}
_USUAL = {
    **{name: kind for kind, names in _NAMES.items() for name in names.split()},
    **{channel.value: ColumnType.INTEGER for channel in Channel},
    **{name: field.kind for name, field in DAY_FIELDS.items()},
}
_EXCEPTIONS = {
    ("bouts", "start"): ColumnType.WALL_TIME,
    ("bouts", "end"): ColumnType.WALL_TIME,
    ("profiles", "minutes"): ColumnType.NUMBER,
}


def usual_type(column: str) -> ColumnType | None:
    return _USUAL.get(column)


def column_types(table: Export) -> dict[str, ColumnType]:
    return {
        name: table.types.get(name) or _EXCEPTIONS.get((table.name, name)) or _USUAL[name]
        for name in table.columns
    }
