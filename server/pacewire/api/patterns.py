"""Day patterns."""

from typing import Any

import pandas as pd

from pacewire.analyses.daily.reading import is_study, refuse_groups
from pacewire.analyses.pattern_tables import pattern_table, study_clustering, table_clustering
from pacewire.api.frames import Remarks, as_frame
from pacewire.api.inputs import Data, as_files, take_reading
from pacewire_agent.errors import InputError
from pacewire_agent.tables import read_table


def patterns(
    days: Data, *, table: str = "summary", total_only: bool = False, published: bool = False, **options: Any
) -> pd.DataFrame:
    """Group valid days into patterns (Cheung et al. 2018), as ``pacewire patterns`` does.

    A Gaussian mixture is fitted to each day's total steps and quantiles, and BIC chooses its size and
    covariance form. Patterns are numbered from the least active. The same days and seed give the same result.

    Parameters
    ----------
    days
        A study's folder, or the days that `summarize` gives, as a DataFrame or a file.
    table
        A row for each pattern (``"summary"``), each mixture tried (``"bic"``), each minute of the mean
        curves (``"curves"``), each day (``"days"``), or each person's share of each (``"signatures"``).
    total_only
        Cluster on the day's total alone, for comparison.
    published
        Use the model that the study's agents have, and fit nothing.
    **options
        ``patterns``, ``max_patterns``, ``covariance`` and ``seed``, as under ``[cohort]``; a study's
        ``arm``, ``site`` and ``fields``, as for `periods`; and how a file is read, as for `summarize`.

    Returns
    -------
    DataFrame
        ``attrs["remarks"]`` says what was fitted, and which days were left out.

    Raises
    ------
    InputError
        If the days lack quantiles, or an argument is unknown or out of range.
    AnalysisError
        If there are too few valid days.

    Examples
    --------
    >>> pacewire.patterns(pacewire.example_days(), patterns=3, covariance="tied").pattern.tolist()
    [1, 2, 3]
    """
    reading, remarks = take_reading(options), Remarks()
    only = {name: options.pop(name, None) for name in ("arm", "site", "fields")}
    with as_files(days) as (path, *others):
        if others:
            raise InputError("Patterns are fitted to one table or one study.", "Join the tables first.")
        if published and (options or total_only or not is_study(path)):
            raise InputError("published takes a study, and fits nothing.", "Give the study's folder alone.")
        if path.is_dir():
            found = study_clustering(
                path, remarks.tell, published=published, total_only=total_only, only=only, **options
            )
        else:
            refuse_groups(path, *only.values())
            found = table_clustering(
                read_table(path, reading), remarks.tell, total_only=total_only, **options
            )
    return as_frame(pattern_table(found, table), remarks)
