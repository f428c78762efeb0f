"""`earthquake fit`: a catalogue in; a model of where, how often and how large earthquakes are, and its checks, out."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import pandas as pd

from perilmap.geo.base import Notes
from perilmap.geo.places import WGS84, Places, as_places
from perilmap.geo.tables import joined, typed
from perilmap.models.earthquake import (
    OccurrenceFit,
    Selection,
    Zones,
    fit_magnitudes,
    fit_occurrence,
    select,
    separability,
    share_recorded,
)
from perilmap.pipeline.formats import EARTHQUAKE_MODEL
from perilmap.pipeline.inputs import Catalogue, read_catalogue, read_conversions, side_table
from perilmap.pipeline.options import as_flags
from perilmap.pipeline.results import (
    COLOURS,
    GREY,
    INK,
    Chart,
    Dots,
    Layer,
    Line,
    Look,
    Map,
    Picture,
    Raster,
    Result,
    Rule,
    Steps,
    assumptions_headline,
    ramp,
    ratio_classes,
    signed_classes,
)

from .laws import read_zones
from .options import FitOptions

_STATUSES = {
    "used": ("Used", "#d55e00", 0.0),
    "dependent": ("Foreshock or aftershock", "#0072b2", 0.0),
    "outside_window": ("Outside the window", "#8c8c8c", 0.0),
    "outside_period": ("Outside the period", "#c8c8c8", 0.0),
}
_REJECTED = 0.01
_PER = 1e6  # From a km2 and a year to 10,000 km2 and a century.


def read_events(options: FitOptions, notes: Notes, assumed: Notes) -> Catalogue:
    known, conversions = options.complete_since, None
    if options.conversions:
        with side_table(options.conversions, "--conversions", options, notes) as side:
            conversions = read_conversions(side, options.magnitude_type)
    period = (int(min(known.values())) if known else options.since, options.until)
    least = min(known, default=options.min_magnitude)
    catalogue = read_catalogue(options, options, notes, min_magnitude=least, years=period, conversions=conversions)
    assumed.remarks += catalogue.assumptions
    return catalogue


def read_window(options: FitOptions, notes: Notes) -> object:
    if options.window is None:
        return options.bounds or None
    with side_table(options.window, "--window", options, notes, options.window_layer) as side:
        return side.places()


def read_magnitude_zones(options: FitOptions, notes: Notes) -> Any:
    if options.zones is None:
        return None
    with side_table(options.zones, "--zones", options, notes, options.zones_layer) as side:
        side.number("b_value", "b")
        side.number("max_magnitude", "maximum_magnitude", "mmax", "max_mag", "m_max")
        Zones.from_table(zones := read_zones(side, ["b_value", "max_magnitude"]))
    return zones


def select_events(catalogue: Catalogue, window: object, options: FitOptions, assumed: Notes) -> Selection:
    filters = options.model_dump(include={"buffer_km", "since", "until", "min_magnitude", "decluster"})
    return select(catalogue.events, window, assumed, **filters, completeness=options.complete_since)


def fit_sizes(events: Selection, zones: Any, options: FitOptions, assumed: Notes) -> Any:
    return fit_magnitudes(events, zones, options.b_value, options.max_magnitude, options.magnitude_step, assumed)


def earthquake_fit(
    catalogue: Annotated[Catalogue, read_events],
    window: Annotated[object, read_window],
    zones: Annotated[Any, read_magnitude_zones],
    events: Annotated[Selection, select_events],
    sizes: Annotated[Any, fit_sizes],
    options: FitOptions,
    notes: Notes,
    assumed: Notes,
) -> Result:
    settings = options.model_dump(include={"bandwidth_km", "background", "time", "pixel_km", "seed"})
    fit = fit_occurrence(events, sizes, assumed, **settings)
    model = replace(fit.source, assumptions=tuple(map(as_flags, fit.source.assumptions)))
    layers, rasters = _layers(fit, events, catalogue, notes), _rasters(fit)
    tables = {"models": fit.models, "years": fit.years, "bandwidths": fit.bandwidths}
    tested = separability(events.xy, events.time, options.seed)
    if tested and tested["p_value"] < _REJECTED:
        notes.warn(
            f"Where the events happened changes over time (p = {tested['p_value']:.2g}), and the model takes it not to."
            " Aftershocks do that, and so does a record that starts later in some parts: see --decluster and --since."
        )
    rivals = _deviance_maps(fit, layers["cells"], notes) if options.deviance_map else []
    return Result(
        _summary(fit, events, catalogue, options) | {"separability": tested},
        _headlines(fit, events),
        layers=layers,
        grids=rasters,
        tables={name: table for name, table in tables.items() if len(table)} | {"rejected": catalogue.rejected},
        pictures={
            "map": _map(fit, events, rasters[f"intensity_{model.selected}"], layers["cells"], rivals),
            "checks": Picture(_bandwidth_chart(fit), _magnitude_chart(fit, events), _time_chart(fit)),
        },
        assumptions=model.assumptions,
        stored=(EARTHQUAKE_MODEL, model),
    )


def _layers(fit: OccurrenceFit, events: Selection, catalogue: Catalogue, notes: Notes) -> dict[str, Layer]:
    outline = Look("name", {"window": ("Window", INK, 0.4)}, mark="outline", focus=True)
    window = {"name": ["window"], "area_km2": [events.window.area]}
    shown = (fit.status != "too_small").to_numpy()
    ours = {"source_row": catalogue.table.rows[shown], "status": fit.status[shown].to_numpy(str)}
    if catalogue.converted:
        ours["moment_magnitude"] = catalogue.events["magnitude"].to_numpy()[shown]
    data = joined(ours, typed(catalogue.table.keep(shown).data), "the events layer", notes)
    return {
        "pixels": _residuals(fit.pixels, fit.source.selected),
        "cells": _residuals(fit.cells, fit.source.selected),
        "window": Layer(events.plane.places(np.array([events.window])), window, outline),
        "events": Layer(as_places(catalogue.events[shown]), data, Look("status", _STATUSES)),
    }


def _residuals(frame: pd.DataFrame, selected: str) -> Layer:
    """With a look for each residual. It starts unticked, in the raw ones of the selected model."""
    looks = {
        name: Look(name, signed_classes(frame[name].to_numpy()), unit="events" if "raw_" in name else None)
        for name in frame.columns
        if name.startswith(("raw_", "pearson_", "deviance_"))
    }
    return Layer.of(frame, replace(looks.pop(f"raw_{selected}"), shown=False), *looks.values())


def _rasters(fit: OccurrenceFit) -> dict[str, Raster]:
    """All in the classes of the selected intensity, so that they can be compared."""
    found, selected = {name: fit.intensity(name) for name in fit.models.index}, fit.source.selected
    classes = ramp(ratio_classes(found[selected].to_numpy(), 6).breaks)
    return {
        f"intensity_{name}": Raster(
            grid, Look(str(grid.name), classes, unit="a year per km²", mark="ramp", shown=name == selected)
        )
        for name, grid in found.items()
    }


def _summary(fit: OccurrenceFit, events: Selection, catalogue: Catalogue, options: FitOptions) -> dict[str, Any]:
    counts = fit.status.value_counts().reindex(["too_small", *list(_STATUSES)[1:]], fill_value=0)
    return {
        "events": len(events.time),
        "distinct_epicentres": len(fit.cells),
        "left_out": {
            **counts,
            "rejected": len(catalogue.rejected or []),
            "filtered_and_bad": catalogue.dropped,
            "other_types": catalogue.other_types,
        },
        "since": events.since,
        "until": events.until,
        "min_magnitude": events.min_magnitude,
        **({"completeness": options.complete_since} if options.completeness else {}),
        **({"converted": catalogue.converted} if options.conversions else {}),
        "annual_rate": fit.source.annual_rate,
        "window_km2": events.window.area,
        "selected": fit.source.selected,
        "best_in_sample": fit.models.log_likelihood.idxmax(),
        "best_leave_one_out": fit.models.leave_one_out_log_likelihood.round(6).idxmax(),
        "models": fit.models,
        "time": {"model": options.time, "bandwidth_years": fit.time_bandwidth_years},
        "zones": fit.zones,
    }


def _headlines(fit: OccurrenceFit, events: Selection) -> list[tuple[str, str]]:
    source, chosen = fit.source, fit.models.loc[fit.source.selected]
    period = f"of magnitude {events.min_magnitude:g} or more in {events.since} to {events.until}"
    kernel = (
        "" if np.isnan(chosen.bandwidth_km) else f": {chosen.bandwidth_km:.4g} km, {chosen.background:.1%} background"
    )
    laws = fit.zones[fit.zones.events > 0].head(6)
    return [
        ("Events", f"{len(events.time):,} {period}: {source.annual_rate:.3g} a year"),
        ("Intensity", source.selected + kernel),
        *(
            (f"Zone {name}", f"b {law.b_value:.2f}, up to magnitude {law.max_magnitude:.3g}")
            for name, law in laws.iterrows()
        ),
        assumptions_headline(len(source.assumptions)),
    ]


def _map(fit: OccurrenceFit, events: Selection, intensity: Raster, cells: Layer, more: list[Map]) -> Picture:
    """The intensity is in steps and in larger units: its ramp is made to lie over a base map, and hides the window."""
    rates, count = intensity.bands[intensity.look.column] * _PER, len(events.time)
    label = f"Events of M {events.min_magnitude:g} or more"
    look = Look(
        intensity.look.column,
        ratio_classes(rates.to_numpy())._replace(gaps=False, zero_apart=False),
        unit="per 10,000 km² and century",
        label=label,
    )
    dot = {"used": ("", COLOURS[1], float(np.clip(16 / count**0.5, 0.2, 1.1)))}
    epicentres = Layer(Places(events.lon, events.lat, WGS84), {"status": ["used"] * count}, Look("status", dot))
    return Picture(
        Map(f"Intensity ({fit.source.selected}) and {count:,} epicentres", [Raster(rates, look), epicentres]),
        Map("Raw Voronoi residuals: events observed less expected", [cells]),
        *more,
    )


def _deviance_maps(fit: OccurrenceFit, cells: Layer, notes: Notes) -> list[Map]:
    """In sample, as the thesis's Figure 3.6 is, and left out one by one."""
    scores = fit.models.leave_one_out_log_likelihood.fillna(-np.inf).drop(selected := fit.source.selected)
    if scores.empty:
        notes.warn("There is only one model, so there are no deviance residuals for --deviance-map.")
        return []
    second, first = (name for name in fit.models.index if name in (selected, scores.idxmax()))
    return [
        Map(f"Deviance {how}: above zero, {first} beats {second}", [cells.by(f"{kind}_{first}_vs_{second}")])
        for kind, how in (("deviance", "in sample"), ("deviance_loo", "left out"))
    ]


def _bandwidth_chart(fit: OccurrenceFit) -> Chart:
    models, search = fit.models, fit.bandwidths
    curve = [Line(search.bandwidth_km, search.leave_one_out_log_likelihood, colour=GREY)] if len(search) else []
    chosen = [
        Rule(x=km, label=f"{name}: {km:.3g} km", colour=colour)
        for colour, (name, km) in zip(COLOURS, models.bandwidth_km.iloc[1:].items(), strict=False)
    ]
    even = Rule(y=models.leave_one_out_log_likelihood.iloc[0], label="homogeneous", colour=INK, dashed=True)
    return Chart("Bandwidth", "km", "Leave-one-out log-likelihood", [*curve, *chosen, even], log_x=True)


def _magnitude_chart(fit: OccurrenceFit, events: Selection) -> Chart:
    source, marks = fit.source, list[Dots | Line]()
    zone = source._zones.of(events.lon, events.lat)
    for colour, number in zip(COLOURS, np.argsort(-np.bincount(zone))[: len(set(zone))], strict=False):
        law, (sizes, counts) = source._laws[number], np.unique(events.magnitude[zone == number], return_counts=True)
        steps = np.arange(law.min_magnitude, law.max_magnitude + 1e-6, law.step or 0.02)
        rates = np.maximum(law.share_from(steps), 1e-3 / law.events) * law.events / share_recorded(law, events).sum()
        seen = counts / (events.until + 1 - events.completeness.start_for(sizes))
        marks.append(Dots(sizes, seen[::-1].cumsum()[::-1], colour=colour))
        marks.append(Line(steps, rates, f"{source._zones.names[number]}: b {law.b_value:.2f}", colour))
    return Chart("Gutenberg-Richter", "Magnitude", "Events a year of this size or more", marks, log_y=True)


def _time_chart(fit: OccurrenceFit) -> Chart:
    years = fit.years
    observed = Steps([*years.index, years.index[-1] + 1], years.observed, "observed", "#c8c8c8", filled=True)
    fitted = [Line(years.index + 0.5, years[name], name, COLOURS[i]) for i, name in enumerate(("stationary", "kernel"))]
    return Chart("Time", "Year", "Events", [observed, *fitted])
