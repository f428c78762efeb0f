"""The fire stage's layers.gpkg, circles.csv and members.csv."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ....geo._io.attributes import joined
from ....geo._io.csv_out import write_csv
from ....geo._io.geopackage import Layer, write_layers
from ....geo._io.table import as_text
from ....geo._notes import Notes
from ....geo._places import Places
from ...review import styles
from ...review.figures import short
from .findings import KINDS, Findings


def write_tables(folder: Path, findings: Findings, notes: Notes) -> None:
    portfolio, places, entries = findings.portfolio, findings.ground.places, findings.entries
    theirs = portfolio.attributes()
    risks, circles = _risk_columns(findings), _circle_table(findings)
    if portfolio.id_column == "risk_id":
        theirs = theirs.drop_columns("risk_id")
        risks["risk_id"] = portfolio.table.data["risk_id"]

    rows = np.concatenate([entry.circle.members for entry in entries])
    of_circle = np.repeat(np.arange(len(entries)), [entry.circle.count for entry in entries])
    ours = {name: circles[name].take(of_circle) for name in ("circle", "basis", "kind", "rank")}
    ours["distance_m"] = np.concatenate([entry.circle.distances_m for entry in entries])
    ours |= {name: cells.take(rows) for name, cells in risks.items()}
    # The user's columns get the same names in both layers.
    whole = joined(dict.fromkeys(ours, pa.nulls(len(places))) | risks, theirs, "the results", notes)
    members = pa.table(ours | {name: whole[name].take(rows) for name in whole.column_names[len(ours) :]})
    whole = whole.drop_columns([name for name in ours if name not in risks])

    centres = findings.centres(entries)
    outlines = findings.ground.outlines(centres, circles["radius_m"].to_numpy())
    shape = styles.shape_of(places)
    sums, unit = findings.bases["gross"].concentration.sums.value, portfolio.currency
    kinds = {kind: look for kind, look in KINDS.items() if any(entry.kind == kind for entry in entries)}
    layers = [
        Layer("risks", places, whole, styles.graduated("gross_sum", sums, shape, unit)),
        Layer("members", places.take(rows), members, styles.by_category("kind", kinds, shape)),
        Layer(
            "circles",
            Places(centres.x, centres.y, centres.crs, outlines),
            circles,
            styles.outlines("kind", kinds, "label"),
        ),
        Layer("centres", centres, circles, styles.by_category("kind", kinds, "cross")),
    ]
    write_layers(folder / "layers.gpkg", layers, notes)
    write_csv(folder / "circles.csv", circles)
    write_csv(folder / "members.csv", members)


def _risk_columns(findings: Findings) -> dict[str, Any]:
    portfolio = findings.portfolio
    columns = {"risk_id": as_text(portfolio.ids), "source_row": portfolio.table.rows}
    for name, basis in findings.bases.items():
        columns |= {f"{name}_value": basis.book.sum_insured, f"{name}_sum": basis.concentration.sums.value}
    return columns | {"risk_count": findings.bases["gross"].concentration.sums.count}


def _circle_table(findings: Findings) -> pa.Table:
    rows, limit = [], findings.options.limit
    for number, entry in enumerate(findings.entries, 1):
        circle, is_free = entry.circle, entry.circle.upper_bound is not None
        basis = f"{entry.basis} " if len(findings.bases) > 1 else ""
        rows.append(
            {
                "circle": number,
                "basis": entry.basis,
                "kind": entry.kind,
                "rank": entry.rank,
                "value": circle.value,
                "count": circle.count,
                "upper_bound": circle.upper_bound,
                **findings.values_of(circle),
                "recount_value": circle.recount_value,
                "over_limit": None if limit is None else circle.value > limit,
                "lon": circle.lon,
                "lat": circle.lat,
                "radius_m": circle.radius_m,
                "clearance_m": circle.clearance_m,
                "centre_id": None if circle.risk is None else findings.portfolio.id_of(circle.risk),
                "occupancy": entry.occupancy,
                "label": f"{basis}#{entry.rank}: {short(circle.value)}" if is_free else None,
            }
        )
    table = pa.Table.from_pylist(rows)
    return table.set_column(table.column_names.index("over_limit"), "over_limit", table["over_limit"].cast(pa.bool_()))
