"""`wildfire simulate`: a book, an ignition map and a fire record in; burn probability and an event loss table out."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pyproj import Geod
from scipy.special import chdtrc

from perilmap.geo.base import Bools, Floats, InputError, Ints, Notes, counted, quoted
from perilmap.geo.grids import Grid, cell_of, flat, located
from perilmap.geo.places import WGS84, Places, metres_per_unit, transform
from perilmap.geo.tables import as_text, joined
from perilmap.models.base import RankedYears
from perilmap.models.terms import BASES, Book, spread
from perilmap.models.wildfire import Burning, Landscape
from perilmap.pipeline.inputs import (
    Portfolio,
    Sites,
    about,
    doubt_capping,
    open_grid,
    open_table,
    portfolio_of,
    read_book,
    sums_with_contents,
)
from perilmap.pipeline.results import (
    COLOURS,
    GREY,
    INK,
    Bubbles,
    Chart,
    Layer,
    Line,
    Look,
    Map,
    Picture,
    Raster,
    Result,
    a_year,
    chance_classes,
    currency_column,
    ratio_classes,
    rounded,
    table_name,
)

from .fires import read_fires
from .maps import band_name
from .options import FeatureOptions, WildfireSimulateOptions
from .price import checked_chances, open_probability

_ASSUMES = (
    "The fires are statistical. Each has a size from the record, and burns the nearest connected burnable land. There"
    " is no wind, slope, fuel, ember or firefighting.",
    "Fires are independent, so there are no bad seasons, and none is larger than the record's largest.",
    "Fires stay on the map, and none comes in from beyond it.",
)
_MOST_CELLS, _FEWEST_FIRES, _COARSE_M = 50_000_000, 30, 2500
_NAMES = dict(zip(BASES, ("ground-up", "insured", "net"), strict=True))


@dataclass(frozen=True)
class Region:
    grid: Grid
    land: Landscape

    def cells(self, places: Places) -> Ints:
        """Counted along the rows from the north-west, or -1 off the map or on its nodata."""
        grid = self.grid
        x, y = transform(places.x, places.y, places.crs, grid.crs)
        x = (x - grid.x_edges[0]) % 360 + grid.x_edges[0] if grid.crs.is_geographic else x
        column, from_south = cell_of(grid.x_edges, x), cell_of(grid.y_edges, y)
        cell = (len(grid.y_edges) - 2 - from_south) * (len(grid.x_edges) - 1) + column
        cell = np.where((column < 0) | (from_south < 0), -1, cell)
        known = np.isfinite(self.land.probability) | self.land.burnable
        return np.asarray(np.where(known.ravel()[cell], cell, -1))

    @property
    def centres(self) -> tuple[Floats, Floats]:
        x, y = self.grid.x_edges, self.grid.y_edges[::-1]
        return (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2


@dataclass(frozen=True)
class Record:
    """The sizes to draw from, and the figures of those fires that started on the map."""

    sizes_ha: Floats
    summary: dict[str, Any]


def read_region(options: WildfireSimulateOptions, assumed: Notes, notes: Notes) -> Region:
    grid, name = open_probability(options.probability, notes, options.probability_nodata)
    with about("--probability", options.probability):
        if grid.values.size > _MOST_CELLS:
            raise InputError(f"it has {grid.values.size:,} cells; the limit is {_MOST_CELLS:,}. Clip it to the region.")
        step = grid.transform
    if (held := str(grid.values.name)).startswith("probability of") and held != band_name("large"):
        notes.warn(f"{name} holds {quoted(held)}. Set --large-ha to the least size of the fires that it counts.")
    probability, y = checked_chances(grid.values.to_numpy()), grid.y_edges[::-1]
    width_m, height_m = (np.full(len(y) - 1, abs(side)) for side in (step.a, step.e))
    if grid.crs.is_geographic:
        geod, zero, middle = Geod(ellps="WGS84"), np.zeros(len(y) - 1), (y[1:] + y[:-1]) / 2
        width_m = geod.inv(zero, middle, width_m, middle)[2]
        height_m = geod.inv(zero, y[1:].clip(-90, 90), zero, y[:-1].clip(-90, 90))[2]
    else:
        width_m, height_m = _on_the_ground(grid)
    if height_m.max() > _COARSE_M:
        notes.warn(
            f"{name} has cells of {height_m.max() / 1e3:.0f} km, too coarse for most fires. Use `wildfire downscale`."
        )
    region = Region(grid, Landscape(probability, probability > 0, width_m, height_m))
    if options.burnable is None:
        assumed.remark("Land can burn wherever the map's probability is above zero (--burnable).")
        return region
    with about("--burnable", options.burnable):
        mask = flat(open_grid(options.burnable, notes, nodata=options.burnable_nodata), "Save one band alone.")
        east, north = (axis.ravel() for axis in np.meshgrid(*region.centres))
        burnable = mask.sample(east, north, crs=grid.crs).values.reshape(probability.shape) > 0
    return Region(grid, Landscape(probability, burnable, width_m, height_m))


def _on_the_ground(grid: Grid) -> tuple[Floats, Floats]:
    """Each row's cell sides, down the middle of a projected map, whose own metres may be far from true."""
    geod, y, side = Geod(ellps="WGS84"), grid.y_edges[::-1], grid.transform.a
    x, middle = np.full(len(y) - 1, grid.x_edges.mean()), (y[1:] + y[:-1]) / 2
    ends = [
        transform(east, north, grid.crs, WGS84)
        for east, north in ((x, middle), (x + side, middle), (x, y[1:]), (x, y[:-1]))
    ]
    width_m, height_m = geod.inv(*ends[0], *ends[1])[2], geod.inv(*ends[2], *ends[3])[2]
    return np.nan_to_num(width_m, nan=side * metres_per_unit(grid.crs)), np.asarray(height_m)


def read_record(region: Region, options: WildfireSimulateOptions, assumed: Notes, notes: Notes) -> Record:
    given = options.model_dump(include={"size", "size_unit", "since", "until", "large_ha", "encoding", "decimal"})
    reading: dict[str, Any] = {
        "input": options.fires,
        "crs": options.fires_crs,
        "layer": options.fires_layer,
        "cause": "none",
    }
    try:
        with about("--fires", options.fires, has_layer=True):
            fires = read_fires(FeatureOptions.model_construct(**given, **reading), notes)
            if fires is None or fires.hectares is None:
                raise InputError("it has no column of sizes. Name it with --size, and its unit with --size-unit.")
            if not (large := fires.kinds["large"]).any():
                raise InputError(
                    f"it has no fire of {options.large_ha:g} ha or more. Check --large-ha and --size-unit."
                )
    except InputError as error:
        text = str(error).split(" That option is for")[0].replace("--crs", "--fires-crs")
        raise InputError(text.split(", or pass --skip-invalid")[0]) from None
    local, years = large & (region.cells(Places(fires.lon, fires.lat, WGS84)) >= 0), fires.until - fires.since + 1
    used = local if local.sum() >= _FEWEST_FIRES else large
    where = "that started on the map" if used is local else "in the whole record"
    assumed.remark(
        f"Sizes are those of the {counted(int(used.sum()), 'fire')} of {options.large_ha:g} ha or more {where}."
    )
    if used.sum() < _FEWEST_FIRES or used is not local:
        notes.warn(f"Only {counted(int(local.sum()), 'large fire')} started on the map, so sizes are those {where}.")
    counts = np.bincount(fires.year[local] - fires.since, minlength=years)
    if local.any() and years > 1 and chdtrc(years - 1, years * counts.var() / counts.mean()) < 0.001:
        notes.warn(
            f"The record has bad seasons, with up to {counts.max()} large fires against a mean of {counts.mean():.3g}."
            " Simulated fires are independent, so a year's total is understated in the tail."
        )
    summary = {"since": fires.since, "until": fires.until, "fires_per_year": local.sum() / years}
    summary |= {"burned_ha_per_year": fires.hectares[local].sum() / years, "largest_ha": fires.hectares[used].max()}
    return Record(fires.hectares[used], summary)


def read_burning(region: Region, record: Record, options: WildfireSimulateOptions, notes: Notes) -> Burning:
    burning, seen = Burning(region.land, record.sizes_ha, options.years), record.summary["fires_per_year"]
    if seen and not 2 / 3 < burning.rate / seen < 1.5:
        notes.warn(
            f"The map starts {burning.rate:.3g} fires a year, and the record has {seen:.3g} there. Check that both are"
            " of the same years and sizes (--since, --until, --large-ha)."
        )
    return burning


def read_risks(options: WildfireSimulateOptions, notes: Notes) -> Portfolio:
    table = open_table(options, notes)
    return portfolio_of(table, options, lambda screen: sums_with_contents(screen, options, options.contents))


def read_terms(portfolio: Portfolio, options: WildfireSimulateOptions, notes: Notes) -> Book:
    return read_book(portfolio, options, notes, peril="BBF", contents=options.contents, over_years=True)


def read_cells(portfolio: Portfolio, region: Region) -> Ints:
    if ((cells := region.cells(Sites.of(portfolio.places).points)) < 0).all():
        raise InputError("Nothing in INPUT lies on the map of --probability. Check its --crs, and the map's region.")
    return cells


def wildfire_simulate(
    region: Annotated[Region, read_region],
    record: Annotated[Record, read_record],
    burning: Annotated[Burning, read_burning],
    portfolio: Annotated[Portfolio, read_risks],
    book: Annotated[Book, read_terms],
    cells: Annotated[Ints, read_cells],
    options: WildfireSimulateOptions,
    notes: Notes,
    assumed: Notes,
) -> Result:
    years, currency, value = options.years, portfolio.currency, portfolio.sum_insured
    events, by_risk, by_year = _simulated(region, burning, book, cells, options)
    count, drawn_ha, burned_ha = by_year.sum(axis=0)
    doubt_capping(book, notes)
    assumed.remark(f"A risk on burned land is destroyed with a chance of {options.damage_ratio:.0%} (--damage-ratio).")
    safe = {"outside": cells < 0, "unburnable": (cells >= 0) & ~region.land.burnable.ravel()[cells]}
    for rows, where in zip(safe.values(), ("Off the map or on its nodata", "On land that cannot burn"), strict=True):
        if rows.any():
            these = f"{counted(int(rows.sum()), 'risk')} worth {rounded(value[rows].sum(), currency)}"
            notes.warn(f"{where}, and so given no loss: {these} (first: row {portfolio.table.rows[rows][0]}).")
    if burned_ha < 0.95 * drawn_ha:
        notes.warn(
            f"Fires ran out of connected burnable land at {burned_ha / drawn_ha:.0%} of their sizes. See --burnable."
        )
    if len(events) < 100:
        notes.warn(f"Only {counted(len(events), 'fire')} reached a risk, so the losses are rough. Raise --years.")
    annual = pd.DataFrame(
        {"fires": by_year[:, 0].astype(int), "burned_ha": by_year[:, 2]}, pd.RangeIndex(1, years + 1, name="year")
    )
    annual = annual.join(events.groupby("year")[list(BASES)].sum()).fillna(0.0)
    ranked = {basis: RankedYears(annual[basis].to_numpy(), years) for basis in BASES}
    chance = np.where(np.isfinite(region.land.probability) | region.land.burnable, burning.years_burned / years, np.nan)
    summary = {
        "aal": ranked["ground_up"].mean()[0],
        "aal_se": ranked["ground_up"].mean()[1],
        "burned_ha_per_year": burned_ha / years,
        "fires_per_year": count / years,
        "damaging_fires": len(events),
        **options.model_dump(include={"years", "seed"}),
        "currency": currency,
        "risks": len(value),
        "total_value": value.sum(),
        "bases": {basis: one.mean()[0] for basis, one in ranked.items()},
        "annual_1_in_200": {"gross": ranked["insured"].solvency(), "net": ranked["net"].solvency()},
        "record": record.summary,
        **{name: {"risks": rows.sum(), "value": value[rows].sum()} for name, rows in safe.items()},
        **portfolio.left_out,
    }
    look = Look("burn probability", chance_classes(chance[np.isfinite(chance)]), unit="per year")
    raster = Raster(
        located(chance.astype(np.float32), *region.centres, region.grid.crs, look.column, units=look.unit), look
    )
    risks = _risk_layer(
        portfolio, np.where(cells < 0, np.nan, chance.ravel()[cells]), by_risk / years, safe["outside"], notes
    )
    return Result(
        summary,
        _headlines(summary, ranked),
        layers={"risks": risks},
        grids={"burn_probability": raster},
        tables={
            "elt": events.assign(**currency_column(currency, len(events))),
            table_name("years", years): annual,
            "rejected": portfolio.rejected,
        },
        pictures={"map": _picture(raster, risks, ranked, currency)},
        assumptions=[*_ASSUMES, *assumed.remarks],
        main="elt",
        key_figures={
            "Net wildfire loss, 1-in-200 year": "annual_1_in_200/net/value",
            "Average annual wildfire loss": "aal",
        },
    )


def _simulated(
    region: Region, burning: Burning, book: Book, cells: Ints, options: WildfireSimulateOptions
) -> tuple[pd.DataFrame, Floats, Floats]:
    """The fires that cause a loss, each risk's sums, and each year's fires with their drawn and burned areas."""
    order = np.argsort(cells, kind="stable")[(cells < 0).sum() :]
    occupied, starts = np.unique(cells[order], return_index=True)
    watched, starts = np.zeros(region.land.burnable.size, bool), np.append(starts, len(order))
    watched[occupied] = True
    (x, y), rng = region.centres, np.random.default_rng([options.seed, 0, 1])
    parts, by_risk, by_year, count = [], np.zeros((len(cells), 3)), np.zeros((options.years, 3)), 0
    for fires in burning.fires(watched, options.seed):
        slot, totals = np.searchsorted(occupied, fires.cell), np.zeros((len(fires.year), 3))
        reached = np.cumsum(np.diff(starts)[slot]) >> 20  # About a million risks at a time, in whole fires.
        cuts = np.unique(np.searchsorted(fires.fire, fires.fire[np.diff(reached, prepend=-1) > 0])).tolist()
        for some in map(slice, cuts, [*cuts[1:], len(slot)]):
            row, position = spread(starts, slot[some])
            lost = rng.random(len(row)) < fires.share[some][row] * options.damage_ratio
            fire, risk = fires.fire[some][row[lost]], order[position[lost]]
            losses = book.settle(fire, risk, book.values[risk]).losses
            np.add.at(totals, fire, losses)
            np.add.at(by_risk, risk, losses)
        hit = np.flatnonzero(totals[:, 0] > 0)
        north, east = np.divmod(fires.ignition[hit], len(x))
        lon, lat = transform(x[east], y[north], region.grid.crs, WGS84)
        columns = {"event_id": count + hit + 1, "year": fires.year[hit] + 1, "lon": lon, "lat": lat}
        columns |= {
            "burned_ha": fires.burned_ha[hit],
            "rate": np.full(len(hit), 1 / options.years),
            "loss": totals[hit, 0],
        }
        parts.append(pd.DataFrame(columns | dict(zip(BASES, totals[hit].T, strict=True))))
        np.add.at(by_year, fires.year, np.column_stack([np.ones(len(totals)), fires.size_ha, fires.burned_ha]))
        count += len(totals)
    return pd.concat(parts, ignore_index=True), by_risk, by_year


def _risk_layer(portfolio: Portfolio, chance: Floats, aal: Floats, outside: Bools, notes: Notes) -> Layer:
    ours = {"risk_id": as_text(portfolio.ids), "risk_value": portfolio.sum_insured, "burn_probability": chance}
    ours |= {f"aal_{basis}": np.where(outside, np.nan, aal[:, i]) for i, basis in enumerate(BASES)}
    unit = a_year(portfolio.currency)
    looks = [
        Look(f"aal_{basis}", ratio_classes(ours[f"aal_{basis}"]), unit=unit, label=f"Average annual {name} loss")
        for basis, name in _NAMES.items()
    ]
    return Layer(
        portfolio.places, joined(ours, portfolio.attributes("risk_value"), "the results", notes), *looks
    ).per_input()


def _headlines(summary: dict[str, Any], ranked: dict[str, RankedYears]) -> dict[str, str]:
    def fires(figures: dict[str, Any]) -> str:
        return f"{figures['fires_per_year']:,.1f} fires and {figures['burned_ha_per_year']:,.0f} ha a year"

    lines = {"Simulated": fires(summary), "On record": fires(summary["record"])}
    for basis, name in _NAMES.items():
        aal, error = ranked[basis].mean()
        lines[f"Average annual loss, {name}"] = f"{rounded(aal, summary['currency'])} (standard error {rounded(error)})"
    if summary["years"] >= 200:
        lines["1-in-200 year, net"] = rounded(ranked["net"].at(200), summary["currency"])
    return lines


def _picture(raster: Raster, risks: Layer, ranked: dict[str, RankedYears], currency: str | None) -> Picture:
    aal = np.nan_to_num(risks.data["aal_ground_up"].to_numpy())
    shown = np.argsort(-aal)[: min(int((aal > 0).sum()), 2000)]
    dots = [Bubbles(risks.places.take(shown), aal[shown], "Average annual loss", INK)] if len(shown) else []
    periods = np.geomspace(1.5, max(ranked["net"].years / 10, 2), 80)
    lines = [
        Line(periods, list(map(ranked[basis].at, periods)), name.capitalize(), colour)
        for (basis, name), colour in zip(_NAMES.items(), (GREY, *COLOURS), strict=False)
    ]
    curve = Chart("A year's loss", "Return period in years", f"Loss {currency or ''}", lines, log_x=True)
    return Picture(Map("Chance of burning in a year", [raster, *dots]), curve)
