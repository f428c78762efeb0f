"""`wildfire price`: premiums for policies, or for the households of zones."""

import re
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from perilmap.geo.base import Floats, InMemory, InputError, Notes, counted, quoted
from perilmap.geo.grids import Grid, Lattice, samples_of
from perilmap.geo.places import WGS84, Places, in_degrees, metres_per_unit
from perilmap.geo.tables import Screen, Table, as_text, joined
from perilmap.models.wildfire import household_premiums, quantiles
from perilmap.pipeline.formats import FEATURES
from perilmap.pipeline.inputs import (
    Portfolio,
    Whole,
    about,
    doubt_scale,
    filtered_out,
    for_fires_risks,
    open_grid,
    open_table,
    output_of,
    portfolio_of,
    sums_insured,
)
from perilmap.pipeline.options import Source
from perilmap.pipeline.results import (
    COLOURS,
    INK,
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
    columns_of,
    ratio_classes,
    rounded,
    table_name,
)

from .maps import band_name, raster_of
from .options import PriceOptions
from .predictors import Predictors, read_counts

_ASSUMES = ("The premium is the expected loss, with no deductible, limit, expense or margin.",)

_COARSE_KM, _MOST_CELLS = 2.5, 20_000_000
_SPARSE, _MOST_DOTS = 0.05, 100_000


def open_probability(source: Source, notes: Notes, nodata: float | None) -> tuple[Grid, str]:
    """With the name of its file."""
    with about("--probability", source):
        path = output_of(source, prefer=["probability.tif"])[0]
    with about("--probability", path):
        banded = isinstance(path, InMemory) or path.suffix.lower() in (".tif", ".tiff", ".vrt")
        grid = open_grid(path, notes, "1" if banded else None, nodata=nodata)
        if grid.values.ndim != 2:
            raise InputError("it has several times or levels. Give the probability.tif of `wildfire downscale`.")
    return grid, path.name


def read_probability(source: Source, notes: Notes, nodata: float | None = None) -> Grid:
    grid, file = open_probability(source, notes, nodata)
    name = str(grid.values.name)
    if name not in ("1", band_name("large")):
        notes.warn(f"{file} holds {quoted(name)}, but premiums are meant for the probability of large fires.")
    if (side := _side_m(grid) / 1000) > _COARSE_KM:
        notes.warn(
            f"{file} has cells of {side:.0f} km, and any ignition in a cell is taken to burn all of it. That"
            " overstates premiums many times: use the map of `wildfire downscale`."
        )
    return grid


def probabilities_at(grid: Grid, places: Places) -> Floats:
    """At a point, or a footprint's mean over the part of it that has one."""
    places, sums = places.to_crs(grid.crs), np.zeros((2, len(places)))
    for batch in samples_of(places, grid.x_edges, grid.y_edges):
        found = checked_chances(grid.sample(batch.x, batch.y, crs=grid.crs).values)
        for total, values in zip(sums, (np.nan_to_num(found), np.isfinite(found)), strict=True):
            total[batch.rows] = np.bincount(batch.owner, batch.weight * values, len(batch.rows))
    return np.asarray(np.divide(sums[0], sums[1], out=np.full(len(places), np.nan), where=sums[1] >= 0.5))


def checked_chances(chances: Floats) -> Floats:
    if len(wrong := chances[(chances < 0) | (chances > 1)]):
        raise InputError(
            f"--probability has the value {wrong[0]:g}, which is no probability. Check the file and its nodata"
            " (--probability-nodata)."
        )
    return chances


def read_map(options: PriceOptions, notes: Notes) -> Grid:
    return read_probability(options.probability, notes, options.probability_nodata)


def read_insured(options: PriceOptions, notes: Notes) -> tuple[Portfolio, Floats | None]:
    return insured_in(open_table(options, notes), options)


def insured_in(table: Table, options: PriceOptions) -> tuple[Portfolio, Floats | None]:
    """Policies; or zones, with their households."""
    homes, options = list[Floats](), for_fires_risks(table, options)

    def amounts(screen: Screen) -> tuple[Floats, list[str]]:
        if (given := options.households) and given not in screen.table.columns and re.fullmatch(r"[1-9]\d*", given):
            homes.append(np.full(len(screen.table), float(given)))
        elif given:
            homes.append(screen.amounts(column := screen.table.require("households", (), given, "--households")))
            doubt_scale(screen.table, [column])
            screen.flag(homes[0] == 0, "no households", column)
        return sums_insured(screen, options)

    portfolio = portfolio_of(
        table.keep(~filtered_out(table, options.where)), options, amounts, buildings=not options.households
    )
    return portfolio, homes[0][portfolio.kept] if homes else None


def read_people(insured: tuple[Portfolio, Floats | None], options: PriceOptions, notes: Notes) -> Predictors | None:
    if options.population is None:
        return None
    if (shapes := insured[0].places.shapes) is None or not shapely.area(shapes).all():
        raise InputError(f"--households is for zones, and {insured[0].table.name} has points or lines. Give polygons.")
    try:
        path = output_of(options.population, prefer=[FEATURES.file])[0]
        variable = options.population_layer or ("population" if path.name == FEATURES.file else None)
        return read_counts(
            "population", "--population", path, options, notes, variable, nodata=options.population_nodata
        )
    except InputError as error:
        raise InputError(re.sub(r"--variable\b", "--population-layer", str(error))) from None


def wildfire_price(
    grid: Annotated[Grid, read_map],
    insured: Annotated[tuple[Portfolio, Floats | None], read_insured],
    people: Annotated[Predictors | None, read_people],
    options: PriceOptions,
    notes: Notes,
) -> Result:
    (portfolio, homes), raster, unit = insured, None, a_year(insured[0].currency)
    if people is None or homes is None:
        found, occupied = priced_policies(grid, portfolio, options)
        refuse_none(found["premium"].count())
        levels, cells = quantiles(found["premium"].to_numpy()).to_frame("policies"), len(occupied)
    else:
        found, levels, cells, raster = _zones(grid, portfolio, homes, people, options, notes)
    data = premium_table(portfolio, found, notes)
    if raster is None:
        look = Look("premium", ratio_classes(found["premium"].to_numpy()), unit=unit)
        layers = {"policies": Layer(portfolio.places, data, look).per_input()}
    else:
        look = Look("premium_per_household", raster.look.classes, unit=unit)
        layers = _zone_layers(portfolio.places, data, raster, look)
    return result_of(Whole.of(portfolio), Sums.of(found), cells, levels, layers, raster, data, options, notes)


def priced_policies(grid: Grid, portfolio: Portfolio, options: PriceOptions) -> tuple[pd.DataFrame, np.ndarray]:
    """With the cells that those with a premium lie in."""
    chance, value = probabilities_at(grid, portfolio.places), portfolio.sum_insured
    found = {"insured_value": value, "probability": chance, "premium": chance * value * options.damage_ratio}
    centres = portfolio.places.take(np.isfinite(chance)).to_crs(WGS84)
    cells = pd.unique(Lattice.covering((-180, -90, 180, 90), _step(grid)).cells_of(centres.x, centres.y))
    return pd.DataFrame(found | {"unpriced_value": value * np.isnan(chance)}), cells


def premium_table(portfolio: Portfolio, found: pd.DataFrame, notes: Notes) -> pa.Table:
    ours = {"risk_id": as_text(portfolio.ids), **columns_of(found)}
    return joined(ours, portfolio.attributes("insured_value"), "the results", notes)


class Sums(NamedTuple):
    """So many rows are `priced`, and so many `unpriced` in whole or in part."""

    priced: int
    premium: float
    unpriced: int
    unpriced_value: float

    @classmethod
    def of(cls, found: pd.DataFrame) -> "Sums":
        premium, left = found["premium"], found["unpriced_value"]
        return cls(int(premium.count()), float(premium.sum()), int((left > 0).sum()), float(left.sum()))


def result_of(
    whole: Whole,
    sums: Sums,
    cells: int,
    levels: pd.DataFrame,
    layers: dict[str, Layer],
    raster: Raster | None,
    data: pa.Table | None,
    options: PriceOptions,
    notes: Notes,
) -> Result:
    """`data` is the table of premiums, unless that has been written in parts."""
    assumed = (
        f"An ignition in a cell is taken to destroy {options.damage_ratio:.0%} of the value there (--damage-ratio), and"
        " none in any other cell."
    )
    notes.remark(assumed)
    currency, total, priced = whole.currency, sums.premium, whole.value - sums.unpriced_value
    if sums.unpriced:
        notes.warn(
            f"{rounded(sums.unpriced_value, currency)} in {counted(sums.unpriced, 'row')} lies outside the map or on"
            " its nodata. It has no premium, which is not a premium of zero: see unpriced_value."
        )
    summary = {
        "cells": cells,
        next(iter(layers)): whole.risks,
        "currency": currency,
        "total_value": whole.value,
        "total_premium": total,
        "rate": total / priced if priced else None,
        "damage_ratio": options.damage_ratio,
        "unpriced": {"rows": sums.unpriced, "value": sums.unpriced_value},
        "quantiles": dict(levels.items()),
        **whole.left_out,
    }
    first = levels.iloc[:, 0]
    headlines = [
        ("Priced", f"{rounded(priced, currency)} in {counted(sums.priced, 'row')}"),
        ("Pure premium", f"{rounded(total, currency)} a year"),
        (
            f"For one of the {levels.columns[0]}",
            f"{rounded(first[0.5], currency)} at the median, {rounded(first[0.99], currency)} at 99%",
        ),
    ]
    return Result(
        summary,
        headlines,
        layers=layers,
        grids={"premium": raster},
        tables={table_name("premiums", whole.risks): data, "quantiles": levels, "rejected": whole.rejected},
        pictures={"map": _picture(layers, raster, levels, a_year(currency))},
        assumptions=[*_ASSUMES, assumed],
        key_figures={"Wildfire premium, a year": "total_premium", "Total value": "total_value"},
    )


def _side_m(grid: Grid) -> float:
    return float(grid.y_edges[1] - grid.y_edges[0]) * (111_200 if grid.crs.is_geographic else metres_per_unit(grid.crs))


def _step(grid: Grid) -> float:
    return float(np.clip(_side_m(grid) / 111_200, 1e-4, 10))


def refuse_none(priced: int) -> None:
    if not priced:
        raise InputError("Nothing in INPUT lies on the map of --probability. Check its --crs, and the map's region.")


def _zones(
    grid: Grid, portfolio: Portfolio, homes: Floats, people: Predictors, options: PriceOptions, notes: Notes
) -> tuple[pd.DataFrame, pd.DataFrame, int, Raster]:
    if not grid.crs.equals(WGS84, ignore_axis_order=True):
        raise InputError("For zones, --probability must be in WGS 84 degrees, as `wildfire downscale` writes it.")
    mapped, shapes = Lattice.of(grid.values), in_degrees(portfolio.places)
    turns = np.round((sum(mapped.bounds[::2]) / 2 - shapely.bounds(shapes)[:, 0]) / 360)
    bounds = shapely.bounds(shapes) + turns[:, None] * [360, 0, 360, 0]
    lattice = Lattice.covering((*bounds[:, :2].min(axis=0), *bounds[:, 2:].max(axis=0)), mapped.step)
    if lattice.size > _MOST_CELLS:
        raise InputError(
            f"The zones span {lattice.size:,} cells; the limit is {_MOST_CELLS:,}. Price them in parts, with --where."
        )
    chance, count = np.full((2, *lattice.shape), np.nan, np.float32)
    if (met := lattice.shared(mapped)) is not None:
        chance[lattice.window(met)] = checked_chances(grid.values[mapped.window(met)].to_numpy())
    for tile in lattice.tiles(512):
        count[lattice.window(tile)] = people.on(tile)["population"]
    labelled = lattice.labelled(chance), lattice.labelled(count)
    found, cells = household_premiums(
        portfolio.places, portfolio.sum_insured, homes, *labelled, damage_ratio=options.damage_ratio
    )
    refuse_none(found["premium"].count())
    if bare := int((found["spread_by"] == "area").sum()):
        notes.warn(f"No people of --population are in {counted(bare, 'zone')}, whose totals are spread by area.")
    if partly := int(((found["unmapped_share"] > 0.1) & (found["unpriced_value"] == 0)).sum()):
        notes.warn(
            f"Over a tenth of {counted(partly, 'zone')} has no probability and no people, so all the value went to the"
            " rest. If people do live there, widen the map and --population."
        )
    premium, households = cells["premium"].to_numpy(), cells["households"].to_numpy()
    unit = a_year(portfolio.currency)
    bands = {"premium per household": (premium, unit), "households": (households, "count")}
    levels = {"households": quantiles(premium.ravel(), households.ravel()), "cells": quantiles(premium.ravel())}
    return (
        found.rename(columns={"value": "insured_value", "households": "zone_households"}).assign(kind="zone"),
        pd.DataFrame(levels),
        int(np.isfinite(premium).sum()),
        raster_of(lattice, bands, chance_classes(premium)),
    )


def _zone_layers(places: Places, data: pa.Table, raster: Raster, filled: Look) -> dict[str, Layer]:
    """Zones as outlines, which leave the raster in view. Cells too few to see there are also dots."""
    layers = {"zones": Layer(places, data, Look("kind", {"zone": ("Zone", INK, 0.3)}, mark="outline"), filled)}
    premium, households = (band.to_numpy() for band in raster.bands.data_vars.values())
    row, column = np.nonzero(np.isfinite(premium))
    if 0 < len(row) < min(_SPARSE * premium.size, _MOST_DOTS):
        placing = Lattice.of(raster.bands).transform
        centres = Places(placing.c + placing.a * (column + 0.5), placing.f + placing.e * (row + 0.5), WGS84)
        cells = {filled.column: premium[row, column].astype(float), "households": households[row, column].astype(float)}
        layers["inhabited_cells"] = Layer(centres, cells, filled)
    return layers


def _picture(layers: dict[str, Layer], raster: Raster | None, levels: pd.DataFrame, unit: str) -> Picture:
    curves = [
        Line(range(len(levels)), levels[name], name.capitalize(), colour, dotted=True)
        for colour, name in zip(COLOURS, levels, strict=False)
    ]
    shares = [f"{100 * level:g}%" for level in levels.index]
    return Picture(
        Map("Pure premium per household", [raster, *layers.values()])
        if raster
        else Map("Pure premium", [layers["policies"]]),
        Chart("Quantiles of the premium", "Share that pays no more", unit, curves, x_names=shares),
    )
