"""Peak memory of the Parquet, FHIR and REDCap exports: a simulated study beside one a tenth its size."""

import subprocess
import sys

from benchmarks.harness import Row
from benchmarks.server import fill, new_study
from pacewire.study import Study

# Bytes taken for each person in the study, which is about a twentieth of a file of many gigabytes.
# Parquet is taken whole, since its footer is held until the end.
_BYTES_PER_PERSON = {"parquet": 2**40, "fhir": 60_000, "redcap": 15_000}
# A process of its own, which reads its own peak: the one that `wait4` reports can be its parent's.
_PROGRAM = """
import pathlib, sys
from pacewire.exports.downloads import download
from pacewire.study import Study

folder, style, limit = sys.argv[1:]
size = 0
with Study.open(folder) as study:
    for chunk in download(study, style, actor="benchmark").chunks:
        if (size := size + len(chunk)) > int(limit):
            break
print(size, pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
"""


def _written_and_peak_mb(study: Study, style: str, people: int) -> tuple[float, float]:
    arguments = [str(study.folder), style, str(_BYTES_PER_PERSON[style] * people)]
    done = subprocess.run([sys.executable, "-c", _PROGRAM, *arguments], check=True, capture_output=True)
    size, peak_kb = map(int, done.stdout.split())
    return size / 1e6, peak_kb / 1024


def _figures(people: int) -> dict[str, tuple[float, float]]:
    with new_study() as study:
        fill(study, people)
        return {style: _written_and_peak_mb(study, style, people) for style in _BYTES_PER_PERSON}


def measure(people: int = 10_000) -> list[Row]:
    fewer, rows = people // 10, []
    small, large = _figures(fewer), _figures(people)
    for style, (written, peak) in large.items():
        small_written, small_peak = small[style]
        part = "all" if style == "parquet" else "the first"
        rows.append(
            Row(
                f"Peak memory exporting {style}: {part} {written:,.0f} MB of {people:,} people's year",
                f"{peak:.0f} MB",
                f"{small_peak:.0f} MB for {small_written:,.1f} MB of {fewer:,} people",
                f"{peak / small_peak:.2f}",
                "constant (within 20%)",
                peak <= 1.2 * small_peak,
            )
        )
    return rows
