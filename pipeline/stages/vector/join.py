"""`vector join`: rows with places, and polygons, in; each row with its polygon's columns out."""

from typing import Annotated

import numpy as np
import pyarrow as pa

from perilmap.geo.base import Notes, counted
from perilmap.geo.tables import usual_columns
from perilmap.geo.vectors import WKT_NAMES, match_polygons, nearest_polygons
from perilmap.pipeline.inputs import Features, Zones, read_features, read_polygons, settled
from perilmap.pipeline.results import COLOURS, Layer, Look, Result

from .options import JoinOptions

_MATCHES = {
    "inside": ("In one polygon", COLOURS[0], 0.0),
    "several": ("In several: the first is used", COLOURS[3], 0.0),
    "nearest": ("Near one", COLOURS[2], 0.0),
    "none": ("In none", COLOURS[1], 0.0),
}


def read_zones(options: JoinOptions, notes: Notes) -> Zones:
    return read_polygons(options.polygons, "--polygons", options.polygons_layer, options, notes)


def read_columns(zones: Zones, options: JoinOptions) -> pa.Table:
    table = zones.table
    wanted = [table.require("joined values", (), name, "--columns") for name in options.columns]
    wanted = wanted or [name for name in table.columns if name not in usual_columns(table.columns, WKT_NAMES)]
    if not wanted:
        return pa.table({"polygon_row": table.rows})
    return settled(table, [], []).select([table.columns.index(name) for name in dict.fromkeys(wanted)])


def vector_join(
    features: Annotated[Features, read_features],
    zones: Annotated[Zones, read_zones],
    columns: Annotated[pa.Table, read_columns],
    options: JoinOptions,
    notes: Notes,
) -> Result:
    table, places = features.table, features.places
    polygon, count = match_polygons(places, zones.places)
    metres = np.zeros(len(table))
    if options.nearest_m:
        polygon[count == 0], metres[count == 0] = nearest_polygons(
            places.take(count == 0), zones.places, options.nearest_m
        )
    kind = np.select([count == 1, count > 1, polygon >= 0], [0, 1, 2], 3)
    taken = columns.take(pa.array(polygon, mask=polygon < 0))
    new = dict(zip(taken.column_names, taken.columns, strict=True))
    ours = {"join_distance_m": metres} if options.nearest_m else {}
    ours["join_match"] = pa.array(list(_MATCHES)).take(kind)
    data, names = features.with_columns(
        {name: cells for name, cells in new.items() if name not in ours} | ours, "polygon"
    )
    inside, several, nearest, unmatched = np.bincount(kind, minlength=4).tolist()
    for number, text in ((1, "several polygons, of which the first is used"), (3, "no polygon (--nearest-m)")):
        if len(rows := table.rows[kind == number]):
            notes.warn(f"{table.name} has {counted(len(rows), 'row')} in {text}; the first is row {rows[0]}.")
    looks = {name: look for number, (name, look) in enumerate(_MATCHES.items()) if (kind == number).any()}
    summary = {"rows": len(table), "unmatched": unmatched, "in_several": several, "by_nearest": nearest}
    return Result(
        summary | {"columns": names, "rejected": len(features.rejected or [])},
        {"Matched": f"{inside + several + nearest:,} of {counted(len(table), 'row')}", "In no polygon": unmatched},
        layers={"joined": Layer(places, data, Look(names[-1], looks, label="match")).per_input()},
        tables={"rejected": features.rejected},
        assumptions=["A shape lies where one point inside it does."] * (places.shapes is not None),
    )
