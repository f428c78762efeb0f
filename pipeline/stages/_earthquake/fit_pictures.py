"""The pictures of `earthquake fit`."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ....geo._places import Places
from ....models.earthquake import OccurrenceFit
from ....models.earthquake._selection import Selection
from ...review import charts, maps
from ...review.choropleth import Sketch, legend
from ...review.classes import ratio_classes, signed_classes

_PER = 1e6  # From a km2 and a year to 10,000 km2 and a century.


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
