"""`vector select`: rows with places in; those that are wanted out."""

from typing import Annotated

import numpy as np

from perilmap.geo.base import Bools, Notes, counted
from perilmap.geo.places import WGS84
from perilmap.geo.tables import Condition
from perilmap.geo.vectors import match_polygons, points_of
from perilmap.pipeline.inputs import Features, Zones, read_features, read_polygons
from perilmap.pipeline.results import COLOURS, OTHERS, Layer, Look, Result

from .options import SelectOptions


def read_condition(features: Features, options: SelectOptions) -> Bools | None:
    return None if options.where is None else Condition(options.where).rows_of(features.table)


def read_within(options: SelectOptions, notes: Notes) -> Zones | None:
    return read_polygons(options.within, "--within", options.within_layer, options, notes) if options.within else None


def vector_select(
    features: Annotated[Features, read_features],
    meeting: Annotated[Bools | None, read_condition],
    within: Annotated[Zones | None, read_within],
    options: SelectOptions,
    notes: Notes,
) -> Result:
    table, places = features.table, features.places
    rows = np.arange(len(table)) if meeting is None else np.flatnonzero(meeting)
    left = [len(table), len(rows)]
    if options.bounds:
        (west, south, east, north), points = options.bounds, points_of(places.take(rows)).to_crs(WGS84)
        width = east - west + 360 * (east < west)
        rows = rows[((points.x - west + 1e-11) % 360 <= width + 2e-11) & (points.y >= south) & (points.y <= north)]
    left.append(len(rows))
    if within:
        rows = rows[match_polygons(places.take(rows), within.places).holders > 0]
    if not len(rows):
        notes.warn(f"No row of {table.name} is selected. Check the condition, and the CRS of any polygons.")
    left_out = dict(zip(("where", "bounds", "within"), -np.diff([*left, len(rows)]), strict=True))
    look = Look(table.columns[0], {OTHERS: ("Selected", COLOURS[0], 0.0)}, label="selected rows")
    return Result(
        {
            "rows": len(rows),
            "input_rows": len(table),
            "left_out": left_out | {"rejected": len(features.rejected or [])},
        },
        {"Selected": f"{len(rows):,} of {counted(len(table), 'row')}"},
        layers={"selected": Layer(places.take(rows), table.data.take(rows), look).per_input()},
        tables={"rejected": features.rejected},
        assumptions=["A shape lies where one point inside it does, and is not cut."] * (places.shapes is not None),
    )
