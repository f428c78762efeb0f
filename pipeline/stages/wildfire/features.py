"""`wildfire features`: every source onto the cells, tile by tile."""

from collections import Counter, defaultdict
from typing import Annotated, Any

import numpy as np
import xarray as xr

from perilmap.geo.base import Bools, Floats, InputError, Ints, Notes, counted, listed, progress
from perilmap.geo.grids import Lattice, means_around, slopes, with_halo
from perilmap.models.wildfire import MOST_CELLS, RESPONSES, count_years, predictors_in
from perilmap.pipeline.formats import FEATURES, features_header
from perilmap.pipeline.results import (
    FIFTHS,
    Layer,
    Look,
    Map,
    Picture,
    Raster,
    Result,
    Spool,
    chance_classes,
    heading,
    spanning_classes,
)

from .fires import Fires, read_fires
from .history import cells_by_years, fires_by_year, history_picture
from .maps import PER_YEAR, band_name, regions_layer, report_edge, report_left_out, report_missing
from .options import FeatureOptions
from .predictors import Predictors, read_predictors
from .regions import Region, read_region
from .terrain import TERRAIN_KM, derived_predictors

_ASSUMES = (
    "Fires are reported all over the region, and in every year of the period.",
    "A cell is in the region if its centre is, but people count in any cell that it reaches.",
    "Land cover and people are those of their files' dates.",
)

_MOST_IN_TILE, _MOST_MAPS = 100_000_000, 9  # The first counts a tile's values, with its halo.


def read_sources(region: Region, fires: Fires | None, options: FeatureOptions, notes: Notes) -> list[Predictors]:
    sources = read_predictors(fires, options, notes)
    _check(region, sources := sources + derived_predictors(sources, options), fires, options)
    return sources


def wildfire_features(
    region: Annotated[Region, read_region],
    fires: Annotated[Fires | None, read_fires],
    sources: Annotated[list[Predictors], read_sources],
    options: FeatureOptions,
    notes: Notes,
    spool: Spool,
) -> Result:
    lattice, layers = region.lattice, _layers(sources, fires, options)
    tally, left_out, on_edge = Counter[str](), defaultdict[str, float](float), defaultdict[str, float](float)
    part_of_fire, burnt_years = np.zeros(len(fires.lon) if fires else 0, np.int64), dict[str, Ints]()
    by_part, period = (
        np.zeros(len(region.names) + 1, np.int64),
        range(fires.since - 1, fires.until + 1) if fires else (),
    )
    totals, gaps = dict.fromkeys(layers, 0.0), dict.fromkeys(layers, 0)
    predictors = [name for name in layers if "role" not in layers[name]]
    tiles = list(lattice.tiles(options.tile))
    with spool.grid(FEATURES.file, lattice, layers, features_header(lattice, region.names, region.shapes)) as gridded:
        for done, tile in enumerate(tiles):
            progress("Gridding", done, len(tiles))
            outside = (number := region.numbers(tile)) == 0
            if fires and options.gap_km:
                unreported = _in_gap(tile, fires, options.gap_km) & (number > 0)
                tally["cells_in_gaps"], number[unreported] = tally["cells_in_gaps"] + unreported.sum(), 0
            beside = {}
            if lattice.size <= MOST_CELLS and not options.whole_cells:
                for name, counts in _counts_beside(tile, number == 0, region, sources).items():
                    left_out[name] += float(np.nansum(counts[~outside]))
                    beside[name] = np.where(outside, counts, np.nan).astype(np.float32)
                    on_edge[name] += float(np.nansum(beside[name], dtype=float))
            if not (inside := number > 0).any():
                if any(np.isfinite(counts).any() for counts in beside.values()):
                    gridded.put(tile, beside)
                continue
            by_part += np.bincount(number.ravel(), minlength=len(by_part))
            values = {"region": number, **_predictors(tile, sources, layers, options)}
            if fires:
                values |= {"region_share": region.shares(tile), **_responses(tile, fires)}
                cell = tile.cells_of(fires.lon, fires.lat)
                part_of_fire[cell >= 0] = number.ravel()[cell[cell >= 0]]
                for kind in fires.kinds:
                    found = np.bincount(values[f"years_{kind}"][inside].astype(np.int64), minlength=len(period))
                    burnt_years[kind] = burnt_years.get(kind, 0) + found
            values = {name: np.where(inside, grid, np.nan).astype(np.float32) for name, grid in values.items()}
            gridded.put(tile, values | {name: np.fmax(values[name], counts) for name, counts in beside.items()})
            tally["cells"] += inside.sum()
            tally["cells_missing"] += (inside & np.isnan(sum(values[name] for name in predictors))).sum()
            for name, grid in values.items():
                totals[name] += float(np.nansum(grid, dtype=float))
                gaps[name] += int(np.isnan(grid[inside]).sum())
        for name, count in left_out.items():
            layers[name] = layers[name] | {"left_out": float(round(count))}
    tally["fires"] = int(np.count_nonzero(part_of_fire))
    totals |= {name: totals[name] + count for name, count in on_edge.items()}
    summary = _summary(tally, totals, gaps, sources, fires, notes)
    if (
        fires
        and by_part[1:] @ (bare := np.bincount(part_of_fire, minlength=len(by_part))[1:] == 0) > tally["cells"] / 4
    ):
        notes.warn(
            f"No fire is on record in {listed(np.array(region.names)[bare])}, over a quarter of the region. If"
            " fires are not reported there, leave that out with --exclude or --only."
        )
    for name, count in left_out.items():
        report_left_out(name, count, totals[name], notes)
        report_edge(name, on_edge[name], totals[name], notes)
    summary |= {
        "left_out": dict(left_out),
        "in_edge_cells": dict(on_edge),
        "resolution": str(lattice.step),
        "bounds": lattice.bounds,
        "regions": len(region.names),
    }
    headlines = [
        ("Cells", f"{tally['cells']:,} of {lattice.step} degree, with {counted(len(predictors), 'predictor')}")
    ]
    if fires:
        headlines.append(("Fires", f"{tally['fires']:,} from {fires.since} to {fires.until}"))
        headlines += [(f"Cell-years with {RESPONSES[kind]}", f"{totals[f'years_{kind}']:,.0f}") for kind in fires.kinds]
    raster, regions = _raster(gridded.layers, lattice), regions_layer(gridded.layers)
    tables, history = {"rejected": fires.rejected if fires else None}, None
    if fires:
        by_year, by_cell = fires_by_year(fires, part_of_fire, region.names), cells_by_years(burnt_years)
        tables |= {"fires_by_year": by_year, "cells_by_years": by_cell}
        history = history_picture(by_year, by_cell, fires) if options.history and len(by_year) else None
    return Result(
        summary | {"predictors": predictors},
        headlines,
        layers={"regions": regions},
        grids={"features": raster},
        tables=tables,
        pictures={"map": _picture(raster, regions), "history": history},
        stored=(FEATURES, gridded.layers),
        assumptions=_ASSUMES,
    )


def _layers(sources: list[Predictors], fires: Fires | None, options: FeatureOptions) -> dict[str, dict[str, Any]]:
    own = {name: attributes for source in sources for name, attributes in source.layers.items()}
    own |= {"slope": {"units": "degrees"}} if options.slope else {}
    around = {
        _around(name, radius): attributes
        for radius in options.neighbourhoods_km
        for name, attributes in own.items()
        if not {"role", "season"} & set(attributes) and "__" not in name
    }
    record = {}
    if fires:
        period = {"units": "years", "years": fires.until - fires.since + 1, "since": fires.since, "until": fires.until}
        record = {f"years_{kind}": {"role": "response", **period} for kind in fires.kinds}
        record.get("years_large", {}).update(large_ha=options.large_ha)
        record["region_share"] = {"role": "region", "units": "share"}
    return {**record, **own, **around, "region": {"role": "region", "units": "number"}}


def _around(name: str, radius_km: float) -> str:
    return f"{name}__{radius_km:g}km".replace(".", "_")


def _check(region: Region, sources: list[Predictors], fires: Fires | None, options: FeatureOptions) -> None:
    """What can be seen without regridding."""
    lattice, radius = region.lattice, max([*options.neighbourhoods_km, 2 * (options.gap_km or 0)])
    radius += max(TERRAIN_KM) * options.terrain
    widest = max(
        with_halo(tile, radius).size
        for tile in (
            next(lattice.tiles(options.tile)),
            Lattice(
                lattice.step, 0, lattice.south, min(lattice.columns, options.tile), min(lattice.rows, options.tile)
            ),
        )
    )
    if (size := widest * max(len(source.layers) + 4 for source in sources)) > _MOST_IN_TILE:
        raise InputError(
            f"A tile and its surroundings would hold {size:,} values; the limit is {_MOST_IN_TILE:,}. Reduce --tile or"
            " --neighbourhoods-km. Fine cells need no neighbourhoods: they take their parents'."
        )
    if options.neighbourhoods_km and min(options.neighbourhoods_km) < 111.2 * lattice.step:
        raise InputError(
            f"--neighbourhoods-km must reach past a cell, which is {111.2 * lattice.step:.3g} km. Widen it."
        )
    west, south, east, north = lattice.bounds
    place = f"the region, which spans {west:g} to {east:g} east and {south:g} to {north:g} north"
    for source in sources:
        if source.grid is not None and not source.grid._meets(lattice.bounds):
            raise InputError(f"{source.flag} {source.path.name} misses {place}. Check its CRS and extent.")
    if fires and (lattice.cells_of(fires.lon, fires.lat) < 0).all():
        if (lattice.cells_of(fires.lat, fires.lon) >= 0).any():
            raise InputError(f"No fire is in {place}. Latitude and longitude are likely swapped: set --x and --y.")
        raise InputError(f"No fire is in {place}. Check the fires' --crs, and the signs of their longitudes.")


def _predictors(
    tile: Lattice, sources: list[Predictors], layers: dict[str, Any], options: FeatureOptions
) -> dict[str, Floats]:
    """Neighbourhoods take in land outside the region, so a cell's figures do not depend on where that ends."""
    found: dict[str, Any] = {}
    for source in sources:
        radii = [
            radius
            for radius in options.neighbourhoods_km
            if any(_around(name, radius) in layers for name in source.layers)
        ]
        sloped = options.slope and "elevation" in source.layers
        wide = with_halo(tile, max(radii, default=0)).padded(1, 1) if radii or sloped else tile
        values = source.on(wide)
        values |= {"slope": slopes(wide, values["elevation"])} if sloped else {}
        for name, grid in values.items():
            found[name] = grid[wide.window(tile)].astype(np.float32)
            for radius in radii:
                if _around(name, radius) in layers:
                    found[_around(name, radius)] = means_around(tile, wide, grid, radius).astype(np.float32)
    return found


def _counts_beside(tile: Lattice, outside: Bools, region: Region, sources: list[Predictors]) -> dict[str, Floats]:
    """The counts in cells that are not in the region but have a part in it, and NaN elsewhere."""
    found = {}
    for source in sources if outside.any() else ():
        if source.layers[name := next(iter(source.layers))].get("role") == "count":
            counts = source.on(tile)[name]
            found[name] = np.where(region.reaches(tile, outside & (counts > 0)), counts, np.nan)
    return found


def _responses(tile: Lattice, fires: Fires) -> dict[str, Floats]:
    return {
        f"years_{kind}": count_years(tile, fires.lon[which], fires.lat[which], fires.year[which])
        for kind, which in fires.kinds.items()
    }


def _in_gap(tile: Lattice, fires: Fires, radius_km: float) -> Bools:
    """The cells that lie in some circle with no fire."""
    wider = with_halo(wide := with_halo(tile, radius_km), radius_km)
    empty = means_around(wide, wider, wider.sums_of(*fires.ever, np.ones(len(fires.ever[0]))), radius_km) == 0
    return means_around(tile, wide, 1.0 * empty, radius_km) > 0


def _summary(
    tally: Counter[str],
    totals: dict[str, float],
    gaps: dict[str, int],
    sources: list[Predictors],
    fires: Fires | None,
    notes: Notes,
) -> dict[str, Any]:
    if not (cells := int(tally["cells"])):
        raise InputError("No cell's centre is in the region. Use a finer --resolution, or check --gap-km.")
    counts = {name: totals[name] for source in sources for name in source.layers if "role" in source.layers[name]}
    missing = {source.path.name: gaps[next(iter(source.layers))] for source in sources}
    for source in sources:
        if missing[source.path.name] == cells or not counts.get(next(iter(source.layers)), 1):
            raise InputError(f"{source.flag} {source.path.name} has no data in the region. Check its CRS and extent.")
    missing = {name: count for name, count in missing.items() if count}
    report_missing(int(tally["cells_missing"]), cells, f"a predictor from {listed(missing)}", notes)
    summary = {"cells": cells, "cells_missing": tally["cells_missing"], "missing_by_file": missing, "totals": counts}
    if fires is None:
        return summary
    if outside := len(fires.lon) - tally["fires"]:
        notes.remark(f"{counted(int(outside), 'fire')} in cells outside the region are left out.")
    if tally["cells_in_gaps"]:
        notes.remark(f"--gap-km took {counted(int(tally['cells_in_gaps']), 'cell')} out of the region.")
    return summary | {
        "cells_in_gaps": tally["cells_in_gaps"],
        "since": fires.since,
        "until": fires.until,
        "fires": tally["fires"],
        "fires_outside": outside,
        "fires_in_other_years": fires.other_years,
        **({"detections": fires.detections} if fires.detections else {}),
        "cell_years": {kind: int(totals[f"years_{kind}"]) for kind in fires.kinds},
    }


def _raster(features: xr.Dataset, lattice: Lattice) -> Raster:
    """The observed probabilities, and then the predictors."""
    bands = {
        f"observed {band_name(kind)}": (years.chunk(2048) / years.attrs["years"])
        .astype(np.float32)
        .assign_attrs(units=PER_YEAR)
        for kind in RESPONSES
        if (years := features.get(f"years_{kind}")) is not None
    }
    classify = chance_classes if bands else spanning_classes
    bands |= {name: features[name] for name in sorted(predictors_in(features), key=lambda name: name != "elevation")}
    raster = Raster(xr.Dataset(bands).rio.write_transform(lattice.transform))
    return raster.by(Look(raster.names[0], classify(raster.preview())))


def _picture(raster: Raster, regions: Layer) -> Picture:
    """One map of each kind of layer. Of classes, the one that varies most."""
    units = {
        name: str(raster.bands[name].attrs["units"])
        for name in raster.names
        if "__" not in name and "_off_" not in name
    }
    groups: dict[str, list[str]] = {}
    for name, unit in units.items():
        groups.setdefault(unit if unit.startswith("share") else name.split()[0], []).append(name)
    panels = []
    for kind, names in list(groups.items())[:_MOST_MAPS]:
        shares = kind.startswith("share")
        name = max(names, key=lambda name: np.nan_to_num(np.nanstd(raster.preview(name, 500)))) if shares else names[0]
        values = raster.preview(name, 500)
        if name == raster.look.column:
            classes = raster.look.ranges
        elif shares and np.nanmax(values, initial=0) > 0.8:
            classes = FIFTHS
        else:
            classes = chance_classes(values) if name.endswith("_density") else spanning_classes(values)
        panels.append(Map(heading(name.replace("_", " ")), [raster.by(Look(name, classes)), regions]))
    return Picture(*panels)
