"""The size of a day record on real Fitbit days, beside the minutes it stands for."""

import gzip
import json
from statistics import median

from msgspec import structs

from benchmarks.harness import Row, shared
from pacewire_agent.measures import summarize
from pacewire_agent.minutes import MISSING, DayMinutes
from pacewire_agent.presets.calibration_files import load_calibration
from pacewire_agent.protocol.messages import record_bytes, up_topic
from pacewire_agent.protocol.minute_codec import encode_minutes
from pacewire_agent.protocol.settings import MeasureSettings, Person, Settings
from pacewire_agent.sources.files import read_recordings

# The set has no ages. One is assumed, so that days with heart rate carry a zone and its bouts.
PERSON = Person(age=35)
# Fixed header, topic length and topic, at QoS 0.
MQTT_BYTES = 2 + 2 + len(up_topic("12345678"))


def minutes_as_json(day: DayMinutes) -> list[str]:
    """One compact object for each minute."""
    columns = {channel.value: values.tolist() for channel, values in day.channels.items()}
    return [
        json.dumps(
            {"time": f"{day.date}T{minute // 60:02}:{minute % 60:02}"}
            | {name: values[minute] for name, values in columns.items() if values[minute] != MISSING},
            separators=(",", ":"),
        )
        for minute in range(day.received_minutes)
    ]


def measure() -> list[Row]:
    recordings = list(read_recordings([shared("data/fitabase-2016"), shared("data/fitabase-2016-sleep")]))
    plain = Settings(version=1, person=PERSON, measures=MeasureSettings(segments="off"))
    full = Settings(version=1, person=PERSON, calibration=load_calibration("flex-2014"))
    before = [record_bytes(record) for recording in recordings for record in summarize(recording, plain)]
    # Any pattern of any early model takes the same four bytes, so none needs fitting here.
    records = [
        structs.replace(record, pattern=1, pattern_version=1) if record.valid else record
        for recording in recordings
        for record in summarize(recording, full)
    ]
    with_pulse = [record for record in records if record.valid and record.heart_rate_minutes]
    everything = median(map(record_bytes, records))
    days = [day for recording in recordings for day in recording.days()]
    objects = [minutes_as_json(day) for day in days]
    texts = [f"[{','.join(day)}]".encode() for day in objects]
    gzipped = median(len(gzip.compress(text)) for text in texts)
    each_minute = median(sum(len(text) + MQTT_BYTES for text in day) for day in objects)
    raw = [len(encode_minutes({c.value: v.tolist() for c, v in day.channels.items()})) for day in days]
    with_heart = [size for size, day in zip(raw, days, strict=True) if "heart_rate" in day.channels]
    return [
        Row(
            f"Day record with sleep logs, segments, calibration and pattern, median of {len(records)} days",
            f"{everything:g} bytes",
            f"{median(map(len, texts)):,.0f} as JSON, {gzipped:,.0f} gzipped, "
            f"{each_minute:,.0f} as one MQTT message a minute",
            f"{gzipped / everything:.0f} times less than gzipped",
            "192 bytes",
            everything <= 192,
        ),
        Row("The same on valid days only", f"{median(record_bytes(r) for r in records if r.valid):g} bytes"),
        Row("The same on valid days with heart rate", f"{median(map(record_bytes, with_pulse)):g} bytes"),
        Row("Day record without segments, calibration and pattern", f"{median(before):g} bytes"),
        Row(
            "Raw minutes without loss, on days with heart rate",
            f"{median(with_heart):,.0f} bytes",
            target="about 2 kB",
            met=median(with_heart) <= 2200,
        ),
    ]
