"""The arms compared at each visit, adjusted for the baseline."""

from contextlib import suppress
from typing import Any

from pacewire.analyses.arms import Comparison, Trial, read_trial
from pacewire.report.blocks import Block, Heading, Progress, SettingsUsed, Table, Text
from pacewire.report.wording import p_value
from pacewire.study import Study
from pacewire_agent.errors import AnalysisError
from pacewire_agent.protocol.daily_measures import DAILY_MEASURES

TITLE = "Arms compared"


def build(study: Study, progress: Progress) -> list[Block]:
    settings = study.settings
    main = next(iter(settings.trends.measures), "steps")
    others = [name for name, measure in DAILY_MEASURES.items() if name != main and not measure.minor]
    trial, alpha, failures = read_trial(study, [main, *others]), settings.cohort.alpha, []
    blocks: list[Block] = []
    for visit in trial.visits[1:]:
        blocks.append(Heading(visit))
        try:
            blocks += _at_visit(trial, visit, main, others, alpha)
        except AnalysisError as error:
            failures.append(error)
            blocks.append(Text(str(error)))
    if len(failures) == len(trial.visits[1:]):
        raise failures[0]
    method = (
        f"Each person's mean over the valid days of a visit is regressed on their mean at {trial.visits[0]} "
        "and their arm (analysis of covariance). Only people with both are analysed, so the result can "
        "mislead if those who are left out differ between the arms."
    )
    used = {"Reference arm": trial.arms[0], "Valid days that a visit needs": settings.design.min_valid_days}
    return [Text(method), *blocks, SettingsUsed(used)]


def _at_visit(trial: Trial, visit: str, main: str, others: list[str], alpha: float) -> list[Block]:
    found, title = trial.compare(visit, main, alpha), DAILY_MEASURES[main].title
    interval = f"{100 * (1 - alpha):g}% interval"
    means = {"arm": "Arm (people)", "baseline_mean": trial.visits[0], "visit_mean": visit}
    # A fifth column would be cut off on a phone.
    arms = [row | {"arm": f"{row['arm']} ({row['people']:,})"} for row in found.rows]
    effect = {"arm": "Arm", "effect": f"Difference ({interval})", "p": "p"}
    blocks: list[Block] = [
        Table(
            f"{title} a day, against {trial.arms[0]}, adjusted for {trial.visits[0]}", effect, _effects(found)
        ),
        Table("The means", means | {"adjusted_mean": "Adjusted"}, arms),
        _left_out(found, len(trial.people)),
    ]
    rows = []
    for name in others:
        with suppress(AnalysisError):  # the study's wearables do not give it
            rows += [
                row | {"measure": DAILY_MEASURES[name].title}
                for row in _effects(trial.compare(visit, name, alpha))
            ]
    if rows:
        note = "The p-values do not allow for the number of measures, so some will be small by chance."
        columns = {"measure": "Measure", **effect, "analysed": "People"}
        blocks.append(Table("The other measures", columns, rows, note, folded=True))
    return blocks


def _effects(found: Comparison) -> list[dict[str, Any]]:
    def words(row: dict[str, Any]) -> str:
        decimals = 0 if row["standard_error"] >= 10 else 1 if row["standard_error"] >= 0.5 else 2
        signed = (
            f"{row[name]:+,.{decimals}f}".replace("-", "\N{MINUS SIGN}")
            for name in ("difference", "low", "high")
        )
        return "{} ({} to {})".format(*signed)

    analysed = sum(row["people"] for row in found.rows)
    compared = (row for row in found.rows if row["difference"] is not None)
    return [
        {"arm": row["arm"], "effect": words(row), "p": p_value(row["p"]), "analysed": analysed}
        for row in compared
    ]


def _left_out(found: Comparison, people: int) -> Block:
    if not found.left_out:
        return Text("Nobody was left out.")
    rows = [
        {"reason": reason[0].upper() + reason[1:], "arm": arm, "people": count}
        for (arm, reason), count in sorted(found.left_out.items(), key=lambda item: item[0][::-1])
    ]
    caption = f"Left out: {found.left_out.total():,} of {people:,} people"
    return Table(caption, {"reason": "Why", "arm": "Arm", "people": "People"}, rows)
