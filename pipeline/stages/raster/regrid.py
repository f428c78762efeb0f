"""`raster regrid`: a raster in; the same on other cells out."""

import re
from typing import Annotated

import numpy as np
from rasterio.warp import transform_bounds

from perilmap.geo.base import InputError, Notes, as_resolution, quoted
from perilmap.geo.grids import Grid, Mesh, onto_mesh
from perilmap.geo.places import WGS84, label, metres_per_unit, utm_at
from perilmap.pipeline.inputs import about, open_grid
from perilmap.pipeline.results import Result, short

from .options import RegridOptions
from .reading import doubt_marks, read_raster, unit_of

_MOST_DEGREES, _WIDEST_UTM = 10, 12


def read_mesh(grid: Grid, options: RegridOptions, notes: Notes) -> Mesh:
    if options.like is None:
        mesh = _covering(grid, options.resolution or "", options.bounds)
    else:
        with about("--like", options.like):
            mesh = Mesh.of(open_grid(options.like, notes, options.like_layer))
    mesh.check_size()
    return mesh


def _covering(grid: Grid, resolution: str, box: tuple[float, ...]) -> Mesh:
    """Degrees give cells in WGS 84. Metres give cells in the raster's own projection, or in UTM if it has none."""
    own = grid.x_edges[0], grid.y_edges[0], grid.x_edges[-1], grid.y_edges[-1]
    west, south, east, north = box or (own if grid.crs.is_geographic else transform_bounds(grid.crs, WGS84, *own))
    east += 360 * (east < west)
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(m|km|deg|)", resolution.strip().lower())
    size, unit = (float(found[1]), found[2]) if found else (0.0, "deg")
    if not unit and size >= 1 and not grid.crs.is_geographic:
        if size <= _MOST_DEGREES or metres_per_unit(grid.crs) != 1:
            raise InputError(f"--resolution {quoted(resolution)} has no unit. Write {size:g}m or {size:g}deg.")
        unit = "m"
    if unit in ("", "deg") or not size:
        step = float(as_resolution(size or resolution))
        return Mesh.covering((west, max(south, -90), min(east, west + 360), min(north, 90)), step, WGS84)
    if grid.crs.is_geographic and east - west > _WIDEST_UTM:
        raise InputError(
            f"The raster is in degrees, and spans {east - west:g} of them: too many for one UTM zone. Give"
            " --resolution in degrees, smaller --bounds, or a projected raster to be --like."
        )
    crs = utm_at((west + east) / 2, (south + north) / 2) if grid.crs.is_geographic else grid.crs
    bounds = transform_bounds(WGS84, crs, west, south, east, north) if box or grid.crs.is_geographic else own
    return Mesh.covering(bounds, size * (1000 if unit == "km" else 1) / metres_per_unit(crs), crs)


def raster_regrid(
    grid: Annotated[Grid, read_raster], mesh: Annotated[Mesh, read_mesh], options: RegridOptions, notes: Notes
) -> Result:
    array, name = onto_mesh(grid, mesh, options.method), options.input.name
    values, (rows, columns) = array.to_numpy(), mesh.shape
    if (missing := int(np.isnan(values).sum())) == values.size:
        raise InputError(
            f"No new cell has enough data from {name}. Check the extent and CRS, and that --resolution, which is in"
            " degrees unless it ends in m or km, is not far larger than the raster."
        )
    ends = np.array([np.nanmin(values), np.nanmax(values)], float)
    step = -(-max(grid.values.shape) // 1000)
    if grid.values.size <= 1e8 and options.method != "nearest":  # A mean would hide a mark among its cells.
        doubt_marks(grid.values[::step, ::step].to_numpy(), name, notes)
    doubt_marks(ends, name, notes)
    if options.method != "sum" and (unit_of(grid) or "").lower() in ("count", "counts", "people", "persons"):
        notes.warn(f"{name} holds counts, whose total only --method sum keeps.")
    band = str(grid.values.name or "")
    array = array.rename(band if band and not band.isdigit() else options.input.stem).assign_attrs(
        units=unit_of(grid) or ""
    )
    total = {"sum": float(np.nansum(values))} if options.method == "sum" else {}
    summary = {"cells": values.size, "nodata": missing, "rows": rows, "columns": columns, "crs": mesh.crs.to_string()}
    cell = f"{mesh.transform.a:.6g} {'degree' if mesh.crs.is_geographic else mesh.crs.axis_info[0].unit_name}"
    return Result(
        summary | {"cell_size": mesh.transform.a, "method": options.method, "min": ends[0], "max": ends[1], **total},
        {"Cells": f"{columns:,} by {rows:,} of {cell} in {label(mesh.crs)}", "With no data": missing}
        | ({"Sum": short(total["sum"])} if total else {}),
        grids={"regridded": array},
        assumptions=["A cell with data on under half of its area is nodata."]
        * (options.method in ("mean", "bilinear")),
    )
