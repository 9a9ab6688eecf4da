"""Minutes to days."""

from typing import Any

import pandas as pd

from pacewire.analyses.results import Result, chosen_table
from pacewire.api.frames import Remarks, as_frame
from pacewire.api.inputs import Data, PathLike, as_files, as_path, read_options
from pacewire_agent.sources.files.summaries import TABLES, summary_rows, summary_settings


def summarize(
    path: Data,
    *,
    table: str = "days",
    age: int | None = None,
    resting_hr: int | None = None,
    wear_rule: str | None = None,
    quantiles: int | None = None,
    calibration: PathLike | None = None,
    join_first: bool = False,
    segments: bool = False,
    placement: str | None = None,
    sleep_scoring: str | None = None,
    settings: PathLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Measure each day in minute data, as ``pacewire-agent summarize`` does.

    Parameters
    ----------
    path
        A Fitabase, Takeout, ActiGraph or plain file, a folder or an archive, or a list of those.
        Or a DataFrame with a time and steps, heart rate or counts for each minute.
    table
        ``"days"`` for a row a day, or ``"bouts"`` for a row a bout.
    age
        In years. Without it there is no heart-rate zone.
    resting_hr
        Resting heart rate, in place of the files'.
    wear_rule
        Which minutes count as worn, such as ``"choi"``. The default picks by what the device records.
    quantiles
        How many quantiles a day gets; 19 by default.
    calibration
        A calibration model's file, or the name of a built-in one.
    join_first
        Join runs first, and apply the shortest bout length after.
    segments
        Also segment each valid day, as an agent does. Slower.
    placement
        Where an ActiGraph was worn: ``"hip"``, ``"wrist"`` or ``"other"``. By default its file says, or else
        the hip is assumed, with a remark.
    sleep_scoring
        How wrist counts are scored as sleep: ``"cole-kripke"``, the default, or ``"sadeh"``.
    settings
        A TOML file with a ``[measures]`` section, such as a study's. The other arguments override it.
    **options
        How files are read, named as the command's options are: ``timezone``, ``date_order``, ``decimal``,
        ``encoding``, ``sheet``, ``columns`` (such as ``{"steps": "Schritte"}``) and the others.

    Returns
    -------
    DataFrame
        The columns of ``pacewire.dictionary(table)``. What was not measured is missing, never 0.
        ``attrs["remarks"]`` says what was read and what was left out.

    Raises
    ------
    InputError
        If a file cannot be read, or could be read in two ways.

    Examples
    --------
    >>> days = pacewire.summarize(pacewire.example_recording(), age=45)
    >>> len(days)
    7
    """
    columns, remarks = chosen_table(TABLES, table), Remarks()
    chosen = summary_settings(
        settings_path=None if settings is None else as_path(settings, "settings"),
        calibration=None if calibration is None else str(as_path(calibration, "calibration")),
        age=age,
        resting_hr=resting_hr,
        wear_rule=wear_rule,
        quantiles=quantiles,
        join_first=join_first,
        segments=segments,
        placement=placement,
        sleep_scoring=sleep_scoring,
    )
    with (
        as_files(path, index="time") as paths,
        summary_rows(paths, read_options(options), chosen, table, remarks.tell) as rows,
    ):
        return as_frame(Result(rows, columns), remarks)
