"""`summarize`: the day records of existing files, with no study and no server."""

from pathlib import Path
from typing import Any, get_args

import click

from pacewire_agent.commands.reading import recording_options
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import write_rows
from pacewire_agent.protocol.settings import Placement, WearChoice
from pacewire_agent.tables import ReadOptions


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--age", type=click.IntRange(1, 120), help="Age in years, for the heart-rate zone.")
@click.option(
    "--resting-hr", type=click.IntRange(25, 150), help="Resting heart rate, in place of the files'."
)
@click.option(
    "--wear-rule",
    type=click.Choice(get_args(WearChoice), case_sensitive=False),
    help="Which minutes count as worn. The default, auto, picks by what a day holds.",
)
@click.option("--calibration", metavar="FILE", help="A calibration model, or the name of a built-in one.")
@click.option(
    "--quantiles", "-k", type=click.IntRange(0, 1439), help="K, the quantiles in a day; 19 by default."
)
@click.option("--join-first", is_flag=True, help="Join runs first and apply the shortest bout length after.")
@click.option("--segments", is_flag=True, help="Also segment each valid day, as an agent does. Slower.")
@click.option(
    "--placement",
    type=click.Choice(get_args(Placement), case_sensitive=False),
    help="Where an ActiGraph was worn. By default its file says, or else the hip is assumed.",
)
@click.option(
    "--sleep-scoring",
    type=click.Choice(["cole-kripke", "sadeh"], case_sensitive=False),
    help="How wrist counts are scored as sleep; cole-kripke by default.",
)
@click.option(
    "--settings",
    "settings_path",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="A TOML file with a [measures] section, such as a study's. Options override it.",
)
@click.option(
    "--table", type=click.Choice(["days", "bouts"]), default="days", show_default=True, help="What to print."
)
@recording_options
@format_option
def summarize(paths: tuple[Path, ...], table: str, reading: ReadOptions, style: str, **choices: Any) -> None:
    """Measure each day in Fitabase, Takeout, ActiGraph or other minute files.

    A PATH is a file, a folder or an archive. What was read and what was left out goes to standard error.
    """
    from pacewire_agent.sources.files.summaries import TABLES, summary_rows, summary_settings

    with summary_rows(paths, reading, summary_settings(**choices), table, say) as rows:
        write_rows(rows, TABLES[table], style)


COMMANDS = [summarize]
