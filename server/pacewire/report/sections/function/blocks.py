"""Function profiles and a fitted model as blocks of the study report, or as a page of their own."""

from pacewire.analyses.profiles import CohortProfile, cohort_profiles
from pacewire.cohort.function.training import FunctionFit
from pacewire.report.blocks import Block, Notice, Section, SettingsUsed, Table, Text
from pacewire.report.sections.function.figures import curves_figure, map_figure, tuning_figure
from pacewire.report.single_page import single_page
from pacewire.study import Study

TITLE = "Physical function"


def function_page(study: Study, fit: FunctionFit) -> str:
    section = Section("function", f"Predicting {fit.model.outcome}", fit_blocks(study, fit))
    return single_page(
        study.settings.name, section, simulated=study.settings.simulated, credit=study.settings.credit
    )


def profile_blocks(cohort: CohortProfile) -> list[Block]:
    rows = [
        {
            "name": own.name,
            "holds": own.describe(cohort.width),
            "people": cohort.visitors[own],
            "minutes": minutes,
        }
        for own, minutes in sorted(cohort.minutes.items(), key=lambda item: -item[1])
    ]
    columns = {
        "name": "Pattern class",
        "holds": "Segments with",
        "people": "People",
        "minutes": "Minutes a day",
    }
    return [
        Text(
            f"E-divisive cut {cohort.days:,} valid days of {cohort.people:,} people into stretches of like "
            f"activity, on {cohort.unit}. A stretch's mean and SD put it in a pattern class, and "
            "a person's function profile is their mean daily minutes in each class (Agarwal et al. 2018)."
        ),
        map_figure(cohort.sample, cohort.minutes, cohort.width, cohort.unit),
        Table(
            "The mean profile in figures",
            columns,
            rows,
            "`pacewire profiles` gives each person's.",
            folded=True,
        ),
    ]


def fit_blocks(study: Study, fit: FunctionFit) -> list[Block]:
    model = fit.model
    covariates = ", ".join(fit.plan.covariates) or "no covariates"
    blocks: list[Block] = [
        Text(
            f"An ordinal additive model of {model.outcome} on the function profile and {covariates}. "
            f"It was trained on {sum(fit.training_class_sizes):,} people. The {fit.held_out_people:,} "
            "held out had no part in its cut-offs, bins or tuning."
        ),
        _gamma_table(fit),
    ]
    if (low := fit.class_gamma.gain.low) is not None and low <= 0:
        blocks.append(
            Notice("The held-out people do not show that the profile improves the predicted class.")
        )
    elif (gain := fit.class_gamma.gain_over_total_activity) and gain.low is not None and gain.low <= 0:
        blocks.append(
            Notice("The held-out people do not show that the profile does better than total activity.")
        )
    blocks.append(_confusion_table(fit))
    if fit.curves:
        blocks.append(curves_figure(fit))
    if cohort := cohort_profiles(study, model.width).get(model.unit):
        blocks.append(
            map_figure(cohort.sample, cohort.minutes, model.width, model.unit, model.pattern_classes)
        )
    if fit.tuning:
        blocks.append(tuning_figure(fit))
    settings = {"Bin width": f"{model.width:g} {model.unit}", "Covariates": covariates, "Seed": fit.plan.seed}
    return [*blocks, SettingsUsed(settings)]


def _gamma_table(fit: FunctionFit) -> Table:
    rows: dict[str, dict[str, str | None]] = {}
    for row in fit.gamma_rows():
        text = None if row["gamma"] is None else "{gamma:.2f} ({low:.2f} to {high:.2f})".format_map(row)
        rows.setdefault(row["gamma_of"], {"of": row["gamma_of"].capitalize()})[row["model"]] = text
    columns = {
        "of": "Of",
        "with profile": "With the profile",
        "without profile": "Without it",
        "gain": "Gain",
    }
    if fit.class_gamma.with_total_activity:
        columns |= {
            "with total activity": "With total activity",
            "gain over total activity": "Gain over that",
        }
    return Table(
        "Goodman-Kruskal gamma on the held-out people, with 95% intervals",
        columns,
        list(rows.values()),
        "The paper reports the predicted class. That leaves out tied pairs, so it runs higher than the "
        "latent score's. Intervals resample the held-out people. A dash means all predictions were alike.",
    )


def _confusion_table(fit: FunctionFit) -> Table:
    names = fit.model.classes.names
    rows = [
        {"class": name, "trained": trained} | {str(index): people for index, people in enumerate(counts)}
        for name, trained, counts in zip(names, fit.training_class_sizes, fit.confusion, strict=True)
    ]
    predicted = {str(index): f"Predicted {name}" for index, name in enumerate(names)}
    columns = {"class": "Observed", "trained": "Training people", **predicted}
    return Table("The classes, and the held-out people's predictions", columns, rows)
