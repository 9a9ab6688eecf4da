"""What the demo reports: each person's days and trends, and the bytes it took."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import median
from typing import Any

import sqlalchemy as sa

from pacewire.exports import find_table
from pacewire.store.tables import link_use
from pacewire.study import Study

FINDING_COLUMNS = (
    "participant",
    "arm",
    "simulated_as",
    "days",
    "valid_days",
    "median_steps",
    "windows",
    "falling",
    "rising",
    "last_alarm",
    "change_percent",
)


@dataclass(frozen=True)
class Findings:
    rows: list[dict[str, Any]]
    record_bytes: list[int]
    link_bytes: int


def gather_findings(study: Study, stories: Mapping[str, str | None]) -> Findings:
    """Read back through the exports, so that the demo shows what a statistician would get."""
    tables: dict[str, dict[str, list[Mapping[str, Any]]]] = {}
    for name in ("days", "trends", "alarms", "participants"):
        tables[name] = defaultdict(list)
        for row in find_table(name).rows(study, None):
            tables[name][row["participant"]].append(row)
    rows = []
    for participant, story in stories.items():
        days, alarms = tables["days"][participant], tables["alarms"][participant]
        steps = [day["steps"] for day in days if day["valid"] and day["steps"] is not None]
        directions = Counter(window["direction"] for window in tables["trends"][participant])
        rows.append(
            {
                "participant": participant,
                "arm": tables["participants"][participant][0]["arm"],
                "simulated_as": story,
                "days": len(days),
                "valid_days": sum(day["valid"] for day in days),
                "median_steps": round(median(steps)) if steps else None,
                "windows": directions.total() - directions["untested"],
                "falling": directions["falling"],
                "rising": directions["rising"],
                "last_alarm": alarms[-1]["date"] if alarms else None,
                "change_percent": alarms[-1]["change_percent"] if alarms else None,
            }
        )
    with study.store.reading() as db:
        link_bytes = db.scalar(sa.select(sa.func.sum(link_use.c.uplink_bytes))) or 0
    sizes = [day["record_bytes"] for days in tables["days"].values() for day in days]
    return Findings(rows, sizes, int(link_bytes))


def bytes_in_words(findings: Findings, minutes_bytes: int) -> list[str]:
    sizes = findings.record_bytes
    if not sizes:
        return []
    lines = [
        f"{len(sizes):,} days of {len(findings.rows)} people arrived as {sum(sizes):,} bytes "
        f"of records (median {median(sizes):g} a day).",
        f"Their minutes are {minutes_bytes:,} bytes as JSON, {minutes_bytes // sum(sizes):,} times as much.",
    ]
    if findings.link_bytes:
        lines.append(f"With TLS, receipts and TCP/IP headers, the Pis used {findings.link_bytes:,} bytes.")
    return lines
