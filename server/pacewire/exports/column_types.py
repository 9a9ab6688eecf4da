"""The type of every exported column. A name means one type in all tables, but for the exceptions here."""

from enum import StrEnum

from pacewire.exports import Export


class ColumnType(StrEnum):
    TEXT = "text"
    INTEGER = "integer"
    NUMBER = "number"
    BOOLEAN = "true or false"
    DATE = "date"
    MOMENT = "time in UTC"
    WALL_TIME = "local time"  # with its UTC offset where that is known
    INTEGERS = "list of integers"
    TEXTS = "list of texts"


_NAMES = {
    ColumnType.TEXT: """action actor agent_version author category cause characteristic closed_because contact
        detail direction event handled_by kind marked measure method model name next_step note participant
        pattern_class payload pi question reason settings state text timezone title unit urgency wave
        wear_rule""",
    ColumnType.INTEGER: """adherent_periods age backlog battery_percent calibration_version
        clock_error_minutes contacts counts day_minutes days heart_rate id imputed_minutes intensity
        measured_minutes mets_x10 midday_minute minute minutes pa_minutes pattern pattern_version periods
        received_minutes record_bytes resting_hr settings_version size_bytes source_bytes steps target_minutes
        unplaced_steps uplink_bytes usual_steps valid_days vector_magnitude version wall_minute
        wear_minutes""",
    ColumnType.NUMBER: """baseline change_percent correlation factor level mean_below mean_from number p
        p_adjusted p_participant s sd_below sd_from slope slope_high slope_low tau value variance z
        zone_floor_bpm""",
    ColumnType.BOOLEAN: "continued finished resting_hr_estimated valid",
    ColumnType.DATE: """alarm_date date end end_date first_date last_date onset recovered since start
        start_date week""",
    ColumnType.MOMENT: """at closed_at created_at done_at enrolled_at handled_at heard_at last_sync_at
        opened_at queued_at received_at snoozed_until withdrawn_at written_at""",
    ColumnType.WALL_TIME: "time",
    ColumnType.INTEGERS: "calibrated_level_minutes level_minutes quantile_minutes",
    ColumnType.TEXTS: "causes",
}
_USUAL = {name: kind for kind, names in _NAMES.items() for name in names.split()}
_EXCEPTIONS = {
    ("bouts", "start"): ColumnType.WALL_TIME,
    ("bouts", "end"): ColumnType.WALL_TIME,
    ("profiles", "minutes"): ColumnType.NUMBER,
}


def column_types(table: Export) -> dict[str, ColumnType]:
    return {name: _EXCEPTIONS.get((table.name, name)) or _USUAL[name] for name in table.columns}
