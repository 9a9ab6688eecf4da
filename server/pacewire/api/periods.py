"""A trial's table of periods, and its arms compared."""

import datetime as dt
from collections.abc import Mapping

import pandas as pd

from pacewire.analyses import arms
from pacewire.analyses.periods import PeriodChoice, find_periods
from pacewire.api.frames import Remarks, as_frame
from pacewire.api.inputs import PathLike, as_date, as_fields, as_files, as_number, as_path
from pacewire.study import Study


def periods(
    study: PathLike | pd.DataFrame | pd.Series,
    by: str = "study",
    *,
    participant: str | None = None,
    value: str | None = None,
    min_valid_days: int | None = None,
    first: dt.date | str | None = None,
    last: dt.date | str | None = None,
    arm: str | None = None,
    site: str | None = None,
    fields: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Give a row for each person and period, as ``pacewire periods`` does.

    Parameters
    ----------
    study
        A study's folder. Or a row for each participant and date, as a DataFrame, a Series or a file,
        of which one ``value`` is read; each person's dates are then those of their first and last row.
    by
        ``"study"``, ``"visit"``, ``"week"`` (from each person's start) or ``"month"`` (of the calendar).
    participant
        Only this person's rows.
    value
        Only this measure's means. By default, all of a study's measures and the rhythm, or a table's steps.
    min_valid_days
        Valid days that a mean needs. By default the study's, or 4.
    first, last
        Leave out the days before and after these. A period is cut to them.
    arm, site, fields
        Only the people of this arm and site, and with these values in the study's own fields.

    Returns
    -------
    DataFrame
        ``expected_days`` and ``valid_days``, and for each measure the mean of the valid days, plain and
        ending in ``_weekday``, ``_weekend`` and ``_weighted`` (5 to 2). With too few days they are NaN.

    Raises
    ------
    InputError
        If the study has no such person or measure, or no visits to go by.

    Examples
    --------
    >>> months = pacewire.periods(pacewire.example_days(), by="month")
    >>> short = months[months.valid_days < 0.8 * months.expected_days]
    """
    fewest = as_number(min_valid_days, int, "min_valid_days")
    choice = PeriodChoice(by=by, first=as_date(first), last=as_date(last), min_valid_days=fewest)
    who, remarks = None if participant is None else str(participant), Remarks()
    only = {"arm": arm, "site": site, "fields": as_fields(fields)}
    source = study if isinstance(study, pd.DataFrame | pd.Series) else as_path(study, "The study")
    with as_files(source) as (path,):
        return as_frame(
            find_periods(path, choice, remarks.tell, participant=who, only=only, value=value), remarks
        )


def compare_arms(
    study: PathLike,
    visit: str | None = None,
    *,
    value: str = "steps",
    reference: str | None = None,
    alpha: float | None = None,
    site: str | None = None,
    fields: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Compare the arms at a visit, adjusted for the baseline, as ``pacewire compare-arms`` does.

    Parameters
    ----------
    study
        The study's folder.
    visit
        By default, the last. The first visit is the baseline.
    value
        A mean of `periods`, such as ``"steps_weighted"``.
    reference
        The arm that the others are compared with. By default the one named like a control, or the first.
    alpha
        Intervals cover one minus this. By default the study's, which is 0.05.
    site, fields
        As for `periods`.

    Returns
    -------
    DataFrame
        A row for each arm, with ``difference``, ``low``, ``high`` and ``p``. ``attrs["remarks"]`` says
        how many people were left out, and why.

    Raises
    ------
    AnalysisError
        With fewer than two arms or visits, or too few people with a value at both.

    Examples
    --------
    >>> pacewire.compare_arms("pacewire-demo")  # doctest: +SKIP
    """
    alpha, remarks = as_number(alpha, float, "alpha"), Remarks()
    with Study.open(as_path(study, "The study")) as opened:
        chosen = opened.only(site=site, fields=as_fields(fields))
        found = arms.compare_arms(
            chosen, remarks.tell, visit=visit, value=value, reference=reference, alpha=alpha
        )
    return as_frame(found, remarks)
