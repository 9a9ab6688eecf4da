"""Time and memory of `summarize` on real exports, on ten times the rows, and on input beyond the limits."""

import datetime as dt
import gzip
import lzma
import os
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import dataclass
from pathlib import Path

from benchmarks.harness import Row, shared

SUMMARIZE = [sys.executable, "-m", "pacewire_agent", "summarize", "--format", "csv", "--age", "35"]
MOST_MB = 400
# What a researcher would do first: load the same tables whole and parse their times.
PANDAS = """
import sys, pandas
tables = [pandas.read_csv(path) for path in sys.argv[1:]]
times = [pandas.to_datetime(table.iloc[:, 1], format="%m/%d/%Y %I:%M:%S %p") for table in tables]
"""


@dataclass(frozen=True)
class Cost:
    seconds: float  # of processor time
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:.0f} MB"

    def over(self, other: "Cost") -> str:
        return f"{self.seconds / other.seconds:.2f}x time, {self.megabytes / other.megabytes:.2f}x memory"


def cost(*command: object, exit_code: int = 0) -> Cost:
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as child:
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode != exit_code:
        raise RuntimeError(f"{command} ended with {child.returncode}")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def within(what: str, measured: Cost, most_seconds: int, baseline: Cost | None = None) -> Row:
    return Row(
        what,
        str(measured),
        f"pandas, loading only: {baseline}" if baseline else "",
        measured.over(baseline) if baseline else "",
        f"{most_seconds} s, {MOST_MB} MB",
        measured.seconds < most_seconds and measured.megabytes < MOST_MB,
    )


def scaled(what: str, large: Cost, small: Cost) -> Row:
    met = large.seconds < 12 * small.seconds and large.megabytes < min(1.5 * small.megabytes, MOST_MB)
    return Row(what, str(large), str(small), large.over(small), "about 10x time, much the same memory", met)


def more_people(source: Path, target: Path, copies: int) -> Path:
    """The table several times over, under new IDs."""
    with target.open("wb") as out:
        for copy in range(copies):
            with lzma.open(source) as lines:
                header = lines.readline()
                out.write(b"" if copy else header)
                out.writelines(b"%d%s" % (copy, line) for line in lines)
    return target


def more_years(archive: Path, target: Path, copies: int) -> Path:
    """One wearer's export, again in each of several earlier years."""
    target.mkdir()
    with tarfile.open(archive, "r|xz") as members:
        for member in members:
            if member.name.startswith(("heart_rate-", "steps-", "calories-")) and (
                file := members.extractfile(member)
            ):
                content = file.read()
                for year in range(2020, 2020 - copies, -1):
                    moved = content.replace(b"/20 ", dt.date(year, 1, 1).strftime("/%y ").encode())
                    name = member.name.replace("2020", str(year))
                    (target / f"{name}.gz").write_bytes(gzip.compress(moved, 1))
    return target


def refusals(scratch: Path) -> list[Row]:
    header, rows = b"time,steps\n2024-01-13 10:00,1\n", []
    beyond = {
        "4 GB of empty lines in 4 MB": gzip.compress(header) + gzip.compress(b"\n" * 2**24) * 256,
        "a line of 4 GB": gzip.compress(header) + gzip.compress(b"1" * 2**24) * 256,
        "rows 70 years apart": header + b"2094-01-13 10:01,1\n",
    }
    for what, content in beyond.items():
        (path := scratch / "beyond.csv").write_bytes(content)
        rows.append(Row(f"Refusing {what}", str(cost(*SUMMARIZE, path, exit_code=1))))
    return rows


def measure() -> list[Row]:
    fitabase, takeout = shared("data/fitabase-2016"), shared("data/fitbit-takeout-2020/export.tar.xz")
    steps = fitabase / "minuteStepsNarrow_merged.csv.xz"
    tables = [*fitabase.glob("minute[SMI]*"), *fitabase.glob("heartrate*")]
    cost(*SUMMARIZE, shared("data/fitbit-web-api"))  # Kernels are compiled once for an installation.
    rows = [
        within(
            "summarize fitabase-2016",
            cost(*SUMMARIZE, fitabase),
            15,
            cost(sys.executable, "-c", PANDAS, *tables),
        ),
        within("summarize the Takeout archive", cost(*SUMMARIZE, takeout), 20),
    ]
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        small, large = (cost(*SUMMARIZE, more_people(steps, scratch / "steps.csv", n)) for n in (1, 10))
        rows.append(scaled("Ten times the people: 13 million rows in one file", large, small))
        small, large = (
            cost(*SUMMARIZE, "--timezone", "Australia/Sydney", more_years(takeout, scratch / str(n), n))
            for n in (1, 10)
        )
        rows.append(scaled("Ten times one person's Takeout, over ten years", large, small))
        return rows + refusals(scratch)
