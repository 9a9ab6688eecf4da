"""Calibration models on disk: a study's own file, or a preset that ships with Pacewire."""

from pathlib import Path
from typing import Any

from pacewire_agent.errors import InputError
from pacewire_agent.measures.calibrated_model import check_model
from pacewire_agent.tables import read_json

PRESETS = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.json"))}


def load_calibration(path_or_preset: str | Path) -> dict[str, Any]:
    """The checked model as a JSON object. A file wins over a preset of the same name."""
    path = Path(path_or_preset)
    if not path.is_file():
        if str(path_or_preset) not in PRESETS:
            fix = f"Give a file written by `pacewire calibrate`, or a preset: {', '.join(PRESETS)}."
            raise InputError.at(path, None, "There is no such calibration file or preset.", fix)
        path = PRESETS[str(path_or_preset)]
    contents = read_json(path)
    try:
        return check_model(contents).as_json()
    except InputError as error:
        raise InputError.at(path, None, error.problem, error.fix) from None
