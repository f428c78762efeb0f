"""`raster sample`: rows with places, and rasters, in; each row with the rasters' values out."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
import pyarrow as pa
import shapely

from perilmap.geo.base import InputError, Notes, counted
from perilmap.geo.grids import Grid, GridSample, flat, zonal_statistics
from perilmap.geo.places import Places
from perilmap.geo.tables import free_names
from perilmap.geo.vectors import points_of
from perilmap.pipeline.inputs import Features, about, open_grid, read_features
from perilmap.pipeline.results import Layer, Look, Result

from .options import SampleOptions
from .reading import doubt_marks, unit_of

_MOST_COLUMNS, _MOST_LOOKS = 500, 12


def read_rasters(options: SampleOptions, notes: Notes) -> dict[str, Grid]:
    """A grid for each new column."""
    found: list[tuple[str, Grid]] = []
    for source, name in zip(options.rasters, options.columns or [one.stem for one in options.rasters], strict=True):
        try:
            with about("--rasters", source):
                grid = open_grid(
                    source, notes, options.raster_layer, crs=options.raster_crs, nodata=options.raster_nodata
                )
                if len(found) + (layers := math.prod(grid.values.shape[:-2])) > _MOST_COLUMNS:
                    raise InputError(
                        f"its bands make over {_MOST_COLUMNS} columns, the limit. Choose one with `variable`."
                    )
        except InputError as error:
            text = str(error).replace("--crs", "--raster-crs").replace("--variable", "--raster-layer")
            raise InputError(text.split(" That option is for")[0]) from None
        if layers == 1:
            found.append((name, flat(grid)))
            continue
        for place in np.ndindex(grid.values.shape[:-2]):
            band = grid.values[place]
            labels = [
                str(band[axis].to_numpy()).split("T00:00")[0].split(" 00:00")[0] for axis in grid.values.dims[:-2]
            ]
            found.append(("_".join([name, *labels]), replace(grid, values=band)))
    return dict(
        zip(free_names([name for name, _ in found], (), "the result", notes), (one for _, one in found), strict=True)
    )


def raster_sample(
    features: Annotated[Features, read_features], rasters: Annotated[dict[str, Grid], read_rasters], notes: Notes
) -> Result:
    table, places = features.table, features.places
    samples = {name: _sampled(grid, places) for name, grid in rasters.items()}
    for name, sample in samples.items():
        doubt_marks(sample.values, name, notes)
    outside, nodata = (np.any([getattr(one, why) for one in samples.values()], axis=0) for why in ("outside", "nodata"))
    if outside.any():
        notes.warn(
            f"{table.name} has {counted(int(outside.sum()), 'row')} outside a raster, with no value from it; the"
            f" first is row {table.rows[outside][0]}."
        )
    data, names = features.with_columns(
        {key: pa.array(one.values, from_pandas=True) for key, one in samples.items()}, "raster"
    )
    looks = [Look(name, unit=unit_of(grid)) for name, grid in zip(names, rasters.values(), strict=True)]
    by_column = {
        name: {"outside": one.outside.sum(), "nodata": one.nodata.sum()}
        for name, one in zip(names, samples.values(), strict=True)
    }
    counts = {"rows": len(table), "outside": int(outside.sum()), "nodata": int(nodata.sum())}
    return Result(
        counts | {"columns": by_column, "rejected": len(features.rejected or [])},
        dict(zip(("Rows", "Outside a raster", "On nodata"), counts.values(), strict=True)),
        layers={"sampled": Layer(places, data, *looks[:_MOST_LOOKS]).per_input()},
        tables={"rejected": features.rejected},
        assumptions=["A footprint has the mean of its part that has data."] * (places.shapes is not None),
    )


def _sampled(grid: Grid, places: Places) -> GridSample:
    points = points_of(places)
    found = grid.sample(points.x, points.y, crs=points.crs)
    if places.shapes is not None and (filled := shapely.area(places.shapes) > 0).any():
        under = zonal_statistics(grid, places.take(filled))
        found.values[filled], found.outside[filled] = under["area_mean"], under["on_grid"] == 0
        found.nodata[filled] = (under["count"] == 0) & (under["on_grid"] > 0)
    return found
