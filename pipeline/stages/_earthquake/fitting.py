"""`earthquake fit`: from the files to the model, its layers and its summary."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....geo._io.attributes import joined, typed
from ....geo._io.geopackage import Layer, write_layers
from ....geo._io.geotiff import write_geotiff
from ....geo._notes import Notes
from ....geo._places import as_places
from ....models.earthquake import OccurrenceFit
from ....models.earthquake._fit import fit_occurrence
from ....models.earthquake._magnitude_zones import fit_magnitudes
from ....models.earthquake._selection import Selection, select
from ....models.earthquake._zones import Zones
from ..._catalogue import Catalogue, read_catalogue
from ..._results import as_arrow, assumptions_headline, layer_of, plain, write_table
from ..._side_tables import side_table
from ..._stage import Outcome, Work
from ..._stored import write_record
from ...review import styles
from ...review.classes import ratio_classes, signed_classes
from ..earthquake_fit import FitOptions
from . import fit_pictures
from .laws import MODEL_FORMAT, read_zones

_STATUSES = {
    "used": ("Used", "#d55e00", 0.0),
    "dependent": ("Foreshock or aftershock", "#0072b2", 0.0),
    "outside_window": ("Outside the window", "#8c8c8c", 0.0),
    "outside_period": ("Outside the period", "#c8c8c8", 0.0),
}


def prepare(options: FitOptions, notes: Notes) -> Work:
    period = (options.since, options.until)
    catalogue = read_catalogue(options, options, notes, min_magnitude=options.min_magnitude, years=period)
    window: object = options.bounds or None
    zones, assumed = None, Notes(catalogue.assumptions, notes.warnings)
    if options.window:
        with side_table(options.window, "--window", options, notes, options.window_layer) as side:
            window = side.places()
    if options.zones:
        with side_table(options.zones, "--zones", options, notes, options.zones_layer) as side:
            side.number("b_value", "b")
            side.number("max_magnitude", "maximum_magnitude", "mmax", "max_mag", "m_max")
            Zones.from_table(zones := read_zones(side, ["b_value", "max_magnitude"]))
    filters = options.model_dump(include={"buffer_km", "since", "until", "min_magnitude", "decluster"})
    events = select(catalogue.events, window, assumed, **filters)
    sizes = fit_magnitudes(events, zones, options.b_value, options.max_magnitude, options.magnitude_step, assumed)

    def work(folder: Path) -> Outcome:
        settings = options.model_dump(include={"bandwidth_km", "background", "time", "pixel_km", "seed"})
        result = fit_occurrence(events, sizes, assumed, **settings)
        write_record(folder / "model.json", MODEL_FORMAT, result.source.to_dict())
        for name, table in (("models", result.models), ("years", result.years), ("bandwidths", result.bandwidths)):
            write_table(folder / f"{name}.csv", table if len(table) else None)
        write_table(folder / "rejected.csv", catalogue.rejected)
        write_layers(folder / "layers.gpkg", _layers(result, events, catalogue, notes), notes)
        rasters = {name: result.intensity(name) for name in result.models.index}
        breaks = ratio_classes(rasters[result.source.selected].to_numpy(), 6).breaks
        for name, raster in rasters.items():
            style = styles.switched_off(styles.ramp_through(breaks, "a year per km²"), name != result.source.selected)
            write_geotiff(folder / f"intensity_{name}.tif", raster, style=style)
        fit_pictures.draw_map(folder / "map.png", result, events, rasters[result.source.selected])
        fit_pictures.draw_checks(folder / "checks.png", result, events)
        return Outcome(_summary(result, events, catalogue, options), _headlines(result, events))

    return work


def _layers(result: OccurrenceFit, events: Selection, catalogue: Catalogue, notes: Notes) -> list[Layer]:
    layers = []
    for name, frame in (("pixels", result.pixels), ("cells", result.cells)):
        kinds = [column for column in frame if column.startswith(("raw_", "pearson_", "deviance_"))]
        looks = {
            column: styles.classed(
                column, signed_classes(frame[column].to_numpy()), "polygon", "events" if "raw_" in column else None
            )
            for column in kinds
        }
        layers.append(layer_of(name, frame, styles.switched_off(looks[f"raw_{result.source.selected}"]), looks))
    outline = styles.in_focus(styles.outlines("name", {"window": ("Window", "#1a1a1a", 0.4)}, ""))
    named = as_arrow(pd.DataFrame({"name": ["window"], "area_km2": events.window.area}))
    layers.append(Layer("window", events.plane.places(np.array([events.window])), named, outline))
    shown = (result.status != "too_small").to_numpy()
    ours = {"source_row": catalogue.table.rows[shown], "status": result.status[shown].to_numpy(str)}
    data = joined(ours, typed(catalogue.table.keep(shown).data), "the events layer", notes)
    return [
        *layers,
        Layer("events", as_places(catalogue.events[shown]), data, styles.by_category("status", _STATUSES, "point")),
    ]


def _summary(result: OccurrenceFit, events: Selection, catalogue: Catalogue, options: FitOptions) -> dict[str, Any]:
    counts = result.status.value_counts().reindex(["too_small", *list(_STATUSES)[1:]], fill_value=0)
    summary = {
        "events": len(events.time),
        "distinct_epicentres": len(result.cells),
        "left_out": {**counts, "rejected": len(catalogue.rejected or []), "filtered_and_bad": catalogue.dropped},
        "since": events.since,
        "until": events.until,
        "min_magnitude": events.min_magnitude,
        "annual_rate": result.source.annual_rate,
        "window_km2": events.window.area,
        "selected": result.source.selected,
        "best_in_sample": result.models.log_likelihood.idxmax(),
        "best_leave_one_out": result.models.leave_one_out_log_likelihood.round(6).idxmax(),
        "models": result.models,
        "time": {"model": options.time, "bandwidth_years": result.time_bandwidth_years},
        "zones": result.zones,
        "assumptions": result.source.assumptions,
    }
    return dict(plain(summary))


def _headlines(result: OccurrenceFit, events: Selection) -> list[tuple[str, str]]:
    source, chosen = result.source, result.models.loc[result.source.selected]
    period = f"of magnitude {events.min_magnitude:g} or more in {events.since} to {events.until}"
    kernel = (
        "" if np.isnan(chosen.bandwidth_km) else f": {chosen.bandwidth_km:.4g} km, {chosen.background:.1%} background"
    )
    laws = result.zones[result.zones.events > 0].head(6)
    return [
        ("Events", f"{len(events.time):,} {period}: {source.annual_rate:.3g} a year"),
        ("Intensity", source.selected + kernel),
        *(
            (f"Zone {name}", f"b {law.b_value:.2f}, up to magnitude {law.max_magnitude:.3g}")
            for name, law in laws.iterrows()
        ),
        assumptions_headline(len(source.assumptions)),
    ]
