"""Training a calibration model."""

import json
from pathlib import Path

import click

from pacewire.commands.options import opened
from pacewire_agent.commands.reading import table_options
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import write_rows
from pacewire_agent.tables.options import ReadOptions

_FEATURES = ("steps", "mets", "intensity")
_METHODS = ("naive-bayes", "lda", "qda", "mahalanobis", "neighbours")
_FILES, _FILE = click.Path(path_type=Path), click.Path(dir_okay=False, path_type=Path)


@click.command()
@click.option("--fitbit", type=_FILES, required=True, help="The Fitbit's minute steps, METs and intensities.")
@click.option("--actigraph", type=_FILES, required=True, help="The ActiGraph's .agd or CSV files.")
@click.option("--out", type=_FILE, required=True, help="Where the model goes, as JSON.")
@click.option("--report", type=_FILE, help="Where the report goes. By default beside the model, as .html.")
@click.option("--people", type=_FILE, help="A table of each wearer's height, weight or BMI.")
@click.option(
    "--study", "folder", type=_FILES, metavar="DIR", help="Show the results in this study's report."
)
@click.option(
    "--feature",
    "features",
    type=click.Choice(_FEATURES, case_sensitive=False),
    multiple=True,
    help="Use only this of the Fitbit's measures. Can be repeated.",
)
@click.option("--method", type=click.Choice(_METHODS), help="Keep this model, whether or not it wins.")
@click.option(
    "--max-offset",
    type=click.IntRange(0, 1380),
    default=720,
    show_default=True,
    metavar="MINUTES",
    help="How far apart the two clocks can be.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, help="For the schemes that sample minutes.")
@click.option(
    "--show",
    type=click.Choice(["headline", "schemes", "subsets", "offsets"]),
    default="headline",
    show_default=True,
    help="What to print. The headline is each method on people it has not seen. The report has them all.",
)
@format_option
@table_options
def calibrate(
    fitbit: Path,
    actigraph: Path,
    out: Path,
    report: Path | None,
    people: Path | None,
    folder: Path | None,
    features: tuple[str, ...],
    method: str | None,
    max_offset: int,
    seed: int,
    show: str,
    style: str,
    reading: ReadOptions,
) -> None:
    """Learn to score a Fitbit's minutes as an ActiGraph would, from people who wore both.

    Files are paired by the participant ID in their names, and the clocks are aligned day by day.
    `pacewire publish-calibration` sends the model to a study's Pis.
    """
    from pacewire.analyses.calibration import calibration_table, save_calibration, train_calibration
    from pacewire.report.sections.calibration.blocks import calibration_page
    from pacewire.study import Study

    report = report or out.with_suffix(".html")
    if report.resolve() == out.resolve():
        raise click.UsageError(
            "The model and its report need two files. End the name given to --out in .json."
        )
    if folder:
        Study.open(folder).close()  # a mistyped folder should not wait for the training
    found = train_calibration(
        fitbit,
        actigraph,
        say,
        people=people,
        features=features,
        method=method,
        max_offset_minutes=max_offset,
        seed=seed,
        reading=reading,
    )
    page = calibration_page(found)
    for path, text in ((out, json.dumps(found.model.as_json()) + "\n"), (report, page)):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    say(f"Wrote the model to {out} and the report to {report}.")
    if folder:
        with opened(folder) as (study, actor):
            save_calibration(study, found, actor=actor)
    write_rows(*calibration_table(found, show), style)


COMMANDS = [calibrate]
