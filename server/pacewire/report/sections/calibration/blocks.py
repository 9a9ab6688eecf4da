"""A calibration's results as blocks of the study report, or as a page of their own."""

import statistics
from collections.abc import Sequence
from itertools import product

from pacewire.cohort.calibration import tables
from pacewire.cohort.calibration.agreement import Confusion, correlation, paired_p
from pacewire.cohort.calibration.alignment import MAX_V_BOTTOM, MIN_CORRELATION
from pacewire.cohort.calibration.pairing import VALID_DAY_MINUTES
from pacewire.cohort.calibration.results import DEVICE, SCHEMES, Calibration, WearerResult
from pacewire.report.blocks import Block, Heading, Notice, Section, SettingsUsed, Table, Text
from pacewire.report.sections.calibration.figures import alignment_figure, bland_altman_figure, fit_figure
from pacewire.report.single_page import single_page
from pacewire.report.wording import mean_and_sd, p_value
from pacewire_agent.measures.calibrated_model import LEVEL_NAMES
from pacewire_agent.measures.intensity import VECTOR_MAGNITUDE_CUTS

TITLE = "Calibrated intensity"

_METHOD_WORDS = {
    DEVICE: "Fitbit's own levels",
    "naive-bayes": "Naive Bayes",
    "lda": "LDA",
    "qda": "QDA",
    "mahalanobis": "Mahalanobis",
    "neighbours": "Neighbouring minutes",
}
_SCORES = {
    "agreement_percent": "Agreement, %",
    "kappa": "Kappa",
    "mvpa_percent": "MVPA, %",
    "actigraph_mvpa_percent": "ActiGraph's MVPA, %",
}
_LEVELS = {name: name.capitalize() for name in LEVEL_NAMES}
_FEW_PEOPLE = 10


def calibration_page(calibration: Calibration) -> str:
    section = Section("calibration", TITLE, calibration_blocks(calibration))
    return single_page("Fitbit against ActiGraph", section)


def calibration_blocks(calibration: Calibration) -> list[Block]:
    scored = [wearer for wearer in calibration.wearers if wearer.calibrated]
    blocks = [
        *_headline(calibration, scored),
        *_clocks(calibration.wearers),
        *_levels(calibration, scored),
    ]
    if scored:
        blocks += [bland_altman_figure(scored), *_fit_by_person(scored)]
    settings = {
        "Reference": "Freedson VM3; levels begin at " + ", ".join(map(str, VECTOR_MAGNITUDE_CUTS)),
        "Wear": f"troiano on the ActiGraph, for {VALID_DAY_MINUTES} minutes a day; zero-run on the Fitbit",
        "An aligned day": f"r of {MIN_CORRELATION} or more, and a V under {MAX_V_BOTTOM} of its sides",
        "Features": ", ".join(calibration.model.channels),
        "Seed": calibration.seed,
    }
    return [*blocks, *_paper_comparisons(calibration), SettingsUsed(settings)]


def _worded(rows: tables.Rows) -> tables.Rows:
    return [row | {"method": _METHOD_WORDS[row["method"]]} for row in rows]


def _headline(calibration: Calibration, wearers: Sequence[WearerResult]) -> list[Block]:
    blocks: list[Block] = [
        Text(
            "These are the four classifiers of Winfree and Dominick (2018), and one that also sees the "
            f"neighbouring minutes. Kept: {_METHOD_WORDS[calibration.model.method]}. {calibration.reason} "
            f"{calibration.model.about}"
        ),
        Table(
            "Each method on people it has not seen (leave-one-person-out)",
            {"method": "Method", **_SCORES, "kept": "Kept"},
            _worded(tables.headline_rows(calibration)),
            "Over the minutes worn on both devices. Agreement is the share of minutes in the same level, "
            "which the paper calls kappa. Kappa here is Cohen's, which allows for chance. "
            "MVPA is moderate or vigorous.",
        ),
    ]
    if errors := [w.calibrated.mvpa - w.calibrated.reference_mvpa for w in wearers if w.calibrated]:
        spread = f"{min(errors):+.1f} to {max(errors):+.1f} points"
        blocks.append(Text(f"That pools everybody. For single people, MVPA was out by {spread}."))
    if len(wearers) < _FEW_PEOPLE:
        blocks.append(Notice("So few wearers say little about other people, other ages or other devices."))
    return blocks


def _clocks(wearers: Sequence[WearerResult]) -> list[Block]:
    if not wearers:
        return []
    offsets = [
        {
            "participant": wearer.participant,
            "offset": words,
            "days": len(dates),
            "first": dates[0],
            "last": dates[-1],
        }
        for wearer in wearers
        for words, dates in tables.dates_by_offset(wearer.alignments).items()
    ]
    columns = {
        "participant": "Participant",
        "offset": "ActiGraph's clock",
        "days": "Days",
        "first": "From",
        "last": "To",
    }
    blocks: list[Block] = [
        Heading("Clocks"),
        alignment_figure(wearers),
        Table("The days used", columns, offsets),
    ]
    left_out = [
        {"participant": wearer.participant, "date": day.date, "why": day.left_out}
        for wearer in wearers
        for day in wearer.alignments
        if day.left_out
    ]
    if left_out:
        blocks.append(
            Table("The days left out", {"participant": "Participant", "date": "Date", "why": "Why"}, left_out)
        )
    return blocks


def _levels(calibration: Calibration, wearers: Sequence[WearerResult]) -> list[Block]:
    blocks: list[Block] = [Heading("Levels")]
    if wearers:
        blocks.append(_time_in_levels(wearers))
    for method in (DEVICE, calibration.model.method):
        if confusion := calibration.headline(method):
            blocks.append(_confusion_table(method, confusion))
    if minutes := sum(calibration.three_way):
        rows = [
            {"actigraph": a, "fitbit": b, "calibrated": c, "percent": 100 * count / minutes}
            for count, (a, b, c) in sorted(
                zip(calibration.three_way, product(LEVEL_NAMES, repeat=3), strict=True), reverse=True
            )
            if 100 * count >= minutes
        ]
        columns = {
            "actigraph": "ActiGraph",
            "fitbit": "Fitbit's own",
            "calibrated": "Calibrated",
            "percent": "Minutes, %",
        }
        blocks.append(
            Table(
                "Where the model moves minutes",
                columns,
                rows,
                "Combinations under 1% are left out.",
                folded=True,
            )
        )
    return blocks


def _confusion_table(method: str, confusion: Confusion) -> Table:
    rows = [
        {"level": _LEVELS[name], **dict(zip(LEVEL_NAMES, counts, strict=True)), "found": found}
        for name, counts, found in zip(LEVEL_NAMES, confusion.counts, confusion.recalls, strict=True)
    ]
    caption = f"Minutes by the ActiGraph's level (rows) and by {_METHOD_WORDS[method]} (columns)"
    return Table(caption, {"level": "ActiGraph", **_LEVELS, "found": "Found, %"}, rows)


def _time_in_levels(wearers: Sequence[WearerResult]) -> Table:
    def with_mvpa(shares: list[float]) -> list[float]:
        return [*shares, sum(shares[2:])]

    people = {
        "actigraph": [with_mvpa(w.calibrated.reference_shares) for w in wearers if w.calibrated],
        "fitbit": [with_mvpa(w.fitbit.shares) for w in wearers if w.fitbit],
        "calibrated": [with_mvpa(w.calibrated.shares) for w in wearers if w.calibrated],
    }
    rows = []
    for index, level in enumerate([*_LEVELS.values(), "MVPA"]):
        row: dict[str, str | None] = {"level": level}
        for source, everyone in people.items():
            own, reference = (
                [shares[index] for shares in group] for group in (everyone, people["actigraph"])
            )
            sd = statistics.stdev(own) if len(own) > 1 else None
            row[source] = mean_and_sd(statistics.fmean(own), sd, 1) if own else None
            row[f"{source}_p"] = p_value(paired_p(own, reference)) if own else None
        rows.append(row)
    columns = {"level": "Level", "actigraph": "ActiGraph", "fitbit": "Fitbit's own", "fitbit_p": "p"}
    return Table(
        "Time in each level, %: mean (SD) over people",
        columns | {"calibrated": "Calibrated", "calibrated_p": "p"},
        rows,
        "Each p is a paired t test against the ActiGraph. A large p does not show that two are equivalent.",
    )


def _fit_by_person(wearers: Sequence[WearerResult]) -> list[Block]:
    fits = {wearer.participant: wearer.calibrated for wearer in wearers if wearer.calibrated}
    traits = {"Fitbit's own MVPA, %": {w.participant: w.fitbit.mvpa for w in wearers if w.fitbit}}
    if not any(traits.values()):
        traits = {"Calibrated MVPA, %": {name: fit.mvpa for name, fit in fits.items()}}
    for wearer in wearers:
        for size, value in wearer.body.items():
            traits.setdefault(size, {})[wearer.participant] = value
    rows = []
    for trait, values in traits.items():
        r, p = correlation(list(values.values()), [fits[name].agreement for name in values]) or (None, None)
        rows.append({"trait": trait, "people": len(values), "r": r, "p": p_value(p)})
    people = [{"participant": name, **tables.scores(fit)} for name, fit in fits.items()]
    return [
        Heading("Fit by person"),
        Table(
            "Each person, scored by a model trained on the others",
            {"participant": "Participant", "minutes": "Minutes", **_SCORES},
            people,
        ),
        fit_figure(wearers, traits),
        Table(
            "Correlation with calibrated agreement",
            {"trait": "Of", "people": "People", "r": "Pearson's r", "p": "p"},
            rows,
            ""
            if len(traits) > 1
            else "No body sizes were given. `pacewire calibrate --people FILE` adds them.",
        ),
    ]


def _paper_comparisons(calibration: Calibration) -> list[Block]:
    trials = tables.scheme_rows(calibration)
    methods = {row["method"]: _METHOD_WORDS[row["method"]] for row in trials}
    cells = {
        (row["scheme"], row["method"]): f"{row['agreement_percent']:.1f} / "
        + ("-" if row["kappa"] is None else f"{row['kappa']:.3f}")
        for row in trials
    }
    rows = [
        {"scheme": words, **{method: cells.get((scheme, method)) for method in methods}}
        for scheme, words in SCHEMES.items()
    ]
    found = {f"{name}_found_percent": f"{words} found, %" for name, words in _LEVELS.items()}
    return [
        Heading("The paper's comparisons"),
        Table(
            "Sampling schemes: agreement, % / kappa",
            {"scheme": "Scheme", **methods},
            rows,
            "Only the first tests on new people. The two by week need days after the first 7.",
        ),
        Table(
            "Naive Bayes on each subset of the features (leave-one-person-out)",
            {"features": "Features", "agreement_percent": "Agreement, %", "kappa": "Kappa", **found},
            tables.subset_rows(calibration),
        ),
    ]
