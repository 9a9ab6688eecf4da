"""Function profiles, and models that predict clinical results from them."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pacewire.commands.options import opened, study_argument
from pacewire_agent.commands.reading import table_options
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import write_rows
from pacewire_agent.tables.options import ReadOptions

if TYPE_CHECKING:
    from pacewire.analyses.function import Forecast

_FILE = click.Path(dir_okay=False, path_type=Path)
_WIDTH = click.FloatRange(1, 100_000)
_participant_option = click.option("--participant", metavar="ID", help="Only this person.")
_weekly_option = click.option(
    "--weekly", is_flag=True, help="For each week from Monday, not all days at once."
)


@click.command()
@study_argument
@_participant_option
@_weekly_option
@click.option("--width", type=_WIDTH, metavar="N", help="Of a bin. By default 700 counts, or 20 steps.")
@format_option
def profiles(folder: Path, participant: str | None, weekly: bool, width: float | None, style: str) -> None:
    """Each person's function profile: their mean daily minutes in each class of activity."""
    from itertools import chain

    from pacewire.analyses.profiles import NO_SEGMENTS, PROFILE_COLUMNS, profile_rows
    from pacewire_agent.errors import AnalysisError

    with opened(folder) as (study, _):
        rows = profile_rows(study, participant, weekly=weekly, width=width)
        if (first := next(rows, None)) is None:
            raise AnalysisError(*NO_SEGMENTS)
        write_rows(chain([first], rows), PROFILE_COLUMNS, style)


@click.command("import-clinical")
@study_argument
@click.argument("path", metavar="FILE", type=click.Path(allow_dash=True, path_type=Path))
@click.option("--categorical", metavar="NAME", multiple=True, help="A column whose numbers stand for groups.")
@click.option("--ignore", metavar="NAME", multiple=True, help="A column to leave out.")
@click.option("--skip-unknown", is_flag=True, help="Leave out the rows of people who are not in the study.")
@click.option("--replace", is_flag=True, help="Remove the clinical results imported earlier.")
@table_options
def import_clinical(
    folder: Path,
    path: Path,
    categorical: tuple[str, ...],
    ignore: tuple[str, ...],
    skip_unknown: bool,
    replace: bool,
    reading: ReadOptions,
) -> None:
    """Add clinical results, such as a 400 m walk, and covariates, such as BMI.

    FILE has a row for each participant, a column for each value, and optionally the date of the test.
    """
    from pacewire.analyses.clinical import read_results, save_results
    from pacewire.analyses.inputs import study_ids
    from pacewire_agent.tables import read_table

    table = read_table(path, reading)
    with opened(folder) as (study, actor):
        known = set(study_ids(study))
        results = read_results(
            table, known, categorical=categorical, ignore=ignore, skip_unknown=skip_unknown
        )
        save_results(study, results, actor=actor, replace=replace)
    for remark in table.remarks:
        say(remark)
    say("Imported " + ", ".join(f"{name} ({len(values)} people)" for name, values in results.items()) + ".")


@click.command("fit-function")
@study_argument
@click.option("--outcome", metavar="NAME", required=True, help="The clinical result to predict.")
@click.option(
    "--covariate", "covariates", metavar="NAME", multiple=True, help="Such as age. Can be repeated."
)
@click.option(
    "--level",
    "order",
    metavar="WORD",
    multiple=True,
    help="For results in words: each in turn, lowest first.",
)
@click.option(
    "--width",
    "widths",
    type=_WIDTH,
    metavar="N",
    multiple=True,
    help="A bin width to try. By default five, from 350 to 1400 counts or from 5 to 30 steps.",
)
@click.option(
    "--within",
    type=click.IntRange(min=0),
    default=28,
    show_default=True,
    metavar="DAYS",
    help="Use the days this close to a result that has a date.",
)
@click.option(
    "--min-days", type=click.IntRange(min=1), default=4, show_default=True, help="Valid days a person needs."
)
@click.option("--unit", type=click.Choice(["counts", "steps"]), help="Use only the days segmented on this.")
@click.option(
    "--held-out", metavar="NAME", help="A column that is 1 for the test people. By default a fifth."
)
@click.option(
    "--repeats", type=click.IntRange(1, 100), default=5, show_default=True, help="Of 5-fold cross-validation."
)
@click.option("--seed", type=click.IntRange(min=0), default=0, help="For who is held out, and for the folds.")
@click.option("--out", type=_FILE, help="Also write the model as JSON, for use in another study.")
@click.option("--report", type=_FILE, help="Also write its tables and figures as one HTML file.")
@format_option
def fit_function(
    folder: Path,
    within: int,
    min_days: int,
    held_out: str | None,
    out: Path | None,
    report: Path | None,
    style: str,
    **plan: Any,
) -> None:
    """Fit an ordinal model of a clinical result on the function profile, and test it on held-out people.

    Prints Goodman-Kruskal gamma with the profile, without it, and with total activity in its place. The
    model is kept in the study and its report.
    """
    import msgspec

    from pacewire.analyses.function import fit_study
    from pacewire.cohort.function.training import Plan

    with opened(folder) as (study, actor):
        fit = fit_study(
            study,
            Plan(**plan),
            actor=actor,
            within_days=within,
            min_days=min_days,
            held_out_by=held_out,
            progress=say,
        )
        model, trained = fit.model, sum(fit.training_class_sizes)
        say(f"Trained on {trained} people, and held out {fit.held_out_people}.")
        say(f"Bins are {model.width:g} {model.unit} wide.")
        say(f"Classes of {model.outcome}: {'; '.join(model.classes.names)}.")
        rows = fit.gamma_rows()
        write_rows(rows, rows[0], style)
        if out:
            out.write_bytes(msgspec.json.encode(model) + b"\n")
        if report:
            from pacewire.report.sections.function.blocks import function_page

            report.write_text(function_page(study, fit), encoding="utf-8")


@click.command("predict-function")
@study_argument
@click.option("--outcome", metavar="NAME", help="Which of the study's models, if it has several.")
@click.option("--model", "path", type=_FILE, help="A model that `fit-function --out` wrote in another study.")
@_participant_option
@_weekly_option
@format_option
def predict_function(
    folder: Path, outcome: str | None, path: Path | None, participant: str | None, weekly: bool, style: str
) -> None:
    """Predict the class of a clinical result for everybody with segmented days, tested or not.

    The probabilities take all classes to be equally common, as the fit does.
    """
    from pacewire.analyses.function import predict_study, stored_model
    from pacewire.cohort.function.model import read_model
    from pacewire_agent.tables import read_json

    if outcome and path:
        raise click.UsageError("Give either --outcome or --model.")
    with opened(folder) as (study, _):
        model = read_model(read_json(path), str(path)) if path else stored_model(study, outcome)
        forecasts = predict_study(study, model, participant, weekly=weekly)
    rows = [_forecast_row(model.outcome, forecast) for forecast in forecasts]
    write_rows(rows, rows[0], style)


def _forecast_row(outcome: str, forecast: "Forecast") -> dict[str, Any]:
    found = forecast.prediction
    return {
        "participant": forecast.participant,
        "week": forecast.week,
        "days": forecast.days,
        "outcome": outcome,
        "class": found and found.class_number,
        "class_name": found and found.class_name,
        "latent": found and found.latent,
        "probabilities": found and [round(chance, 4) for chance in found.probabilities],
        "not_predicted": forecast.obstacle,
    }


COMMANDS = [profiles, import_clinical, fit_function, predict_function]
