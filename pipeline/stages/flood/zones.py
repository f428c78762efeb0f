"""The zones that buildings are summed by, which are a pool's locations: named, drawn, or squares."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from perilmap.geo.base import InputError, Ints, Notes, counted, listed
from perilmap.geo.places import WGS84, Places, Plane, transform
from perilmap.geo.rings import weights_within
from perilmap.geo.tables import as_text
from perilmap.models.base import texts
from perilmap.pipeline.inputs import doubt_spellings, side_table

from .buildings import Buildings
from .options import FloodLossOptions

ZONE_NAMES = ("location", "zone", "zone_id", "id", "name")
_NONE = "(none)"
_MOST_OWN, _HULL_POINTS = 1000, 200_000


@dataclass(frozen=True)
class Zones:
    """`of` is each building's zone, among the `names` and their `places`."""

    of: Ints
    names: list[str]
    places: Places


def read_zones(buildings: Buildings, options: FloodLossOptions, notes: Notes) -> Zones:
    table, places = buildings.portfolio.table, buildings.portfolio.places
    centres = places
    if places.shapes is not None:
        centres = Places.of_geometries(shapely.point_on_surface(places.shapes), places.crs)
    if options.zones:
        return _in_polygons(centres, options, notes)
    if options.zone:
        names, of = table.distinct(table.require("zone", (), options.zone, "--zone"))
        merged, distinct = pd.factorize(texts(pd.DataFrame({"zone": names}), "zone"))  # 1.0 is 1.
        names, of = distinct.tolist(), merged[of]
        doubt_spellings(names, f"{table.name}: the zones", notes)
        if "" in names:
            notes.warn(f"{table.name}: buildings with no zone are together in the zone {_NONE}.")
        return Zones(of.astype(np.int64), [name or _NONE for name in names], _hulls(places, of))
    ids = as_text(buildings.portfolio.ids).to_pylist() if len(places) <= _MOST_OWN else []
    if ids and not options.zone_size:
        names = ids if len({*ids, ""}) > len(ids) else [f"row {row}" for row in table.rows]
        return Zones(np.arange(len(places)), names, places)
    return _squares(centres, options.zone_size, notes)


def _hulls(places: Places, of: Ints) -> Places:
    """Around each zone's buildings; of very many, around a sample."""
    chosen = np.union1d(np.unique(of, return_index=True)[1], np.arange(0, len(of), len(of) // _HULL_POINTS + 1))
    chosen = chosen[np.argsort(of[chosen], kind="stable")]
    hulls = shapely.convex_hull(shapely.geometrycollections(places.take(chosen).geometries(), indices=of[chosen]))
    return Places.of_geometries(
        shapely.buffer(hulls, 1e-4 if places.crs.is_geographic else 10, quad_segs=2), places.crs
    )


def _squares(centres: Places, size_m: float | None, notes: Notes) -> Zones:
    """By default, the smallest of 100 m, 200 m, 400 m and so on that make at most 1,000."""
    lon, lat = transform(centres.x, centres.y, centres.crs, WGS84)
    plane, size = Plane.around(lon, lat), size_m or 100
    x, y = transform(lon, lat, WGS84, plane.crs)
    while True:
        of, squares = pd.factorize(np.floor(x / size) + 1j * np.floor(y / size), sort=True)
        if size_m or len(squares) <= _MOST_OWN:
            break
        size *= 2
    notes.remark(f"The zones are {counted(len(squares), 'square')} of {size:,g} m (--zone, --zones, --zone-size).")
    column, row = squares.real, squares.imag
    boxes = shapely.box(column * size, row * size, (column + 1) * size, (row + 1) * size)
    return Zones(
        of,
        [f"x{east:.0f}_y{north:.0f}" for east, north in zip(column + 0.0, row + 0.0, strict=True)],
        Places.of_geometries(boxes, plane.crs),
    )


def _in_polygons(centres: Places, options: FloodLossOptions, notes: Notes) -> Zones:
    assert options.zones is not None
    with side_table(options.zones, "--zones", options, notes, options.zones_layer) as side:
        polygons, column = side.places(), side.table.find("zone name", ZONE_NAMES, options.zones_id, "--zones-id")
        names = [str(row) for row in side.table.rows] if column is None else side.table.keys(column).to_pylist()
        if (bad := pd.Index(names).duplicated() | (np.array(names) == "")).any():
            raise InputError(
                f"the name {listed(np.array(names)[bad], 3)} is blank or repeated. Merge those zones, or set"
                " --zones-id."
            )
        found = weights_within(polygons, centres, np.arange(1.0, len(centres) + 1))  # The weights number the buildings.
        if not len(found.owner):
            raise InputError("no building lies in any of its polygons. Check both files' CRS.")
    of = np.full(len(centres), len(names))
    np.minimum.at(of, found.weight.astype(np.int64) - 1, found.owner)
    if strays := int((of == len(names)).sum()):
        notes.warn(f"{counted(strays, 'building')} lie in no zone, and are together in the zone {_NONE}.")
        rest = _hulls(centres.take(of == len(names)).to_crs(polygons.crs), np.zeros(strays, np.int64))
        names, polygons = (
            [*names, _NONE],
            Places.of_geometries(np.append(polygons.geometries(), rest.geometries()), polygons.crs),
        )
    return Zones(of, names, polygons)
