"""What every kind of scenario shows alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from perilmap.geo.base import Floats
from perilmap.geo.places import WGS84, Places, wrapped
from perilmap.pipeline.results import Layer, Look, ratio_classes

SCENARIO_FIGURES = {
    "Net loss in the earthquake scenario": "bases/net",
    "Loss in the earthquake scenario": "loss",
    "Claims in the earthquake scenario": "claims",
}
_EPICENTRE = {"epicentre": ("Epicentre", "#d55e00", 0.0)}


def epicentre_layer(event: Mapping[str, Any]) -> Layer:
    centre = Places(wrapped(np.array([event["lon"]])), np.array([event["lat"]]), WGS84)
    about = {"kind": ["epicentre"], "magnitude": [event["magnitude"]], "depth_km": [event["depth_km"]]}
    return Layer(centre, about, Look("kind", _EPICENTRE, mark="cross"))


def loss_looks(loss: Floats, claims: Floats, value: Floats, currency: str | None) -> tuple[dict[str, Look], Floats]:
    """The looks of units' "loss", "claims" and "ratio", for the app too; and that ratio, in percent of value."""
    percent = 100 * loss / np.where(value > 0, value, 1)
    return {
        "loss": Look("loss", ratio_classes(loss), unit=currency),
        "claims": Look("claims", ratio_classes(claims), unit=currency),
        "ratio": Look("ratio", ratio_classes(percent), unit="%", label="Loss over value"),
    }, percent
