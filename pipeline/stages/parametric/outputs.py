"""The payment tables and layers of `parametric design`."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from perilmap.geo.base import Notes, progress, spans
from perilmap.geo.places import WGS84, Places
from perilmap.geo.vectors import Layer, write_layers
from perilmap.models.parametric import Alternatives, Design
from perilmap.pipeline.formats import write_record
from perilmap.pipeline.results import (
    WARM,
    Classes,
    as_arrow,
    columns_of,
    growing_table,
    ratio_classes,
    table_name,
    write_table,
)
from perilmap.pipeline.review import charts, legend, maps, styles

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
_DEPTHS_SHOWN = 3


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


def paint_cubes(axes: Axes, cubes: pd.DataFrame, payments: pd.DataFrame, bounds: tuple[float, ...], title: str) -> None:
    scale = legend(axes, threshold_classes(payments), "Threshold magnitude")
    corners = (
        cubes[["west", "south", "east", "south", "east", "north", "west", "north"]].to_numpy(float).reshape(-1, 4, 2)
    )
    axes.add_collection(
        PolyCollection(
            list(corners),
            facecolors=scale.to_rgba(cubes["threshold"].to_numpy(float)),
            edgecolors="white",
            lw=0.3,
        )
    )
    west, south, east, north = bounds
    charts.label(axes, title, "Longitude", "Latitude")
    axes.set(xlim=(west, east), ylim=(south, north), aspect=1 / max(np.cos(np.radians((south + north) / 2)), 0.05))


def draw_cubes(path: Path, best: Design, events: pd.DataFrame) -> None:
    payments, (along, up, down) = best.cover.payments, best.cover._problem.grid._edges
    risks = payments.groupby("min_depth")["risk"].sum().reindex(down[:-1], fill_value=0)
    depths = [pair for pair in itertools.pairwise(down) if pair[0] in risks.nlargest(_DEPTHS_SHOWN).index]
    figure, panels = charts.panels(len(depths) + 1, width=5.2, height=6.2)
    bounds, outcomes = (along[0], up[0], along[-1], up[-1]), best.cover.outcomes()
    shown = notable(events, outcomes)
    for name, (text, colour, _) in reversed(OUTCOME_LOOKS.items()):
        chosen = events.iloc[shown[outcomes["outcome"].to_numpy()[shown] == name]]
        label = "The costliest missed" if name == "missed" else text
        panels[-1].scatter(
            maps.near(chosen["lon"].to_numpy(), (along[0] + along[-1]) / 2), chosen["lat"], 4, colour, lw=0, label=label
        )
    for axes, (top, bottom) in zip(panels, depths, strict=False):
        paint_cubes(
            axes,
            payments[payments["min_depth"] == top],
            payments,
            bounds,
            f"Cubes from {top:.4g} to {bottom:.4g} km deep",
        )
    charts.label(panels[-1], "Events", "Longitude", "Latitude")
    panels[-1].set(xlim=panels[0].get_xlim(), ylim=panels[0].get_ylim(), aspect=panels[0].get_aspect())
    maps.save(figure, path)


def draw_checks(
    path: Path, best: Design, found: Alternatives, events: pd.DataFrame, sweep: pd.DataFrame, currency: str | None
) -> None:
    figure, panels = charts.panels(2 + bool(len(sweep)), width=5.2, height=4.6)
    table, unit, outcomes = found.table, currency or "", best.cover.outcomes()
    groups = (
        ("Alternatives", table[1:], "#c8c8c8"),
        ("Not dominated", table[table["non_dominated"]], charts.COLOURS[0]),
        ("Best", table[:1], charts.COLOURS[1]),
    )
    for name, rows, colour in groups:
        panels[0].scatter(rows["risk"], rows["cv"], 40 if name == "Best" else 12, colour, lw=0, label=name)
    charts.label(panels[0], "Designs", f"Risk transferred a year {unit}", "CV of loss in years with a trigger")
    shown = notable(events, outcomes)
    for name, (text, colour, _) in OUTCOME_LOOKS.items():
        chosen = shown[outcomes["outcome"].to_numpy()[shown] == name]
        panels[1].scatter(events["loss"].iloc[chosen], outcomes["payout"].iloc[chosen], 6, colour, lw=0, label=text)
    panels[1].axline((0, 0), slope=1, color=maps.GREY, lw=0.7)
    charts.label(panels[1], "Basis risk", f"An event's loss {unit}", f"Its payout {unit}")
    if len(sweep):
        for colour, (name, text) in zip(
            charts.COLOURS,
            {"share": "Best", "heuristic_share": "Heuristic", "held_out_share": "Held out, at its own rate"}.items(),
            strict=False,
        ):
            panels[2].scatter(sweep["variables"], 100 * sweep[name], 20, colour, label=text)
        charts.label(panels[2], "Resolution", "Cubes times magnitudes", "% of the gridless bound", log_x=True)
    maps.save(figure, path)
