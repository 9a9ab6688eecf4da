"""Measure every figure beside its baseline: `python -m benchmarks [NAME...] [--write]`."""

import os
import platform
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import click

from benchmarks.harness import DataAbsent, Row, rows_of

TOPICS = (
    "record_size",
    "uplink",
    "google",
    "agent_memory",
    "sd_writes",
    "measures",
    "sleep",
    "segments",
    "trends",
    "files",
    "patterns",
    "server",
    "hosting",
    "pages",
    "alerts",
    "exports",
    "deployment",
    "start_up",
)
PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
_HEADING = "| What | Measured | Beside | Ratio | Target |\n|---|---|---|---|---|\n"


def table(rows: list[Row]) -> str:
    verdicts = {True: "{}: met", False: "{}: **missed**", None: "{}"}
    cells = ((r.what, r.measured, r.baseline, r.ratio, verdicts[r.met].format(r.target)) for r in rows)
    return _HEADING + "".join(f"| {' | '.join(line)} |\n" for line in cells)


@click.command()
@click.argument("topics", nargs=-1, type=click.Choice(TOPICS))
@click.option("--write", is_flag=True, help="Put the tables into docs/performance.md.")
def main(topics: tuple[str, ...], write: bool) -> None:
    """Run these benchmarks, or all. Leave the machine idle meanwhile."""
    click.echo(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for topic in topics or TOPICS:
        click.echo(f"\n{topic}")
        try:
            # A process each, so that one benchmark's imports and memory do not count in the next.
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                text = table(process.submit(rows_of, topic).result())
        except DataAbsent as absence:
            click.echo(f"Not run: {absence}")
            continue
        click.echo(text, nl=False)
        # A topic with no place here has its figures on its own page.
        if write and (opening := f"<!-- {topic} -->\n") in PAGE.read_text():
            before, rest = PAGE.read_text().split(opening)
            PAGE.write_text(f"{before}{opening}\n{text}\n{rest[rest.index('<!-- end -->') :]}")


if __name__ == "__main__":
    main()
