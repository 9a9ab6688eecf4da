"""The calibration that the study's Pis apply, and the comparison that trained it."""

import sqlalchemy as sa

from pacewire.analyses.calibration import stored_calibration
from pacewire.participants.remote import current_model
from pacewire.report.blocks import Block, Heading, Notice, Progress, Table, Text
from pacewire.report.sections.calibration import blocks as calibration
from pacewire.store.days import usable
from pacewire.store.tables import days, participants
from pacewire.study import Study
from pacewire_agent.errors import AnalysisError

TITLE = calibration.TITLE


def build(study: Study, progress: Progress) -> list[Block]:
    model, stored, rows = (
        current_model(study, "calibration"),
        stored_calibration(study),
        _mvpa_by_version(study),
    )
    if not (model or stored or rows):
        raise AnalysisError(
            "The study has no calibration.",
            "`pacewire calibrate --study DIR` trains one, and `pacewire publish-calibration` sends it.",
        )
    blocks: list[Block] = [
        Text(f"The Pis apply version {model['version']} ({model['method']}). {model.get('about', '')}")
        if model
        else Notice("The Pis apply no calibration. `pacewire publish-calibration` sends one.")
    ]
    if rows:
        columns = {
            "version": "Model version",
            "people": "People",
            "days": "Valid days",
            "device": "Device's own",
            "calibrated": "Calibrated",
        }
        blocks.append(Table("Mean daily MVPA minutes in this study", columns, rows))
    if stored:
        blocks.append(Heading("The study's own comparison with an ActiGraph"))
        if model and model["weights"] != stored.model.as_json()["weights"]:
            blocks.append(Notice("What follows is about another model than the one that the Pis apply."))
        blocks += calibration.calibration_blocks(stored)
    return blocks


def _mvpa_by_version(study: Study) -> list[dict[str, object]]:
    query = (
        sa.select(
            days.c.calibration_version.label("version"),
            sa.func.count(days.c.participant_id.distinct()).label("people"),
            sa.func.count().label("days"),
            sa.cast(sa.func.avg(days.c.mvpa_minutes), sa.Double).label("device"),
            sa.cast(sa.func.avg(days.c.calibrated_mvpa_minutes), sa.Double).label("calibrated"),
        )
        .select_from(days.join(participants))
        .where(usable(), days.c.calibrated_mvpa_minutes.is_not(None))
        .group_by(days.c.calibration_version)
        .order_by(days.c.calibration_version)
    )
    with study.store.reading() as db:
        return [row._asdict() for row in db.execute(query)]
