"""Named parts of the Earth, in which magnitudes or shaking follow their own law."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import shapely

from perilmap.geo.base import Floats, Ints
from perilmap.geo.places import as_places, box_of, in_degrees, wrapped
from perilmap.models.base import numbers, refuse_rows, texts

BOUNDS = ("west", "south", "east", "north")


@dataclass(frozen=True)
class Zones:
    """`outlines` are WKT in degrees, and None is everywhere. A point is in the first zone that holds it."""

    names: tuple[str, ...]
    outlines: tuple[str | None, ...]

    @classmethod
    def from_table(cls, table: pd.DataFrame) -> Self:
        """From polygons, or from the columns west, south, east and north. A row with neither is everywhere."""
        shapes = np.full(len(table), None, object)
        if hasattr(table, "geometry"):
            drawn = ~(table.geometry.isna() | table.geometry.is_empty).to_numpy()
            refuse_rows(table, drawn & (shapely.area(table.geometry.to_numpy()) == 0), "no area", "Draw polygons.")
            if drawn.any():
                shapes[drawn] = in_degrees(as_places(table[drawn]))
        else:
            limits = zip(BOUNDS, (360, 90, 360, 90), strict=True)
            boxes = np.column_stack([numbers(table, name, -most, most, default=np.nan) for name, most in limits])
            given = np.isfinite(boxes).any(axis=1)
            sound = (boxes[:, 1] < boxes[:, 3]) & (np.abs(boxes[:, 0] - boxes[:, 2]) > 0)
            refuse_rows(table, given & ~sound, "bounds that make no box", "Give all four, with south below north.")
            shapes[given] = [box_of(*box) for box in boxes[given]]
        hidden = np.concatenate([[False], np.cumsum(shapely.is_missing(shapes))[:-1] > 0])
        remedy = "Give each zone a polygon, or west, south, east and north; only the last may have neither."
        refuse_rows(table, hidden, "a zone that follows one that is everywhere", remedy)
        names = [name or f"zone {number}" for number, name in enumerate(texts(table, "zone"), 1)]
        refuse_rows(table, pd.Index(names).duplicated(), "a repeated zone", "Merge its parts, or rename one.")
        return cls(tuple(names), tuple(shapely.to_wkt(shapes, rounding_precision=-1)))

    def of(self, lon: Floats, lat: Floats) -> Ints:
        """Each point's zone, or -1."""
        zone, lon = np.full(len(lon), -1), wrapped(lon)
        for number, outline in enumerate(self.outlines):
            if outline is None:
                zone[zone < 0] = number
                continue
            shape = shapely.from_wkt(outline)  # Afresh, since threads must not share a prepared geometry.
            for x in (lon, lon + 360, lon - 360):
                near = np.flatnonzero((zone < 0) & (x >= shape.bounds[0]) & (x <= shape.bounds[2]))
                zone[near[shapely.intersects_xy(shape, x[near], lat[near])]] = number
        return zone
