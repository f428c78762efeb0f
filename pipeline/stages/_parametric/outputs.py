"""The payment tables and layers of `parametric design`."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from ....geo._crs import WGS84
from ....geo._io.geopackage import Layer, write_layers
from ....geo._notes import Notes
from ....geo._parallel import progress, spans
from ....geo._places import Places
from ....models.parametric import Alternatives, Design
from ..._results import as_arrow, columns_of, growing_table, table_name, write_table
from ..._stored import write_record
from ...review import styles
from ...review.classes import WARM, Classes, ratio_classes

TABLE_FORMAT = "perilmap-payment-table"
OUTCOME_LOOKS = {
    "paid_without_loss": ("Paid without loss", "#cc79a7", 0.0),
    "caught": ("Caught", "#0072b2", 0.0),
    "missed": ("Missed", "#8c8c8c", 0.0),
}
_RULES = (
    "An earthquake triggers if its hypocentre is in a cube and its magnitude is at least the cube's threshold. A cube"
    " holds its west, south and min_depth faces, and those named under closed. Degrees are WGS 84; depths are km."
)
_MISSED_SHOWN, _TRIGGERS_SHOWN, _MOST_CSV_ROWS = 2000, 50_000, 1_000_000


def write_design(
    folder: Path,
    best: Design,
    found: Alternatives,
    events: pd.DataFrame,
    ids: pa.ChunkedArray,
    currency: str | None,
    notes: Notes,
) -> None:
    progress("Writing the tables")
    payments, table = best.cover.payments, found.table
    stored = {"rules": _RULES, "currency": currency, "cubes": payments.to_dict("records")}
    write_record(folder / "payment_table.json", TABLE_FORMAT, stored)
    label = {"currency": currency} if currency else {}
    write_table(folder / "payment_table.csv", payments.assign(**label))
    write_table(folder / "alternatives.csv", table)
    for number in table.index[table["extreme"] != ""]:
        write_table(folder / f"payment_table_{number}.csv", found.covers[number].payments.assign(**label))
    outcomes = best.cover.outcomes()

    def rows(which: np.ndarray) -> pa.Table:
        both = pd.concat([events.iloc[which], outcomes.iloc[which].astype({"outcome": str})], axis=1)
        return as_arrow(both).add_column(0, "event_id", ids.take(which))

    with growing_table(folder / table_name("events", len(events), _MOST_CSV_ROWS)) as add:
        for start, stop in spans(len(events), 1 << 18):
            part = rows(np.arange(start, stop))
            add(columns_of(part))
    shown = rows(notable(events, outcomes))
    points = Places(shown["lon"].to_numpy(), shown["lat"].to_numpy(), WGS84)
    layers, depths = [], best.cover._problem.grid._edges[2]
    for top, bottom in itertools.pairwise(depths):
        name = f"cubes_{top:.4g}_to_{bottom:.4g}_km".replace(".", "_")
        layers.append(cube_layer(name, payments[payments["min_depth"] == top], payments, currency))
    write_layers(
        folder / "layers.gpkg",
        [
            *layers,
            Layer("events", points, shown, styles.switched_off(styles.by_category("outcome", OUTCOME_LOOKS, "point"))),
        ],
        notes,
    )


def notable(events: pd.DataFrame, outcomes: pd.DataFrame) -> np.ndarray:
    """The events that trigger, and the costliest that are missed."""
    missed = events["loss"][outcomes["outcome"] == "missed"].nlargest(_MISSED_SHOWN).index
    return np.append(
        missed, np.flatnonzero(outcomes["outcome"].isin(["caught", "paid_without_loss"]))[:_TRIGGERS_SHOWN]
    ).astype(np.int64)


def threshold_classes(payments: pd.DataFrame) -> Classes:
    """A class for each threshold, or for each run of them. Red is the lowest, which triggers most easily.

    >>> threshold_classes(pd.DataFrame({"threshold": np.arange(5, 9, 0.5)})).labels
    ('5 to 5.5', '6', '6.5', '7', '7.5', '8', '8.5')
    """
    levels = np.unique(payments["threshold"].to_numpy(float)) if len(payments) else np.array([8.0])
    runs = np.array_split(levels, min(len(levels), len(WARM)))
    between = [float(below[-1] + above[0]) / 2 for below, above in itertools.pairwise(runs)]
    labels = tuple(f"{run[0]:g}" + f" to {run[-1]:g}" * (len(run) > 1) for run in runs)
    return Classes(
        [float(levels[0]) - 0.05, *between, float(levels[-1]) + 0.05], WARM[::-1][: len(runs)], labels=labels
    )


def cube_layer(name: str, cubes: pd.DataFrame, payments: pd.DataFrame, currency: str | None) -> Layer:
    """`payments` is the whole table, so that all depths have one legend."""
    boxes = np.asarray(shapely.box(*(cubes[side].to_numpy(float) for side in ("west", "south", "east", "north"))))
    looks = {
        "threshold": styles.classed("threshold", threshold_classes(payments), "polygon"),
        "payout": styles.classed("payout", ratio_classes(payments["payout"].to_numpy(float)), "polygon", currency),
    }
    places = Places(cubes["west"].to_numpy(float), cubes["south"].to_numpy(float), WGS84, boxes)
    is_deeper = bool((cubes["min_depth"] > payments["min_depth"].min()).all())
    return Layer(name, places, as_arrow(cubes), styles.switched_off(looks["threshold"], is_deeper), looks)
