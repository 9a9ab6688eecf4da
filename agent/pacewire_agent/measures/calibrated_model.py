"""The calibration model as it is stored and sent. docs/calibration.md describes the file.

Every classifier that Pacewire trains comes down to four polynomials in a minute's features, one a level:

    score = intercept + weights . x + x . quadratic . x

The highest score wins. Imports no NumPy, so that a model can be checked anywhere.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from pacewire_agent.errors import InputError

FORMAT = 1
KIND = "calibration"
LEVEL_NAMES = ("sedentary", "light", "moderate", "vigorous")
# The channels a model may use, with the unit in which the agent holds each.
UNITS = {"steps": "steps a minute", "mets_x10": "tenths of a MET", "intensity": "device level 0-3"}

_FIX = "Use a file written by `pacewire calibrate`, or a preset."
_Offset = Annotated[int, Meta(ge=-120, le=120)]


class Feature(Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """A channel's mean from `first` to `last` minutes away, both included, within the same day."""

    channel: str
    first: _Offset = 0
    last: _Offset = 0
    # When given, the feature is the square root of the mean excess over this resting value.
    root_above: Annotated[int, Meta(ge=0, le=1000)] | None = None


class CalibrationModel(Struct, frozen=True, kw_only=True, omit_defaults=True):
    kind: str
    format: int
    version: Annotated[int, Meta(ge=0, le=2**31 - 1)]
    method: Annotated[str, Meta(max_length=80)]
    # What it was trained on, whom to credit, and its limits.
    about: Annotated[str, Meta(max_length=2000)] = ""
    units: dict[str, str]
    features: Annotated[tuple[Feature, ...], Meta(min_length=1, max_length=64)]
    intercepts: tuple[float, ...]
    weights: tuple[tuple[float, ...], ...]
    quadratic: tuple[tuple[tuple[float, ...], ...], ...] | None = None

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(feature.channel for feature in self.features))

    def as_json(self) -> dict[str, Any]:
        """Plain lists and dictionaries, as a file or the settings hold them."""
        return msgspec.json.decode(msgspec.json.encode(self), type=dict[str, Any])


def check_model(contents: object) -> CalibrationModel:
    """The model in a JSON object. Raises `InputError` with the reason when it cannot be applied."""
    if not isinstance(contents, Mapping) or contents.get("kind") != KIND:
        raise InputError("This is not a calibration model.", _FIX)
    if contents.get("format") != FORMAT:
        raise InputError(
            f"The calibration model has format {contents.get('format')}, and this program reads {FORMAT}.",
            "Upgrade Pacewire.",
        )
    try:
        model = msgspec.convert(contents, CalibrationModel)
    except msgspec.ValidationError as error:
        raise InputError(f"The calibration model is damaged: {error}.", _FIX) from None
    _check_features(model)
    _check_coefficients(model)
    return model


def _check_features(model: CalibrationModel) -> None:
    for channel in (*model.channels, *model.units):
        if channel not in UNITS:
            raise InputError(
                f"The calibration model was trained on another feature set: it uses {channel!r}, "
                f"and the features are {', '.join(UNITS)}.",
                _FIX,
            )
        if model.units.get(channel) != UNITS[channel]:
            raise InputError(
                f"The calibration model was trained on another unit: its {channel} is in "
                f"{model.units.get(channel)!r}, and the minutes are in {UNITS[channel]!r}.",
                _FIX,
            )
    if any(feature.first > feature.last for feature in model.features):
        raise InputError("The calibration model has a feature that ends before it begins.", _FIX)


def _check_coefficients(model: CalibrationModel) -> None:
    width, squares = len(model.features), model.quadratic or ()
    per_level = [model.intercepts, model.weights, *([] if model.quadratic is None else [squares])]
    if any(len(part) != len(LEVEL_NAMES) for part in per_level):
        raise InputError("The calibration model does not have coefficients for each of four levels.", _FIX)
    rows = [*model.weights, *(row for square in squares for row in square)]
    if any(len(part) != width for part in (*rows, *squares)):
        raise InputError(
            f"The calibration model's coefficients are for another feature set than the {width} it lists.",
            _FIX,
        )
    if not all(math.isfinite(number) for row in (model.intercepts, *rows) for number in row):
        raise InputError("The calibration model has a coefficient that is not a finite number.", _FIX)
