"""People or other counts, from a raster or from points."""

from pathlib import Path

import numpy as np

from ....geo._cover.regridding import means_on, sums_on
from ....geo._crs import WGS84
from ....geo._errors import InputError
from ....geo._io.grid_files import flat, is_grid, load_grid
from ....geo._io.locating import locate
from ....geo._io.screening import Screen
from ....geo._lattice import Lattice
from ....geo._notes import Notes
from ....geo._types import Floats
from ..._scales import doubt_scale
from ..._side_tables import Spelling, about, side_table
from .source import Source
from .units import per_km2

_COUNT_NAMES = ("population", "pop", "count", "people", "persons", "weight", "total_population")


def read_counts(
    name: str,
    flag: str,
    path: Path,
    spelling: Spelling,
    notes: Notes,
    variable: str | None = None,
    unit: str | None = None,
    crs: str | None = None,
) -> Source:
    """The count in each cell, which is conserved, and its density, which means the same at any resolution."""
    layers = {name: {"units": "count", "role": "count"}, f"{name}_density": {"units": "per km2"}}
    if is_grid(path):
        with about(flag, path):
            grid = flat(load_grid(path, notes, variable=variable, fallback_crs=crs))
            stated = unit or str(grid.values.attrs.get("units", ""))
            dense = per_km2(name, stated)
            if not (dense or unit) and "dens" in f"{path.name} {grid.values.name}".lower():
                raise InputError(
                    "it is named as a density, but states no unit of area. Say which it is with --raster-unit"
                    f" {name}=/km2 or {name}=count."
                )
        notes.remark(f"{path.name} is read as {f'a density, in {stated}' if dense else 'a count in each pixel'}.")

        def from_raster(tile: Lattice) -> list[Floats]:
            label = f"Regridding {path.name}"
            if dense:
                counts = means_on(tile, grid, plausible=(0, 1e30), label=label) * dense * tile.areas_km2
            else:
                counts = sums_on(tile, grid, plausible=(0, 1e30), label=label)
            return [counts, counts / tile.areas_km2]

        return Source(flag, path, layers, from_raster, grid)
    with side_table(path, flag, spelling, notes) as side:
        screen = Screen(side.table)
        places, weights = locate(screen, crs=crs), np.ones(len(side.table))
        look_up = side.table.require if name == "population" else side.table.find
        if variable != "none" and (column := look_up("count", _COUNT_NAMES, variable, "--variable")):
            weights = screen.amounts(column)
            doubt_scale(side.table, [column])
        else:
            notes.remark(f"{path.name}: each point counts as one.")
        screen.ignore(weights == 0)
        side.refuse(screen)
        if places.shapes is not None:
            raise InputError("it holds shapes. Give their centroids, or a raster.")
    points, weights = places.take(screen.sound).to_crs(WGS84), weights[screen.sound]

    def from_points(tile: Lattice) -> list[Floats]:
        counts = tile.sums_of(points.x, points.y, weights)
        return [counts, counts / tile.areas_km2]

    return Source(flag, path, layers, from_points)
