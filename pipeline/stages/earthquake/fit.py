"""`earthquake fit`: from the files to the model, its layers and its summary."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from perilmap.geo.base import Notes
from perilmap.geo.grids import write_geotiff
from perilmap.geo.places import Places, as_places
from perilmap.geo.tables import joined, typed
from perilmap.geo.vectors import Layer, write_layers
from perilmap.models.earthquake import OccurrenceFit, Selection, Zones, fit_magnitudes, fit_occurrence, select
from perilmap.pipeline.formats import write_record
from perilmap.pipeline.inputs import Catalogue, read_catalogue, side_table
from perilmap.pipeline.options import Outcome, Work
from perilmap.pipeline.results import (
    as_arrow,
    assumptions_headline,
    layer_of,
    plain,
    ratio_classes,
    signed_classes,
    write_table,
)
from perilmap.pipeline.review import Sketch, charts, legend, maps, styles

from . import fit as fit_pictures
from .laws import MODEL_FORMAT, read_zones
from .options import FitOptions

_STATUSES = {
    "used": ("Used", "#d55e00", 0.0),
    "dependent": ("Foreshock or aftershock", "#0072b2", 0.0),
    "outside_window": ("Outside the window", "#8c8c8c", 0.0),
    "outside_period": ("Outside the period", "#c8c8c8", 0.0),
}
_PER = 1e6  # From a km2 and a year to 10,000 km2 and a century.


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


def draw_map(path: Path, result: OccurrenceFit, events: Selection, raster: xr.DataArray) -> None:
    figure, (left, right) = charts.panels(2, width=6.5, height=6.6)
    selected, rates = result.source.selected, raster.to_numpy() * _PER
    scale = legend(
        left, ratio_classes(rates), f"Events of M {events.min_magnitude:g} or more per 10,000 km² and century"
    )
    half = float(raster.x[1] - raster.x[0]) / 2
    extent = [
        (float(axis[end]) + sign * half) / 1000 for axis in (raster.x, raster.y) for end, sign in ((0, -1), (-1, 1))
    ]
    left.imshow(rates, scale.cmap, scale.norm, origin="lower", extent=tuple(extent), interpolation="nearest")  # type: ignore[arg-type]
    left.scatter(events.xy[:, 0], events.xy[:, 1], s=np.clip(1500 / len(events.xy), 0.3, 8), c=charts.COLOURS[1], lw=0)
    cells = result.cells[~result.cells.is_empty]
    sketch = Sketch(Places.of_geometries(cells.geometry.to_numpy(), cells.crs), events.plane)
    raw = cells[f"raw_{selected}"].to_numpy()
    sketch.fill(right, raw, signed_classes(raw), "Events observed less expected")
    sketch.frame(left, f"Intensity ({selected}) and {len(events.xy):,} epicentres")
    sketch.frame(right, "Raw Voronoi residuals")
    maps.save(figure, path)


def draw_checks(path: Path, result: OccurrenceFit, events: Selection) -> None:
    figure, (bandwidth, size, time) = charts.panels(3, width=4.8, height=4.2)
    models, search = result.models, result.bandwidths
    if len(search):
        bandwidth.plot(search.bandwidth_km, search.leave_one_out_log_likelihood, color=maps.GREY)
    for colour, (name, model) in zip(charts.COLOURS, models.iloc[1:].iterrows(), strict=False):
        bandwidth.axvline(model.bandwidth_km, color=colour, label=f"{name}: {model.bandwidth_km:.3g} km")
    bandwidth.axhline(models.leave_one_out_log_likelihood.iloc[0], color=maps.INK, ls=":", label="homogeneous")
    charts.label(bandwidth, "Bandwidth", "km", "Leave-one-out log-likelihood", log_x=True)
    _magnitudes(size, result, events)
    years = result.years
    time.stairs(years.observed, [*years.index, years.index[-1] + 1], fill=True, color="#c8c8c8", label="observed")
    for colour, name in zip(charts.COLOURS, ("stationary", "kernel"), strict=False):
        time.plot(years.index + 0.5, years[name], color=colour, label=name)
    charts.label(time, "Time", "Year", "Events")
    maps.save(figure, path)


def _magnitudes(axes: Axes, result: OccurrenceFit, events: Selection) -> None:
    source, years = result.source, len(result.years)
    zone = source._zones.of(events.lon, events.lat)
    for colour, number in zip(charts.COLOURS, np.argsort(-np.bincount(zone))[: len(set(zone))], strict=False):
        law, (sizes, counts) = source._laws[number], np.unique(events.magnitude[zone == number], return_counts=True)
        axes.scatter(sizes, counts[::-1].cumsum()[::-1] / years, 10, colour)
        steps = np.arange(law.min_magnitude, law.max_magnitude + 1e-6, law.step or 0.02)
        text = f"{source._zones.names[number]}: b {law.b_value:.2f}"
        axes.plot(
            steps, np.maximum(law.share_from(steps), 1e-3 / law.events) * law.events / years, color=colour, label=text
        )
    charts.label(axes, "Gutenberg-Richter", "Magnitude", "Events a year of this size or more", log_y=True)
