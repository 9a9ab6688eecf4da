"""The day patterns of Cheung et al., and what clusters on the total alone would miss."""

from collections.abc import Sequence

from pacewire.analyses.patterns import Clustering, fit_patterns
from pacewire.cohort.mixture import STARTS
from pacewire.cohort.patterns import PatternSummary, explained_share
from pacewire.report.blocks import Block, Heading, Notice, Progress, SettingsUsed, Table, Text
from pacewire.report.sections.patterns.figures import bic_figure, curves_figure
from pacewire.report.wording import clock_time, mean_and_sd, percent
from pacewire.study import Study
from pacewire_agent.errors import AnalysisError

TITLE = "Day patterns"


def build(study: Study, progress: Progress) -> list[Block]:
    clustering, settings = fit_patterns(study, progress=progress), study.settings.cohort
    table = clustering.table()
    blocks: list[Block] = [
        Text(
            f"Each day is described by its total steps and {clustering.days.quantiles} quantiles, the times "
            "at which each further share of them was reached. A Gaussian mixture groups like days into "
            "patterns, numbered from the least active (Cheung et al. 2018, doi:10.3390/s18093056). Days "
            "marked ill or holiday stay out."
        ),
        Text(" ".join(clustering.remarks())),
        _table("The patterns", "Pattern", table),
        curves_figure(clustering.curves(), table),
        bic_figure(clustering.mixture),
        Heading("Compared with clusters on the total alone"),
    ]
    try:
        blocks += _comparison(clustering, fit_patterns(study, progress=progress, total_only=True))
    except AnalysisError as error:
        blocks.append(Notice(str(error)))
    used = {
        "Quantiles (K)": clustering.days.quantiles,
        "Wear rule": study.settings.measures.wear_rule,
        "Worn minutes in a valid day": study.settings.measures.valid_day_minutes or "the wear rule's own",
        "Steps in a PA minute": study.settings.measures.pa_minute_steps,
        "Sizes tried": settings.patterns or f"1 to {settings.max_patterns}",
        "Covariance forms tried": list(dict.fromkeys(fit.form for fit in clustering.mixture.candidates)),
        "Starts of each fit": STARTS,
        "Seed": settings.seed,
    }
    return [*blocks, SettingsUsed(used)]


def _table(caption: str, group: str, summaries: Sequence[PatternSummary]) -> Table:
    columns = {"pattern": group, "days": "Days", "people": "People", "steps": "Steps (SD)"}
    columns |= {"midday": "Activity midday (SD, min)", "pa": "PA minutes (SD)", "weekend": "Weekend"}
    rows = [
        {
            "pattern": row.pattern,
            "days": row.days,
            "people": row.people,
            "steps": mean_and_sd(row.steps, row.steps_sd),
            "midday": f"{clock_time(row.midday_minute)} ({row.midday_minute_sd:.0f})"
            if row.midday_minute_sd is not None
            else clock_time(row.midday_minute),
            "pa": mean_and_sd(row.pa_minutes, row.pa_minutes_sd, 1),
            "weekend": percent(row.weekend_share),
        }
        for row in summaries
    ]
    note = "Means over days. The activity midday is when half of the steps were reached."
    return Table(caption, columns, rows, f"{note} Weekend is the share of days on a Saturday or Sunday.")


def _comparison(patterns: Clustering, totals: Clustering) -> list[Block]:
    days = patterns.days
    rows = [
        {
            "by": name,
            "groups": clustering.mixture.model.patterns,
            "steps": percent(explained_share(clustering.days.steps, clustering.patterns)),
            "midday": percent(explained_share(clustering.days.midday_minute, clustering.patterns)),
        }
        for name, clustering in ((f"Total and {days.quantiles} quantiles", patterns), ("Total alone", totals))
    ]
    columns = {"by": "Clustered on", "groups": "Groups", "steps": "Steps", "midday": "Activity midday"}
    return [
        _table("Clusters on the total alone", "Cluster", totals.table()),
        Table("The share of variance between days that each grouping explains", columns, rows),
    ]
