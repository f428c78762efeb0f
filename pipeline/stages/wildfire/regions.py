"""The region of a grid: which cells are in it, and in which of its named parts."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from rasterio.warp import transform_bounds

from perilmap.geo.base import Bools, Floats, InputError, Ints, Notes, Objects, as_resolution, listed
from perilmap.geo.grids import Grid, Lattice, means_on
from perilmap.geo.places import box_of, in_degrees
from perilmap.geo.tables import usual_columns
from perilmap.pipeline.inputs import about, is_grid, open_grid, side_table

from .options import FeatureOptions

_NAMES = ("name", "region", "state", "province", "zone", "region_name", "state_name", "PRNAME", "PRENAME")
_MOST_TILES, _USUAL_TILE = 100_000, 128  # With larger tiles than that, the limit on cells comes first.
_MOST_CELLS = 500_000_000
_SAMPLES = 6  # Along a cell's side, for its share in the region.


@dataclass(frozen=True)
class Region:
    """`shapes` has one for each name, in degrees. With `mask`, the one shape is that raster's box."""

    names: list[str]
    shapes: Objects
    lattice: Lattice
    times: int = 1  # Cells along the side of a whole cell.
    mask: Grid | None = None

    def numbers(self, tile: Lattice) -> Ints:
        """Each cell's part, counted from 1, or 0 outside."""
        if self.times == 1:
            return self._at_centres(tile)
        parents = tile.coarser(self.times)
        found = self._at_centres(wide := parents.finer(self.times))
        touched = found.reshape(parents.rows, self.times, parents.columns, self.times).max(axis=(1, 3))
        return np.where(found > 0, found, np.kron(touched, np.ones((self.times, self.times), int)))[wide.window(tile)]

    def shares(self, tile: Lattice) -> Floats:
        inside = self._at_centres(tile.finer(_SAMPLES)) > 0
        return np.asarray(inside.reshape(tile.rows, _SAMPLES, tile.columns, _SAMPLES).mean(axis=(1, 3)))

    def reaches(self, tile: Lattice, cells: Bools) -> Bools:
        """Which of these cells have any part in the region."""
        if self.mask is not None:
            return cells & (means_on(tile, self.mask) > 0)
        (row, column), half, found = np.nonzero(cells), 0.4999 * float(tile.step), np.zeros(tile.shape, bool)
        x, y = tile.x[column], tile.y[row]
        met = shapely.STRtree(shapely.box(x - half, y - half, x + half, y + half)).query(self.shapes, "intersects")[1]
        found[row[met], column[met]] = True
        return found

    def _at_centres(self, tile: Lattice) -> Ints:
        if self.mask is not None:
            return (means_on(tile, self.mask) >= 0.5).astype(np.int64)
        found, x, y = np.zeros(tile.shape, np.int64), tile.x, tile.y
        for number in range(len(self.shapes), 0, -1):  # The first has what they share.
            west, south, east, north = (shape := self.shapes[number - 1]).bounds
            window = np.ix_((y >= south) & (y <= north), (x >= west) & (x <= east))
            found[window] = np.where(shapely.intersects_xy(shape, x[window[1]], y[window[0]]), number, found[window])
        return found


def read_region(options: FeatureOptions, notes: Notes) -> Region:
    mask, names = None, ["Region"]
    if options.region is None:
        shapes = np.array([box_of(*options.bounds)])
    elif is_grid(options.region, options.region_layer):
        with about("--region", options.region):
            grid = open_grid(options.region, notes, options.region_layer, nodata=options.nodata_of("region"))
            if grid.values.ndim != 2:
                raise InputError("it has several bands or times. Choose one with --layer.")
        corners = grid.x_edges[0], grid.y_edges[0], grid.x_edges[-1], grid.y_edges[-1]
        shapes = np.array([box_of(*transform_bounds(grid.crs, 4326, *corners))])
        mask = replace(grid, values=1.0 * (grid.values.fillna(0) != 0))
    else:
        names, shapes = _polygons(options, notes)
    shapely.prepare(shapes)
    step = as_resolution(options.resolution)
    times = int(as_resolution(options.whole_cells or step) / step)
    bounds = (
        options.bounds if options.bounds and options.bounds[1] >= options.bounds[3] else shapely.total_bounds(shapes)
    )
    west, south, east, north = map(float, bounds)
    lattice = Lattice.covering((west, south, east, north), step * times).finer(times)
    if options.tile < _USUAL_TILE and (tiles := lattice.coarser(options.tile).size) > _MOST_TILES:
        raise InputError(f"--tile {options.tile} makes {tiles:,} tiles; the limit is {_MOST_TILES:,}. Raise it.")
    if lattice.size > _MOST_CELLS:
        raise InputError(
            f"The region spans {lattice.size:,} cells; the limit is {_MOST_CELLS:,}. Use a coarser --resolution, or"
            " split the region."
        )
    return Region(names, shapes, lattice, times, mask)


def _polygons(options: FeatureOptions, notes: Notes) -> tuple[list[str], Objects]:
    assert options.region
    with side_table(options.region, "--region", options, notes, options.region_layer) as side:
        table, places = side.table, side.places()
        if places.shapes is None or not shapely.area(places.shapes).all():
            raise InputError("every row must be a polygon.")
        usual = next(([name] for name in _NAMES if usual_columns(table.columns, [name])), _NAMES)
        look_up = table.require if options.only or options.exclude else table.find
        column = look_up("region's name", usual, options.region_id, "--region-id")
        names, row = table.distinct(column) if column else (["Region"], np.zeros(len(table), int))
        folded = [name.casefold() for name in names]
        if strangers := [name for name in options.only + options.exclude if name.casefold() not in folded]:
            raise InputError(f"no region is called {listed(strangers)}. They are {listed(sorted(names), 60)}.")
        wanted = {*map(str.casefold, options.only or names)} - {*map(str.casefold, options.exclude)}
        if not (kept := [number for number, name in enumerate(folded) if name in wanted]):
            raise InputError("--exclude leaves no region.")
    parts = [shapely.get_parts(in_degrees(places.take(row == number))) for number in kept]
    # The region is cut from the rest of the Earth at its widest gap, so one astride the antimeridian stays whole.
    west, _, east, _ = shapely.bounds(np.concatenate(parts)).T
    start = min(
        np.unique(west.round() - 1),
        key=lambda cut: round(((west - cut) % 360 + east - west).max() - ((west - cut) % 360).min(), 6),
    )
    start = (start + 181) % 360 - 181
    moved = [
        [shapely.affinity.translate(one, -360 * ((one.bounds[0] - start) // 360)) for one in some] for some in parts
    ]
    return [names[number] or "Unnamed" for number in kept], np.array([shapely.union_all(some) for some in moved])
