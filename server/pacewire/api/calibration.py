"""Calibrated intensity."""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from pacewire.analyses.calibration import calibration_table, train_calibration
from pacewire.analyses.results import chosen_table
from pacewire.api.frames import Remarks, as_frame
from pacewire.api.inputs import Data, PathLike, as_files, as_path, read_options
from pacewire.cohort.calibration.alignment import MAX_OFFSET_MINUTES
from pacewire.cohort.calibration.tables import TABLES
from pacewire_agent.errors import InputError


def calibrate(
    fitbit: Data,
    actigraph: Data,
    *,
    out: PathLike | None = None,
    show: str = "headline",
    features: Sequence[str] = (),
    method: str | None = None,
    people: Data | None = None,
    max_offset: int = MAX_OFFSET_MINUTES,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """Learn to score a Fitbit's minutes as an ActiGraph would, as ``pacewire calibrate`` does.

    The method is that of Winfree and Dominick (2018). People are paired by their IDs, and the two clocks
    are aligned day by day.

    Parameters
    ----------
    fitbit
        The Fitbit's minute steps, METs and intensities: a folder, a file or a DataFrame.
    actigraph
        The same people's ActiGraph minutes, with vector magnitude.
    out
        Where to write the model, as JSON, for ``summarize(calibration=...)`` or a study's Pis.
    show
        ``"headline"`` is each method on people it has not seen. The others are ``"schemes"``,
        ``"subsets"`` and ``"offsets"``.
    features
        Use only these of ``"steps"``, ``"mets"`` and ``"intensity"``.
    method
        Keep this model, such as ``"naive-bayes"``, whether or not it wins.
    people
        A table of each wearer's height, weight or BMI.
    max_offset
        How many minutes apart the two clocks can be.
    seed
        For the schemes that sample minutes.
    **options
        How files are read, as for `summarize`.

    Returns
    -------
    DataFrame
        The table that ``show`` names. ``attrs["model"]`` holds the model, and ``attrs["remarks"]`` the
        clock offsets and the days left out.

    Raises
    ------
    InputError
        If nobody has files from both devices, or a needed measure is absent.

    Examples
    --------
    >>> pacewire.calibrate("fitbit", "actigraph", out="model.json")  # doctest: +SKIP
    """
    chosen_table(TABLES, show)  # before the training is waited for
    model_path, remarks = None if out is None else as_path(out, "out"), Remarks()
    with ExitStack() as files:
        found = train_calibration(
            files.enter_context(_one_path(fitbit)),
            files.enter_context(_one_path(actigraph)),
            remarks.tell,
            people=None if people is None else files.enter_context(_one_path(people)),
            features=[features] if isinstance(features, str) else features,
            method=method,
            max_offset_minutes=max_offset,
            seed=seed,
            reading=read_options(options),
        )
        if model_path:
            model_path.parent.mkdir(parents=True, exist_ok=True)
            model_path.write_text(json.dumps(found.model.as_json()) + "\n", encoding="utf-8")
    frame = as_frame(calibration_table(found, show), remarks)
    frame.attrs["model"] = found.model.as_json()
    return frame


@contextmanager
def _one_path(data: Data) -> Iterator[Path]:
    with as_files(data, index="time") as (path, *others):
        if others:
            raise InputError("Each device's files must be in one place.", "Give the folder that holds them.")
        yield path
