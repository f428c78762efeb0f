"""From a catalogue to a source model, with the evidence for it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from affine import Affine

from perilmap.geo import grids
from perilmap.geo.base import Floats, InputError, Notes, counted, library, progress
from perilmap.geo.rings import kernel_image
from perilmap.models.base import one_of, within

from .intensity import Intensity, Pattern, Smoothing, choose_bandwidths
from .magnitudes import MagnitudeLaw, fit_magnitudes, share_recorded
from .residuals import adequacy, residuals
from .selection import Selection, select
from .source import SourceModel
from .timing import kernel_rates, silverman
from .zones import Zones

features = library("rasterio.features")  # Simulations need none of the raster libraries.

if TYPE_CHECKING:
    import xarray as xr

_FEWEST_SITES, _HELD_OUT, _REJECTED = 3, 0.2, 0.005


@dataclass(frozen=True)
class OccurrenceFit:
    """`models` compares the intensities, and `cells` and `pixels` hold their residuals.

    `status` says of each row of the catalogue whether it was used, or why not. `zones` has the magnitude laws,
    `years` the observed and fitted counts, and `bandwidths` the two rules' criteria.
    """

    source: SourceModel
    models: pd.DataFrame
    cells: gpd.GeoDataFrame
    pixels: gpd.GeoDataFrame
    status: pd.Series
    zones: pd.DataFrame
    years: pd.DataFrame
    time_bandwidth_years: float
    bandwidths: pd.DataFrame
    warnings: tuple[str, ...]

    def intensity(self, name: str | None = None) -> "xr.DataArray":
        """Events per km2 and year on the equal-area plane, by default of the selected model. NaN is outside."""
        return _intensity_grid(self.source.using(name or self.source.selected))


def fit(
    catalogue: Any,
    window: Any = None,
    *,
    buffer_km: float = 0,
    since: int | None = None,
    until: int | None = None,
    min_magnitude: float | None = None,
    decluster: bool = False,
    bandwidth_km: float | None = None,
    background: float | None = None,
    time: Literal["stationary", "kernel"] = "stationary",
    zones: pd.DataFrame | None = None,
    b_value: float | None = None,
    max_magnitude: float | None = None,
    magnitude_step: float | None = None,
    pixel_km: float | None = None,
    seed: int = 0,
    completeness: Mapping[float, float] | None = None,
) -> OccurrenceFit:
    """Fit occurrence and magnitudes. The keywords are the options of `earthquake fit`.

    `catalogue` is a GeoDataFrame of epicentres with `time` (dates, or years such as 1989.8), `magnitude` and
    perhaps `depth` in km. `window` is polygons, or (west, south, east, north). `completeness` has the year
    from which each magnitude is complete, such as {5: 1960, 6: 1900}.
    """
    notes = Notes()
    events = select(
        catalogue,
        window,
        notes,
        buffer_km=buffer_km,
        since=since,
        until=until,
        min_magnitude=min_magnitude,
        decluster=decluster,
        completeness=completeness,
    )
    sizes = fit_magnitudes(events, zones, b_value, max_magnitude, magnitude_step, notes)
    return fit_occurrence(
        events, sizes, notes, bandwidth_km=bandwidth_km, background=background, time=time, pixel_km=pixel_km, seed=seed
    )


def fit_occurrence(
    events: Selection,
    sizes: tuple[Zones, tuple[MagnitudeLaw, ...]],
    notes: Notes,
    *,
    bandwidth_km: float | None,
    background: float | None,
    time: str,
    pixel_km: float | None,
    seed: int,
) -> OccurrenceFit:
    one_of("`time`", time, ("stationary", "kernel"))
    within("`background`", background or 0, 0, 1)
    areas, laws = sizes
    recorded, weights = _recorded(events, areas, laws)
    if weights is not None and time == "kernel":
        raise InputError(
            "`time` kernel would take the growth of the record for that of the rate. Remove it, or `completeness`."
        )
    pattern = Pattern(events.xy, events.window)
    smoothings, search = _smoothings(pattern, bandwidth_km, background, notes)
    intensities = {name: Intensity(pattern, smoothing) for name, smoothing in smoothings.items()}
    cells, pixels = residuals(pattern, intensities, pixel_km)
    progress("Testing the models")
    scores = {name: _score(model, events, recorded, seed) for name, model in intensities.items()}
    models = pd.DataFrame.from_dict(scores, orient="index", dtype=float).rename_axis("model")
    models.insert(2, "expected_events", [cells[f"expected_{name}"].sum() for name in intensities])
    selected = "given" if bandwidth_km is not None else models.leave_one_out_log_likelihood.round(6).idxmax()
    _doubt_completeness(models.loc[selected], notes)

    period = np.arange(events.since, events.until + 1)
    observed = np.bincount(np.floor(events.time).astype(int) - events.since, minlength=len(period))
    rates = {"stationary": observed.mean(), "kernel": kernel_rates(events.time, events.since, events.until)}
    notes.remark(f"The future is like {events.since} to {events.until}, and has no event outside the window.")
    annual = np.atleast_1d(rates[time])
    if weights is not None:
        annual, rates["stationary"] = weights.sum(keepdims=True), recorded
        notes.remark("Rates and b allow for each magnitude's own period, by Weichert's method (`completeness`).")
    parts = (events.plane, events.window, events.xy, events.depth_km, smoothings, annual)
    source = SourceModel(selected, tuple(notes.remarks), *parts, areas, laws, weights)
    cells.insert(0, "lat", events.plane.lon_lat(pattern.sites)[1].round(6))
    cells.insert(0, "lon", events.plane.lon_lat(pattern.sites)[0].round(6))
    in_order = cells.iloc[pd.unique(pattern.site_of)].reset_index(drop=True)
    return OccurrenceFit(
        source,
        models,
        _located(in_order, events),
        _located(pixels, events),
        events.status,
        pd.DataFrame(map(asdict, laws), pd.Index(areas.names, name="zone")),
        pd.DataFrame({"observed": observed, **rates}, pd.Index(period, name="year")),
        silverman(events.time),
        search,
        tuple(notes.warnings),
    )


def _recorded(events: Selection, zones: Zones, laws: tuple[MagnitudeLaw, ...]) -> tuple[Floats, Floats | None]:
    """The events expected in the catalogue each year; and, if that varies, the annual rate that each stands for."""
    shares, zone = np.array([share_recorded(law, events) for law in laws]), zones.of(events.lon, events.lat)
    weights = 1 / shares.sum(axis=1)[zone]
    return np.bincount(zone, weights, len(laws)) @ shares, weights if np.ptp(events.completeness.since) else None


def _located(table: pd.DataFrame, events: Selection) -> gpd.GeoDataFrame:
    shapes = events.plane.places(table["geometry"].to_numpy()).geometries()
    return gpd.GeoDataFrame(table.drop(columns="geometry"), geometry=shapes, crs=events.plane.crs)


def _smoothings(
    pattern: Pattern, bandwidth_km: float | None, background: float | None, notes: Notes
) -> tuple[dict[str, Smoothing], pd.DataFrame]:
    chosen, search = dict[str, float](), pd.DataFrame()
    if len(pattern.sites) >= _FEWEST_SITES:
        chosen, search = choose_bandwidths(pattern, background)
        if chosen["likelihood"] == search.bandwidth_km[0] and bandwidth_km is None:
            notes.warn("The bandwidth is the narrowest that was tried. Try `decluster`, or give `bandwidth_km`.")
    else:
        notes.warn(f"{counted(len(pattern.sites), 'epicentre')} cannot choose a bandwidth. Lower `min_magnitude`.")
    if bandwidth_km is not None:
        within("`bandwidth_km`", bandwidth_km, float(f"{pattern.window.envelope.length / 1e5:.1g}"), 20_000)
        chosen["given"] = float(bandwidth_km)
        background = (background or 0.0) if search.empty else background
    fitted = {name: pattern.smoothed(bandwidth, background)[0] for name, bandwidth in chosen.items()}
    return {"homogeneous": Smoothing(), **fitted}, search


def _score(model: Intensity, events: Selection, recorded: Floats, seed: int) -> dict[str, float | None]:
    """In sample, left out one by one, and for the last fifth of the period from the rest."""
    pattern, rng = model.pattern, np.random.default_rng(seed)
    fitted = model.at(pattern.sites)
    score = asdict(model.smoothing) | {
        "log_likelihood": pattern.log_likelihood(fitted),
        "leave_one_out_log_likelihood": pattern.log_likelihood(model.at_sites_left_out),
        **adequacy(model, fitted[pattern.site_of], pattern.events, rng),
    }
    late = events.time >= events.until + 1 - _HELD_OUT * (events.until + 1 - events.since)
    share = _HELD_OUT
    if np.ptp(recorded):
        share = (
            recorded @ np.clip(np.arange(len(recorded)) + 1 - (1 - _HELD_OUT) * len(recorded), 0, 1) / recorded.sum()
        )
    expected = float((~late).sum()) * share / (1 - share)
    tests = {"n_test": 1.0}  # With no early event, any late one is a surprise.
    if expected:
        early = Intensity(Pattern(events.xy[~late], events.window), model.smoothing)
        tests = adequacy(early, early.at(events.xy[late]), expected, rng)
    held_out = {"events": float(late.sum()), "expected_events": expected, **tests}
    return score | {f"held_out_{name}": value for name, value in held_out.items()}


def _doubt_completeness(score: pd.Series, notes: Notes) -> None:
    if not _REJECTED < score.held_out_n_test < 1 - _REJECTED:
        notes.warn(
            f"The last fifth of the period has {counted(int(score.held_out_events), 'event')} where the rest predicts"
            f" {score.held_out_expected_events:,.1f}, so the N-test rejects a steady rate. The catalogue may be"
            " incomplete or clustered: see `since`, `until`, `min_magnitude` and `decluster`."
        )


def _intensity_grid(source: SourceModel) -> "xr.DataArray":
    """Pixels are an eighth of the bandwidth, but from 500 to 1,500 across."""
    model = Intensity(source._pattern, source._smoothings[source.selected])
    low, high = shapely.bounds(source._window).reshape(2, 2)
    across = (high - low).max()
    size = float(f"{np.clip((model.smoothing.bandwidth_km or across) / 8, across / 1500, across / 500):.2g}")
    low = np.floor(low / size) * size - size
    columns, rows = (np.ceil((high - low) / size).astype(int) + 1).tolist()
    values = np.full((rows, columns), model.floor)
    if kernels := model.kernels:
        sites = (kernels.sites - low) / size
        values += kernel_image(sites, kernels.weights, kernels.bandwidth / size, rows, columns) / size**2
    in_pixels = shapely.transform(source._window, lambda points: (points - low) / size)
    values[features.geometry_mask([in_pixels], values.shape, Affine.identity())] = np.nan
    x, y = ((start + (np.arange(count) + 0.5) * size) * 1000 for start, count in zip(low, (columns, rows), strict=True))
    rates = (values * source.annual_rate / len(source._epicentres)).astype(np.float32)
    return grids.located(
        rates, x, y, source._plane.crs, f"{source.selected} intensity", units="events per km2 and year"
    )
