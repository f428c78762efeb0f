"""`earthquake scenario`: units and one earthquake in; its rings, and each unit's loss and claims, out."""

from typing import Annotated

import numpy as np

from perilmap.geo.base import Floats, Notes
from perilmap.geo.places import WGS84, Places, wrapped
from perilmap.geo.tables import as_text
from perilmap.models.earthquake import LEVELS, NUMERALS, HazardGrid, Scenario, SourceModel, scenario
from perilmap.pipeline.results import (
    WARM,
    Layer,
    Look,
    Map,
    Picture,
    Result,
    assumptions_headline,
    columns_of,
    ratio_classes,
    rounded,
)

from .laws import open_model, read_hazard_grid
from .options import ScenarioOptions
from .units import Units, read_units

_RINGS = {
    str(level): (f"MMI {numeral}", colour, 0.5) for level, numeral, colour in zip(LEVELS, NUMERALS, WARM, strict=True)
}
_DARK_REDS = ("#fd8d3c", "#f16913", "#e6550d", "#d7301f", "#b30000", "#7f0000", "#3f0000")  # Pale lines would not show.
_RIMS = {level: (name, colour, 0.5) for (level, (name, _, _)), colour in zip(_RINGS.items(), _DARK_REDS, strict=True)}
_EPICENTRE = {"epicentre": ("Epicentre", "#d55e00", 0.0)}


def read_source(options: ScenarioOptions) -> SourceModel | None:
    return open_model(options.model) if options.model else None


def earthquake_scenario(
    source: Annotated[SourceModel | None, read_source],
    grid: Annotated[HazardGrid | None, read_hazard_grid],
    units: Annotated[Units, read_units],
    options: ScenarioOptions,
    notes: Notes,
) -> Result:
    event = options.model_dump(include={"lon", "lat", "magnitude", "depth_km", "max_magnitude", "seed"})
    quake = scenario(units.model, **event, source=source, hazard_grid=grid)
    for text in quake.warnings:
        notes.warn(text)
    drawn = "hazard-grid" if grid else "gutenberg-richter" if source else "given"
    assumptions, currency = [*units.assumptions, *quake.assumptions], units.portfolio.currency
    summary = {
        **{name: event[name] for name in ("lon", "lat", "depth_km", "seed")},
        **{name: getattr(quake, name) for name in ("magnitude", "mmi_shift", "loss", "claims", "expected_loss")},
        "magnitudes": drawn,
        "hazard_grid": quake.hazard_grid or None,
        "terms_on": options.terms_on,
        "rings": quake.rings.drop(columns="geometry").to_dict("records"),
        "units_damaged": int((quake.units["loss"] > 0).sum()),
        **units.summary(),
    }
    if bases := units.bases(quake.rings.sum(numeric_only=True), notes):
        summary["bases"] = bases
    outer = quake.rings.iloc[0]
    headlines = [
        ("Magnitude", f"{quake.magnitude:.3g}" + ("" if drawn == "given" else f", drawn by {drawn}")),
        ("MMI VI or more", f"{outer.radius_km:,.1f} km, holding {rounded(outer.value_within, currency)}"),
        ("Loss", rounded(quake.loss, currency)),
        ("Claims", rounded(quake.claims, currency)),
        *([("Net of treaties", rounded(bases["net"], currency))] if bases else []),
        assumptions_headline(len(assumptions)),
    ]
    loss, claims = (quake.units[name].to_numpy() for name in ("loss", "claims"))
    looks, percent = loss_looks(loss, claims, units.model.value, currency)
    layers = _layers(quake, units, looks, options, notes)
    over_value = Layer(units.portfolio.places, {"ratio": percent}, looks["ratio"])
    return Result(
        summary,
        headlines,
        layers=layers,
        tables={"units": layers["units"].data, "pieces": layers["pieces"].data, "rejected": units.portfolio.rejected},
        pictures={"map": _map(quake, layers, over_value, options)},
        assumptions=assumptions,
        main="units",
        key_figures={
            "Net loss in the earthquake scenario": "bases/net",
            "Loss in the earthquake scenario": "loss",
            "Claims in the earthquake scenario": "claims",
        },
    )


def loss_looks(loss: Floats, claims: Floats, value: Floats, currency: str | None) -> tuple[dict[str, Look], Floats]:
    """The looks of units' "loss", "claims" and "ratio", for the app too; and that ratio, in percent of value."""
    percent = 100 * loss / np.where(value > 0, value, 1)
    return {
        "loss": Look("loss", ratio_classes(loss), unit=currency),
        "claims": Look("claims", ratio_classes(claims), unit=currency),
        "ratio": Look("ratio", ratio_classes(percent), unit="%", label="Loss over value"),
    }, percent


def _layers(
    quake: Scenario, units: Units, looks: dict[str, Look], options: ScenarioOptions, notes: Notes
) -> dict[str, Layer]:
    portfolio = units.portfolio
    data = units.attributes(columns_of(quake.units.rename(columns={"value": "unit_value"})), notes)
    pieces = quake.pieces.assign(unit=as_text(portfolio.ids).to_numpy()[quake.pieces["unit"]].astype(str))
    rings = quake.rings.assign(label=NUMERALS)[quake.rings["radius_km"] > 0]
    centre = Places(wrapped(np.array([options.lon])), np.array([options.lat]), WGS84)
    about = {"kind": ["epicentre"], "magnitude": [quake.magnitude], "depth_km": [options.depth_km]}
    return {
        "units": Layer(portfolio.places, data, looks["loss"], looks["claims"]),
        "pieces": Layer.of(pieces.rename(columns={"unit": "unit_id"}), Look("mmi", _RINGS, shown=False)),
        "rings": Layer.of(rings, Look("mmi", _RIMS, mark="outline", names="label", on_rim=True, focus=True)),
        "epicentre": Layer(centre, about, Look("kind", _EPICENTRE, mark="cross")),
    }


def _map(quake: Scenario, layers: dict[str, Layer], over_value: Layer, options: ScenarioOptions) -> Picture:
    reach_m = 1120 * max(quake.rings["radius_km"].iloc[0], 1)
    panels = [
        Map(title, [layer, layers["rings"]], centre=(options.lon, options.lat), reach_m=reach_m)
        for title, layer in (("Loss over value", over_value), ("Loss", layers["units"]))
    ]
    return Picture(
        *panels, title=f"Magnitude {quake.magnitude:.3g}: a loss of {rounded(quake.loss, layers['units'].look.unit)}"
    )
