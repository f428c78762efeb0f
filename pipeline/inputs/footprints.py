"""The footprints of events, from ShakeMaps, rasters or polygons, and their intensity at each risk."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from perilmap.geo import grids
from perilmap.geo.base import Floats, InputError, Ints, Notes, quoted
from perilmap.geo.places import Places
from perilmap.geo.tables import Screen
from perilmap.geo.vectors import locate
from perilmap.pipeline.options import Source

from .measures import fractions, unit_in
from .shakemap import is_shakemap, read_shakemap
from .side_tables import Spelling, about, side_table
from .sources import is_grid, open_grid

_FLAG = "--footprints"


@dataclass(frozen=True)
class Footprint:
    """One event: a `grid`, or `polygons` with their `values`. `event` has what a ShakeMap says of its earthquake."""

    name: str
    unit: str = ""
    grid: "grids.Grid | None" = None
    polygons: Places | None = None
    values: Floats | None = None
    event: dict[str, object] | None = None


class Touched(NamedTuple):
    """The risks that have an intensity, in order, and those on nodata. All others are outside."""

    risks: Ints
    intensity: Floats
    nodata: Ints


@dataclass
class Sites:
    """Risks as points, with a search tree for each CRS in which polygons come."""

    points: Places
    _trees: dict[str, shapely.STRtree] = field(default_factory=dict)

    @classmethod
    def of(cls, places: Places) -> "Sites":
        if places.shapes is None:
            return cls(places)
        x, y = shapely.get_coordinates(shapely.point_on_surface(places.shapes)).T.copy()
        return cls(Places(x, y, places.crs))

    def under(self, footprint: Footprint) -> Touched:
        """Where polygons overlap, the highest value counts."""
        if footprint.grid is not None:
            found = footprint.grid.sample(self.points.x, self.points.y, crs=self.points.crs)
            risks = np.flatnonzero(~found.outside & ~found.nodata)
            if (odd := (found.values[risks] <= -999) | (found.values[risks] > 1e30)).any():
                raise InputError(
                    f"{_FLAG} {footprint.name} is {found.values[risks][odd][0]:g} at a risk. Make that its nodata, or"
                    " give --footprints-nodata."
                )
            return Touched(risks, found.values[risks], np.flatnonzero(found.nodata))
        assert footprint.polygons is not None and footprint.values is not None
        if (crs := footprint.polygons.crs).srs not in self._trees:
            self._trees[crs.srs] = shapely.STRtree(self.points.to_crs(crs).geometries())
        polygon, risk = self._trees[crs.srs].query(footprint.polygons.shapes, predicate="intersects")
        order = np.lexsort((-footprint.values[polygon], risk))
        order = order[np.diff(risk[order], prepend=-1) > 0]
        return Touched(risk[order], footprint.values[polygon[order]], risk[:0])


class Wanted(NamedTuple):
    """What to read of a file. With a `ratio`, all its polygons have that; `is_ratio` says that the `measure` is one."""

    measure: str | None
    is_ratio: bool
    ratio: float | None
    layer: str | None
    event_column: str | None
    crs: str | None
    nodata: float | None


def read_footprints(source: Source, wanted: Wanted, options: Spelling, notes: Notes) -> list[Footprint]:
    with about(_FLAG, source, has_layer=True):
        gridded = is_shakemap(source.name) or is_grid(source, wanted.layer)
        if gridded and (wanted.ratio is not None or wanted.event_column):
            raise InputError("it is a grid, and --footprint-ratio and --footprints-id are for polygons. Remove that.")
        if isinstance(source, Path) and is_shakemap(source.name):
            if wanted.is_ratio:
                raise InputError("a ShakeMap holds shaking. Give --curves, a table of 'MMI' and damage 'fraction'.")
            grid, event = read_shakemap(source, wanted.measure or "MMI")
            name = str(event.get("description") or source.name)
            return [Footprint(name, str(grid.values.attrs["units"]), grid, event=event)]
        if gridded:
            grid = _one_band(source, wanted, notes)
            return [Footprint(source.name, str(grid.values.attrs.get("units") or ""), grid)]
    return _polygons(source, wanted, options, notes)


def _one_band(source: Source, wanted: Wanted, notes: Notes) -> "grids.Grid":
    """The measure names a band only where there are several."""
    try:
        return grids.flat(
            open_grid(source, notes, wanted.layer, crs=wanted.crs, nodata=wanted.nodata), "Choose one with --measure."
        )
    except InputError as error:
        if "no CRS" in str(error):
            raise InputError("it has no CRS. Name it with --footprints-crs.") from None
        if wanted.measure is None or wanted.layer:
            raise
    return grids.flat(
        open_grid(source, notes, wanted.measure, crs=wanted.crs, nodata=wanted.nodata),
        "Save each event as its own file.",
    )


def _polygons(source: Source, wanted: Wanted, options: Spelling, notes: Notes) -> list[Footprint]:
    with side_table(source, _FLAG, options, notes, wanted.layer) as side:
        table, screen, unit = side.table, Screen(side.table), ""
        places = locate(screen, crs=wanted.crs if table.crs is None else None)
        if places.shapes is None:
            raise InputError("it holds points. Give polygons, a raster or a ShakeMap's grid.xml.")
        screen.flag(~(shapely.area(places.shapes) > 0), "no area")
        values = np.full(len(table), wanted.ratio or 0.0)
        if wanted.ratio is None:
            usual = ("damage_ratio", "fraction", "damage", "loss_ratio")
            other = ", or give all the same damage with --footprint-ratio"
            column = table.require("measure", usual, wanted.measure, "--measure", other)
            values = fractions(table, column) if wanted.is_ratio else side.values(column, "amount")
            screen.flag(np.isnan(values), f"no number in {quoted(column)}", column)
            if wanted.is_ratio:
                screen.flag((values < 0) | (values > 1), "a damage ratio outside 0 to 1 (or give --curves)", column)
            unit = unit_in(column.rpartition("_")[2]) or ""
        event, names = np.zeros(len(table), np.int64), [source.name]
        if wanted.event_column:
            column = table.require("event", (), wanted.event_column, "--footprints-id")
            screen.flag(table.blank(column), "no event")
            event, names = pd.factorize(table.keys(column).to_numpy())
        side.refuse(screen)
    rows = np.split(np.argsort(event, kind="stable"), np.cumsum(np.bincount(event))[:-1])
    return [Footprint(name, unit, None, places.take(own), values[own]) for name, own in zip(names, rows, strict=True)]
