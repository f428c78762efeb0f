"""`raster zonal`: a raster and polygons in; each polygon's statistics out."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Annotated

import numpy as np
import pyarrow as pa

from perilmap.geo.base import InputError, Notes, counted
from perilmap.geo.grids import Grid, zonal_statistics
from perilmap.pipeline.inputs import Features, read_polygons, settled
from perilmap.pipeline.results import Layer, Look, Result, short, table_name, words

from .options import ZonalOptions
from .reading import doubt_marks, read_raster, unit_of


def read_zones(options: ZonalOptions, notes: Notes) -> Features:
    zones = read_polygons(
        options.zones, "--zones", options.zones_layer, SimpleNamespace(encoding=None, decimal=None), notes
    )
    table = zones.table
    data = settled(table, [], []) if table.columns else pa.table({"zone": table.rows})
    return Features(replace(table, data=data), zones.places, None)


def raster_zonal(
    grid: Annotated[Grid, read_raster], zones: Annotated[Features, read_zones], options: ZonalOptions, notes: Notes
) -> Result:
    found, name, count = zonal_statistics(grid, zones.places), options.input.name, len(zones.table)
    if not found["on_grid"].any():
        raise InputError(f"No zone of {options.zones.name} lies on {name}. Check both files' CRS and extent.")
    doubt_marks(np.concatenate([found["min"], found["max"]]), name, notes)
    if len(beyond := zones.table.rows[found["on_grid"] < 0.999]):
        notes.warn(
            f"{name} does not reach all of {counted(len(beyond), 'zone')} (first: row {beyond[0]}). Their figures"
            " are for the part that it does: see the column 'coverage'."
        )
    if grid.crs.is_geographic and "mean" in options.statistics:
        notes.remark(
            "Cells in degrees shrink towards the poles. 'mean' counts them alike, and 'area_mean' by their area."
        )
    wanted = [*dict.fromkeys(options.statistics), "coverage"]
    data, names = zones.with_columns({key: pa.array(found[key], from_pandas=True) for key in wanted}, "raster")
    looks = [
        Look(column, label=words(key), unit={"count": "cells", "coverage": None}.get(key, unit_of(grid)))
        for key, column in zip(wanted, names, strict=True)
    ]
    total, empty = float(np.nansum(found["sum"])), int((found["count"] == 0).sum())
    summary = {"zones": count, "without_data": empty, "beyond_raster": len(beyond), "sum": total, "columns": names}
    return Result(
        summary | {"unit": unit_of(grid)},
        {"Zones": f"{count:,}, of which {empty:,} with no data"}
        | ({"Sum over the zones": short(total)} if "sum" in wanted else {}),
        layers={"zones": Layer(zones.places, data, *looks)},
        tables={table_name("zones", count): data},
        assumptions=["A cell's value is spread evenly over it. Where zones overlap, each counts the cells."],
    )
