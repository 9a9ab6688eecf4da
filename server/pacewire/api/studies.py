"""A study's own tables."""

import datetime as dt
from collections.abc import Mapping

import pandas as pd

from pacewire.analyses.results import Result
from pacewire.api.frames import as_frame
from pacewire.api.inputs import PathLike, as_date, as_fields, as_path
from pacewire.exports import exported_rows, find_table
from pacewire.exports.dictionary import DICTIONARY_COLUMNS, dictionary_rows
from pacewire.study import Study
from pacewire.study.audit import command_line_actor


def study_table(
    study: PathLike,
    table: str = "days",
    *,
    participant: str | None = None,
    first: dt.date | str | None = None,
    last: dt.date | str | None = None,
    arm: str | None = None,
    site: str | None = None,
    fields: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Read one of a study's tables, as ``pacewire export`` does. The study's audit log records it.

    Parameters
    ----------
    study
        The study's folder. Its server may be running.
    table
        Such as ``"days"``, ``"bouts"``, ``"participants"`` or ``"alarms"``. `dictionary` lists them all.
    participant
        Only this person's rows.
    first, last, arm, site, fields
        As for `periods`.

    Returns
    -------
    DataFrame
        The columns of ``pacewire.dictionary(table)``.

    Raises
    ------
    InputError
        If the folder is no study, or there is no such table or person.

    Examples
    --------
    >>> days = pacewire.study_table("pacewire-demo", "days")  # doctest: +SKIP
    """
    export = find_table(table)
    with Study.open(as_path(study, "The study")) as opened:
        who = None if participant is None else str(participant)
        chosen, actor = opened.only(arm=arm, site=site, fields=as_fields(fields)), command_line_actor()
        rows = exported_rows(chosen, export, who, actor=actor, first=as_date(first), last=as_date(last))
        return as_frame(Result(rows, export.columns))


def dictionary(table: str | None = None) -> pd.DataFrame:
    """Say what each column means, as ``pacewire dictionary`` does.

    Parameters
    ----------
    table
        Only this table. By default, all that a study has.

    Returns
    -------
    DataFrame
        ``table``, ``column``, ``type`` and ``meaning``.

    Examples
    --------
    >>> pacewire.dictionary("days").column.head(2).tolist()
    ['participant', 'date']
    """
    return as_frame(Result(dictionary_rows(table), DICTIONARY_COLUMNS))
