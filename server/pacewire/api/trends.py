"""Trends and declines in daily values."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pandas as pd

from pacewire.analyses.daily.reading import Choices
from pacewire.analyses.patx import label_people
from pacewire.analyses.results import Result
from pacewire.analyses.trends import find_declines, find_trends
from pacewire.api.frames import Remarks, as_frame
from pacewire.api.inputs import Data, PathLike, Span, as_files, as_path, as_periods, take_reading
from pacewire_agent.tables import convert_settings


def trend(
    days: Data,
    *,
    value: str | None = None,
    method: str | None = None,
    windows: int | Sequence[int] | None = None,
    alpha: float | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Test each person's days for a trend, in overlapping windows, as ``pacewire trend`` does.

    Parameters
    ----------
    days
        A row for each participant and date, as a DataFrame or a file; a Series with dates as its index;
        or a study's folder. An absent date is a missing day.
    value
        The column or measure to test; steps by default.
    method
        ``"calibrated"``, the default, is the only test that holds its error rate on daily activity.
        The papers' are ``"yue-wang"``, ``"lingg"`` and ``"plain"``.
    windows
        Window lengths in days.
    alpha
        The significance level; 0.05 by default.
    **options
        Any ``[trends]`` setting, such as ``step_days`` or ``adjust``. Which days count: ``participant``,
        ``keep_zeros``, ``keep_marked``, ``add_up``, and ``leave_out``, a list of (first, last) days.
        A study's ``arm``, ``site`` and ``fields``, as for `periods`. How a file is read, as for `summarize`.

    Returns
    -------
    DataFrame
        A row for each window. ``slope`` is the change in ``value`` per day, and ``p_adjusted`` allows
        for all the windows tested. ``attrs["remarks"]`` says which days were left out.

    Raises
    ------
    InputError
        If the days have no dates or no such value, or an argument is unknown or out of range.

    Examples
    --------
    >>> windows = pacewire.trend(pacewire.example_days(), windows=28)
    >>> falling = windows[windows.direction == "falling"]
    """
    return _run(find_trends, days, value=value, method=method, windows=windows, alpha=alpha, **options)


def alarms(
    days: Data,
    *,
    value: str | None = None,
    budget: float | None = None,
    watch: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Find each decline from a person's own baseline, as ``pacewire alarms`` does.

    Each is dated as it would have been seen day by day, from the days up to then alone.

    Parameters
    ----------
    days
        As for `trend`.
    value
        The column or measure to watch; steps by default.
    budget
        The most alarms in a person's year that no lasting fall follows.
    watch
        ``"fall"`` or ``"rise"``. By default, whichever is worse for the measure.
    **options
        Any ``[alarms]`` setting, such as ``baseline_days``; ``min_wear_share``; ``without_shared``, to take
        out a change that the whole cohort shares; and which days count and how a file is read,
        as for `trend`.

    Returns
    -------
    DataFrame
        A row for each episode, with the columns of ``pacewire.dictionary("alarms")`` but ``measure``.
        ``attrs["remarks"]`` names the people who have too few days to be watched.

    Raises
    ------
    InputError
        As for `trend`.

    Examples
    --------
    >>> declines = pacewire.alarms(pacewire.example_days())
    >>> sizes = declines[["participant", "date", "change_percent"]]
    """
    options.setdefault("false_alarms_per_person_year", budget)
    return _run(find_declines, days, value=value, watch=watch, **options)


def patx(
    days: Data,
    *,
    value: str | None = None,
    table: str = "labels",
    terms: Iterable[Span] = (),
    breaks: Iterable[Span] = (),
    settings: PathLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Label each person's long-term trend (Faust et al. 2019), as ``pacewire patx`` does.

    Parameters
    ----------
    days
        As for `trend`.
    value
        The column or measure. By default target minutes, or steps where most people have too few of those.
    table
        ``"labels"`` for a row a person, ``"months"`` for their monthly series, ``"sweep"`` for the wear
        thresholds, or ``"compliance"`` for the check that compliance does not explain the labels.
    terms, breaks
        The study's terms, and the breaks to leave out, each as its (first, last) day.
    settings
        A TOML file with a ``[patx]`` section. A study's own is the default.
    **options
        Any ``[patx]`` setting, such as ``compliant_minutes``; and which days count and how a file is
        read, as for `trend`.

    Returns
    -------
    DataFrame
        Among the labels, ``direction`` comes from a valid test and ``paper_direction`` from the paper's,
        which mostly reports noise.

    Raises
    ------
    InputError
        As for `trend`.

    Examples
    --------
    >>> labels = pacewire.patx(pacewire.example_days(), value="steps")
    >>> directions = labels.set_index("participant").direction
    """
    return _run(
        label_people,
        days,
        value=value,
        table=table,
        terms=as_periods(terms, "terms"),
        breaks=as_periods(breaks, "breaks"),
        settings_path=None if settings is None else as_path(settings, "settings"),
        **options,
    )


def _run(analysis: Callable[..., Result], days: Data, **options: Any) -> pd.DataFrame:
    choices, remarks = take_choices(options), Remarks()
    with as_files(days) as paths:
        return as_frame(analysis(paths, choices, remarks.tell, **options), remarks)


def take_choices(options: dict[str, Any]) -> Choices:
    """Remove from `options` those that say which days count and how they are read."""
    leave_out = as_periods(options.pop("leave_out", ()), "leave_out")
    given = {field.name: options.pop(field.name, None) for field in dataclasses.fields(Choices)}
    choices = convert_settings({k: v for k, v in given.items() if v is not None}, Choices, "The arguments")
    return dataclasses.replace(choices, leave_out=leave_out, reading=take_reading(options))
