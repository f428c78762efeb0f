"""`earthquake scenario`: its layers, picture and summary."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.patches import Circle

from perilmap.geo.base import Notes
from perilmap.geo.places import WGS84, Places, Plane, wrapped
from perilmap.geo.tables import as_text
from perilmap.geo.vectors import Layer, write_layers
from perilmap.models.earthquake import LEVELS, NUMERALS, Scenario, scenario
from perilmap.pipeline.options import Outcome, Work
from perilmap.pipeline.results import (
    WARM,
    as_arrow,
    assumptions_headline,
    columns_of,
    layer_of,
    plain,
    ratio_classes,
    rounded,
    write_table,
)
from perilmap.pipeline.review import Sketch, charts, maps, styles

from .laws import read_hazard_grid, read_model
from .options import ScenarioOptions
from .units import Units, read_units

_RINGS = {
    str(level): (f"MMI {numeral}", colour, 0.5) for level, numeral, colour in zip(LEVELS, NUMERALS, WARM, strict=True)
}
_DARK_REDS = ("#fd8d3c", "#f16913", "#e6550d", "#d7301f", "#b30000", "#7f0000", "#3f0000")  # Pale lines would not show.
_RIMS = {level: (name, colour, 0.5) for (level, (name, _, _)), colour in zip(_RINGS.items(), _DARK_REDS, strict=True)}


def prepare(options: ScenarioOptions, notes: Notes) -> Work:
    source, grid = read_model(options.model) if options.model else None, read_hazard_grid(options, notes)
    units = read_units(options, notes)

    def work(folder: Path) -> Outcome:
        event = options.model_dump(include={"lon", "lat", "magnitude", "depth_km", "max_magnitude", "seed"})
        result = scenario(units.model, **event, source=source, hazard_grid=grid)
        for text in result.warnings:
            notes.warn(text)
        _write(folder, result, units, options, notes)
        _draw(folder / "map.png", result, units, options)
        units.portfolio.write_rejected(folder)
        drawn = "hazard-grid" if grid else "gutenberg-richter" if source else "given"
        assumptions, currency = [*units.assumptions, *result.assumptions], units.portfolio.currency
        summary = {
            **{name: event[name] for name in ("lon", "lat", "depth_km", "seed")},
            **{name: getattr(result, name) for name in ("magnitude", "mmi_shift", "loss", "claims", "expected_loss")},
            "magnitudes": drawn,
            "hazard_grid": result.hazard_grid or None,
            "terms_on": options.terms_on,
            "rings": result.rings.drop(columns="geometry").to_dict("records"),
            "units_damaged": int((result.units["loss"] > 0).sum()),
            **units.summary(),
            "assumptions": assumptions,
        }
        outer = result.rings.iloc[0]
        headlines = [
            ("Magnitude", f"{result.magnitude:.3g}" + ("" if drawn == "given" else f", drawn by {drawn}")),
            ("MMI VI or more", f"{outer.radius_km:,.1f} km, holding {rounded(outer.value_within, currency)}"),
            ("Loss", rounded(result.loss, currency)),
            ("Claims", rounded(result.claims, currency)),
            assumptions_headline(len(assumptions)),
        ]
        return Outcome(plain(summary), headlines)

    return work


def _write(folder: Path, result: Scenario, units: Units, options: ScenarioOptions, notes: Notes) -> None:
    portfolio, ours = units.portfolio, as_arrow(result.units.rename(columns={"value": "unit_value"}))
    data = units.attributes(columns_of(ours), notes)
    pieces = result.pieces.assign(unit=as_text(portfolio.ids).to_numpy()[result.pieces["unit"]].astype(str))
    pieces, shape = pieces.rename(columns={"unit": "unit_id"}), styles.shape_of(portfolio.places)
    looks = {
        name: styles.classed(name, ratio_classes(result.units[name].to_numpy()), shape, portfolio.currency)
        for name in ("loss", "claims")
    }
    rings = result.rings.assign(label=NUMERALS)[result.rings["radius_km"] > 0]
    centre = Places(wrapped(np.array([options.lon])), np.array([options.lat]), WGS84)
    about = as_arrow(pd.DataFrame({"kind": ["epicentre"], "magnitude": result.magnitude, "depth_km": options.depth_km}))
    layers = [
        Layer("units", portfolio.places, data, looks["loss"], looks),
        layer_of("pieces", pieces, styles.switched_off(styles.by_category("mmi", _RINGS, shape))),
        layer_of("rings", rings, styles.in_focus(styles.outlines("mmi", _RIMS, "label", on_rim=True))),
        Layer(
            "epicentre", centre, about, styles.by_category("kind", {"epicentre": ("Epicentre", "#d55e00", 0)}, "cross")
        ),
    ]
    write_layers(folder / "layers.gpkg", layers, notes)
    write_table(folder / "units.csv", data)
    write_table(folder / "pieces.csv", pieces)


def _draw(path: Path, result: Scenario, units: Units, options: ScenarioOptions) -> None:
    figure, (left, right) = charts.panels(2, width=6.2, height=7.6)
    radii, currency = result.rings["radius_km"].to_numpy(), units.portfolio.currency or ""
    reach = max(radii[0], 1) * 1.12
    sketch = Sketch(units.portfolio.places, Plane(options.lon, options.lat, "aeqd"), 2 * reach)
    loss = result.units["loss"].where(result.units["loss"] > 0).to_numpy()
    ratio = 100 * loss / np.where(units.model.value > 0, units.model.value, np.nan)
    for axes, values, text in ((left, ratio, "%"), (right, loss, currency or "Loss")):
        sketch.fill(axes, values, ratio_classes(values), f"{text}; grey has no loss")
        sketch.frame(axes, "Loss over value" if axes is left else "Loss")
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
        for numeral, radius in zip(NUMERALS, radii, strict=True):
            axes.add_patch(Circle((0, 0), radius, fill=False, ec=charts.COLOURS[1], lw=0.9))
            if radius > reach / 12:
                maps.name_at(axes, (-reach / 20, radius - reach / 11), numeral)
    figure.suptitle(f"Magnitude {result.magnitude:.3g}: a loss of {rounded(result.loss, currency)}", parse_math=False)
    maps.save(figure, path)
