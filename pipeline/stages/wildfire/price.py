"""`wildfire price`: premiums for policies, or for the households of zones."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import rasterio
import shapely
from scipy.ndimage import maximum_filter

from perilmap.geo.base import Floats, InputError, Notes, counted, quoted
from perilmap.geo.grids import Grid, Lattice, load_grid, samples_of
from perilmap.geo.places import WGS84, Places, in_degrees, metres_per_unit
from perilmap.geo.tables import Screen, as_text, joined
from perilmap.geo.vectors import Layer, write_layers
from perilmap.models.wildfire import household_premiums, quantiles
from perilmap.pipeline.inputs import Portfolio, about, doubt_scale, filtered_out, open_table, portfolio_of, sums_insured
from perilmap.pipeline.options import Outcome, Work
from perilmap.pipeline.results import (
    a_year,
    as_arrow,
    chance_classes,
    columns_of,
    plain,
    ratio_classes,
    rounded,
    table_name,
    write_table,
)
from perilmap.pipeline.review import Sketch, charts, maps, rasters, styles

from .maps import band_name, write_bands
from .options import PriceOptions
from .predictors import Source, read_counts

_ASSUMES = ("The premium is the expected loss, with no deductible, limit, expense or margin.",)

_COARSE_KM, _MOST_CELLS = 2.5, 20_000_000
_SPARSE, _MOST_DOTS = 0.05, 100_000


def read_probability(path: Path, notes: Notes) -> Grid:
    path = path / "probability.tif" if path.is_dir() else path
    with about("--probability", path):
        grid = load_grid(path, notes, variable="1" if path.suffix.lower() in (".tif", ".tiff", ".vrt") else None)
        if grid.values.ndim != 2:
            raise InputError("it has several times or levels. Give the probability.tif of `wildfire downscale`.")
    name = str(grid.values.name)
    if name not in ("1", band_name("large")):
        notes.warn(f"{path.name} holds {quoted(name)}, but premiums are meant for the probability of large fires.")
    if (side := _side_m(grid) / 1000) > _COARSE_KM:
        notes.warn(
            f"{path.name} has cells of {side:.0f} km, and any ignition in a cell is taken to burn all of it. That"
            " overstates premiums many times: use the map of `wildfire downscale`."
        )
    return grid


def probabilities_at(grid: Grid, places: Places) -> Floats:
    """At a point, or a footprint's mean over the part of it that has one."""
    places, sums = places.to_crs(grid.crs), np.zeros((2, len(places)))
    for batch in samples_of(places, grid.x_edges, grid.y_edges):
        found = _checked(grid.sample(batch.x, batch.y, crs=grid.crs).values)
        for total, values in zip(sums, (np.nan_to_num(found), np.isfinite(found)), strict=True):
            total[batch.rows] = np.bincount(batch.owner, batch.weight * values, len(batch.rows))
    return np.asarray(np.divide(sums[0], sums[1], out=np.full(len(places), np.nan), where=sums[1] >= 0.5))


def _checked(chances: Floats) -> Floats:
    if len(wrong := chances[(chances < 0) | (chances > 1)]):
        raise InputError(
            f"--probability has the value {wrong[0]:g}, which is no probability. Check the file and its nodata."
        )
    return chances


def prepare(options: PriceOptions, notes: Notes) -> Work:
    grid, table, homes = read_probability(options.probability, notes), open_table(options, notes), list[Floats]()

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
    people = _people(options, portfolio, notes) if options.population else None
    assumed = (
        f"An ignition in a cell is taken to destroy {options.damage_ratio:.0%} of the value there (--damage-ratio), and"
        " none in any other cell."
    )
    notes.remark(assumed)

    def work(folder: Path) -> Outcome:
        value, currency = portfolio.sum_insured, portfolio.currency
        if people is None:
            chance = probabilities_at(grid, portfolio.places)
            found = pd.DataFrame(
                {"insured_value": value, "probability": chance, "premium": chance * value * options.damage_ratio}
            )
            found["unpriced_value"] = value * np.isnan(chance)
            _refuse_none(found)
            levels = quantiles(found["premium"].to_numpy()).to_frame("policies")
            centres = portfolio.places.take(np.isfinite(chance)).to_crs(WGS84)
            cells = len(np.unique(Lattice.covering((-180, -90, 180, 90), _step(grid)).cells_of(centres.x, centres.y)))
        else:
            found, levels, cells = _zones(folder, grid, portfolio, homes[0][portfolio.kept], people, options, notes)
        kind, shown = ("policies", "premium") if people is None else ("zones", "premium_per_household")
        unpriced = {"rows": int((found["unpriced_value"] > 0).sum()), "value": float(found["unpriced_value"].sum())}
        if unpriced["rows"]:
            notes.warn(
                f"{rounded(unpriced['value'], currency)} in {counted(int(unpriced['rows']), 'row')} lies outside the"
                " map or on its nodata. It has no premium, which is not a premium of zero: see unpriced_value."
            )
        theirs = portfolio.attributes()
        data = joined({"risk_id": as_text(portfolio.ids), **columns_of(as_arrow(found))}, theirs, "the results", notes)
        classes, unit = ratio_classes(found[shown].to_numpy()), a_year(currency)
        style = styles.classed(shown, classes, styles.shape_of(portfolio.places), unit)
        layer = Layer(kind, portfolio.places, data, style)
        write_layers(folder / "layers.gpkg", [layer] if people is None else zone_layers(folder, layer, unit), notes)
        write_table(folder / table_name("premiums", len(data)), data)
        write_table(folder / "quantiles.csv", levels)
        portfolio.write_rejected(folder)
        draw_premiums(folder, portfolio.places, found[shown].to_numpy(), levels, unit)
        total, priced = float(found["premium"].sum()), float(value.sum() - unpriced["value"])
        summary: dict[str, Any] = {"cells": cells, kind: len(found), "currency": currency, "total_value": value.sum()}
        summary |= {
            "total_premium": total,
            "rate": total / priced if priced else None,
            "damage_ratio": options.damage_ratio,
        }
        summary |= {
            "unpriced": unpriced,
            "quantiles": dict(levels.items()),
            "assumptions": [assumed],
            **portfolio.left_out,
        }
        first = levels.iloc[:, 0]
        headlines = [
            ("Priced", f"{rounded(priced, currency)} in {counted(int(found['premium'].count()), 'row')}"),
            ("Pure premium", f"{rounded(total, currency)} a year"),
            (
                f"For one of the {levels.columns[0]}",
                f"{rounded(first[0.5], currency)} at the median, {rounded(first[0.99], currency)} at 99%",
            ),
        ]
        return Outcome(plain(summary), headlines)

    return work


def _side_m(grid: Grid) -> float:
    return float(grid.y_edges[1] - grid.y_edges[0]) * (111_200 if grid.crs.is_geographic else metres_per_unit(grid.crs))


def _step(grid: Grid) -> float:
    return float(np.clip(_side_m(grid) / 111_200, 1e-4, 10))


def _refuse_none(found: pd.DataFrame) -> None:
    if found["premium"].isna().all():
        raise InputError("Nothing in INPUT lies on the map of --probability. Check its --crs, and the map's region.")


def _people(options: PriceOptions, portfolio: Portfolio, notes: Notes) -> Source:
    assert options.population
    if portfolio.places.shapes is None or not shapely.area(portfolio.places.shapes).all():
        raise InputError(f"--households is for zones, and {portfolio.table.name} has points or lines. Give polygons.")
    path = options.population / "features.nc" if (options.population / "features.nc").is_file() else options.population
    variable = options.population_layer or ("population" if path.name == "features.nc" else None)
    try:
        return read_counts("population", "--population", path, options, notes, variable)
    except InputError as error:
        raise InputError(re.sub(r"--variable\b", "--population-layer", str(error))) from None


def _zones(
    folder: Path, grid: Grid, portfolio: Portfolio, homes: Floats, people: Source, options: PriceOptions, notes: Notes
) -> tuple[pd.DataFrame, pd.DataFrame, int]:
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
        chance[lattice.window(met)] = _checked(grid.values[mapped.window(met)].to_numpy())
    for tile in lattice.tiles(512):
        count[lattice.window(tile)] = people.on(tile)["population"]
    labelled = lattice.labelled(chance), lattice.labelled(count)
    found, cells = household_premiums(
        portfolio.places, portfolio.sum_insured, homes, *labelled, damage_ratio=options.damage_ratio
    )
    _refuse_none(found)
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
    write_bands(folder / "premium.tif", lattice, bands, chance_classes(premium))
    levels = {"households": quantiles(premium.ravel(), households.ravel()), "cells": quantiles(premium.ravel())}
    return (
        found.rename(columns={"value": "insured_value", "households": "zone_households"}).assign(kind="zone"),
        pd.DataFrame(levels),
        int(np.isfinite(premium).sum()),
    )


def zone_layers(folder: Path, zones: Layer, unit: str) -> list[Layer]:
    """Zones as outlines, which leave premium.tif in view. Cells too few to see there are also dots."""
    with rasterio.open(folder / "premium.tif") as file:
        (premium, households), placing = file.read(), file.transform
    classes, field = chance_classes(premium), "premium_per_household"
    outline = styles.outlines("kind", {"zone": ("Zone", "#1a1a1a", 0.3)}, "")
    filled = {field: styles.classed(field, classes, "polygon", unit)}
    layers = [replace(zones, style=outline, other_styles=filled)]
    row, column = np.nonzero(np.isfinite(premium))
    if 0 < len(row) < min(_SPARSE * premium.size, _MOST_DOTS):
        centres = Places(placing.c + placing.a * (column + 0.5), placing.f + placing.e * (row + 0.5), WGS84)
        cells = pa.table(
            {field: premium[row, column].astype(float), "households": households[row, column].astype(float)}
        )
        layers.append(Layer("inhabited_cells", centres, cells, styles.classed(field, classes, "point", unit)))
    return layers


def draw_premiums(folder: Path, places: Places, premiums: Floats, levels: pd.DataFrame, unit: str) -> None:
    figure, (left, right) = charts.panels(2, height=5.8)
    if (folder / "premium.tif").exists():
        view = rasters.overview(folder / "premium.tif")
        classes, title = chance_classes(view.values), "Pure premium per household"
        if np.isfinite(view.values).mean() < _SPARSE and (width := max(view.values.shape) // 100) > 1:
            widened = maximum_filter(np.nan_to_num(view.values, nan=-1), width)
            view, title = view._replace(values=np.where(widened < 0, np.nan, widened)), f"{title}; cells drawn wider"
        rasters.draw(left, view, classes, title, in_degrees(places))
    else:
        sketch = Sketch(places)
        sketch.fill(left, premiums, ratio_classes(premiums), f"{unit}; grey is not priced")
        sketch.frame(left, "Pure premium")
    for colour, name in zip(charts.COLOURS, levels, strict=False):
        right.plot(range(len(levels)), levels[name], "o-", color=colour, label=name.capitalize())
    charts.label(right, "Quantiles of the premium", "Share that pays no more", unit)
    right.set_xticks(range(len(levels)), [f"{100 * level:g}%" for level in levels.index])
    maps.save(figure, folder / "map.png")
