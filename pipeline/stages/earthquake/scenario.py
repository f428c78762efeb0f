"""`earthquake scenario`: units and one earthquake in; its rings, and each unit's loss and claims, out."""

from typing import Annotated, Any

from perilmap.geo.base import Notes
from perilmap.geo.tables import as_text
from perilmap.models.earthquake import LEVELS, NUMERALS, HazardGrid, Scenario, SourceModel, scenario
from perilmap.pipeline.results import WARM, Layer, Look, Map, Picture, Result, assumptions_headline, columns_of, rounded

from .laws import open_model, read_hazard_grid
from .looks import SCENARIO_FIGURES, epicentre_layer, loss_looks
from .options import ScenarioOptions
from .ruptured import Mapped, Ruptured, read_shaking, shaken_result
from .units import Units, read_any_units

_RINGS = {
    str(level): (f"MMI {numeral}", colour, 0.5) for level, numeral, colour in zip(LEVELS, NUMERALS, WARM, strict=True)
}
_DARK_REDS = ("#fd8d3c", "#f16913", "#e6550d", "#d7301f", "#b30000", "#7f0000", "#3f0000")  # Pale lines would not show.
_RIMS = {level: (name, colour, 0.5) for (level, (name, _, _)), colour in zip(_RINGS.items(), _DARK_REDS, strict=True)}


def read_source(options: ScenarioOptions) -> SourceModel | None:
    return open_model(options.model) if options.model else None


def earthquake_scenario(
    source: Annotated[SourceModel | None, read_source],
    grid: Annotated[HazardGrid | None, read_hazard_grid],
    units: Annotated[Units[Any], read_any_units],
    options: ScenarioOptions,
    notes: Notes,
    shaking: Annotated[Ruptured | Mapped | None, read_shaking] = None,
) -> Result:
    if shaking is not None:
        return shaken_result(shaking, units, options, notes)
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
        "lines": quake.lines,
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
        tables={
            "units": layers["units"].data,
            "pieces": layers["pieces"].data,
            "lines": quake.lines,
            "rejected": units.portfolio.rejected,
        },
        pictures={"map": _map(quake, layers, over_value, options)},
        assumptions=assumptions,
        main="units",
        key_figures=SCENARIO_FIGURES,
    )


def _layers(
    quake: Scenario, units: Units[Any], looks: dict[str, Look], options: ScenarioOptions, notes: Notes
) -> dict[str, Layer]:
    portfolio = units.portfolio
    data = units.attributes(columns_of(quake.units.rename(columns={"value": "unit_value"})), notes)
    pieces = quake.pieces.assign(unit=as_text(portfolio.ids).to_numpy()[quake.pieces["unit"]].astype(str))
    rings = quake.rings.assign(label=NUMERALS)[quake.rings["radius_km"] > 0]
    return {
        "units": Layer(portfolio.places, data, looks["loss"], looks["claims"]).per_input(),
        "pieces": Layer.of(pieces.rename(columns={"unit": "unit_id"}), Look("mmi", _RINGS, shown=False)),
        "rings": Layer.of(rings, Look("mmi", _RIMS, mark="outline", names="label", on_rim=True, focus=True)),
        "epicentre": epicentre_layer(
            options.model_dump(include={"lon", "lat", "depth_km"}) | {"magnitude": quake.magnitude}
        ),
    }


def _map(quake: Scenario, layers: dict[str, Layer], over_value: Layer, options: ScenarioOptions) -> Picture:
    assert options.lon is not None and options.lat is not None
    reach_m = 1120 * max(quake.rings["radius_km"].iloc[0], 1)
    panels = [
        Map(title, [layer, layers["rings"]], centre=(options.lon, options.lat), reach_m=reach_m)
        for title, layer in (("Loss over value", over_value), ("Loss", layers["units"]))
    ]
    return Picture(
        *panels, title=f"Magnitude {quake.magnitude:.3g}: a loss of {rounded(quake.loss, layers['units'].look.unit)}"
    )
