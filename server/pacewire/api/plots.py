"""Pictures of what the other functions return."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from pacewire.analyses.daily.reading import read_daily
from pacewire.api.inputs import Data, as_files
from pacewire.api.trends import take_choices
from pacewire.report.figures import COLOURS, GREY
from pacewire.report.sections.patterns.figures import day_axis
from pacewire_agent.errors import InputError

_MOST_PANELS = 24
_MEAN_DAYS, _MEAN_LEAST_DAYS = 28, 14
_DIRECTIONS = {"none": GREY, "rising": COLOURS[0], "falling": COLOURS[1]}


def plot_days(
    days: Data, alarms: pd.DataFrame | None = None, *, value: str | None = None, **options: Any
) -> Figure:
    """Draw each person's days, with the mean of the 28 days up to each.

    Parameters
    ----------
    days
        As for `trend`. Days that are missing, not valid or marked are gaps.
    alarms
        What `alarms` returned. Each is drawn on the day it was raised, shaded back to its onset.
    value
        The column or measure to draw; steps by default.
    **options
        Which days count and how a file is read, as for `trend`. ``participant`` picks one person.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each person, of at most 24.

    Examples
    --------
    >>> days = pacewire.example_days()
    >>> figure = pacewire.plot_days(days, pacewire.alarms(days))
    """
    options["value"] = value
    choices = take_choices(options)
    if options:
        raise InputError(f"There is no argument {next(iter(options))!r}.", "See help(pacewire.plot_days).")
    if alarms is not None:
        _check_result(alarms, "alarms()", "participant", "date", "onset")
    with as_files(days) as paths:
        daily = read_daily(paths, choices)
    figure = _figure(list(daily.people), daily.name.replace("_", " "))
    for axes, (participant, series) in zip(figure.axes, daily.people.items(), strict=True):
        values = pd.Series(series.normal_values)
        axes.plot(series.dates, values, ".", color=GREY, markersize=3, label="day")
        mean = values.rolling(_MEAN_DAYS, min_periods=_MEAN_LEAST_DAYS).mean()
        axes.plot(series.dates, mean, color=COLOURS[0], label=f"{_MEAN_DAYS}-day mean")
        for alarm in () if alarms is None else alarms[alarms.participant == participant].itertuples():
            axes.axvspan(alarm.onset, alarm.date, color=COLOURS[1], alpha=0.12, linewidth=0)
            axes.axvline(alarm.date, color=COLOURS[1], label="alarm")
        if not (values < 0).any():
            axes.set_ylim(bottom=0)
    return _with_legend(figure)


def plot_trend(windows: pd.DataFrame, *, days: int | None = None) -> Figure:
    """Draw each window's slope with its interval, at the window's last day.

    Parameters
    ----------
    windows
        What `trend` returned. Colours follow ``direction``, which is not adjusted for the number of tests.
    days
        The window length to draw; by default the longest that was tested.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each person, of at most 24.

    Examples
    --------
    >>> figure = pacewire.plot_trend(pacewire.trend(pacewire.example_days(), participant="sim-01"))
    """
    _check_result(
        windows, "trend()", "participant", "end", "days", "slope", "slope_low", "slope_high", "direction"
    )
    tested = windows[windows.direction != "untested"]
    tested = tested[tested.days == (days or tested.days.max())]
    if tested.empty:
        raise InputError("No window of that length was tested.", "The column `reason` says why.")
    people = list(tested.participant.unique())
    figure = _figure(people, f"change a day, over {tested.days.iloc[0]} days")
    for axes, participant in zip(figure.axes, people, strict=True):
        axes.axhline(0, color="black", linewidth=0.6)
        for direction, colour in _DIRECTIONS.items():
            these = tested[(tested.participant == participant) & (tested.direction == direction)]
            axes.vlines(these.end, these.slope_low, these.slope_high, color=colour, linewidth=1)
            label = "no trend" if direction == "none" else direction
            axes.plot(these.end, these.slope, "o", color=colour, markersize=3.5, label=label)
    return _with_legend(figure)


def plot_patterns(curves: pd.DataFrame) -> Figure:
    """Draw the mean day of each pattern.

    Parameters
    ----------
    curves
        What ``patterns(..., table="curves")`` returned. They are drawn back from the quantiles, so the night
        looks a little more active than it was.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> curves = pacewire.patterns(pacewire.example_days(), table="curves", patterns=3, covariance="tied")
    >>> figure = pacewire.plot_patterns(curves)
    """
    _check_result(curves, 'patterns(..., table="curves")', "pattern", "minute", "steps")
    figure, axes = pyplot.subplots(figsize=(7.5, 3.5), layout="constrained")
    for (pattern, curve), style in zip(curves.groupby("pattern"), _line_styles(), strict=False):
        axes.plot((curve.minute + 0.5) / 60, curve.steps, linewidth=1, label=f"Pattern {pattern}", **style)
    day_axis(axes)
    axes.set(ylabel="Steps a minute", ylim=(0, None))
    axes.spines[["top", "right"]].set_visible(False)
    return _with_legend(figure)


def _line_styles() -> Iterator[dict[str, Any]]:
    for dashes in ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1))):
        yield from ({"color": colour, "linestyle": dashes} for colour in COLOURS[:-1])


def _check_result(frame: object, call: str, *columns: str) -> None:
    if not isinstance(frame, pd.DataFrame) or not set(columns) <= set(frame.columns):
        raise InputError(f"This is not what pacewire.{call} returns.", "Give its result.")


def _figure(people: Sequence[str], label: str) -> Figure:
    if len(people) > _MOST_PANELS:
        raise InputError(f"{len(people)} people are too many for one picture.", "Choose some of them.")
    columns = min(math.ceil(len(people) / 3), 3)
    rows = math.ceil(len(people) / columns)
    figure = pyplot.figure(figsize=(max(7.5, 3.8 * columns), 1.9 * rows + 1.2), layout="constrained")
    for place, participant in enumerate(people, 1):
        _date_panel(figure.add_subplot(rows, columns, place), participant)
    figure.supylabel(label, fontsize=10, parse_math=False)
    return figure


def _date_panel(axes: Axes, title: str) -> None:
    locator = AutoDateLocator(maxticks=7)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.set_title(title, loc="left", fontsize=10, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)


def _with_legend(figure: Figure) -> Figure:
    named = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(named.values(), named, loc="outside lower center", ncols=min(len(named), 5), frameon=False)
    return figure
