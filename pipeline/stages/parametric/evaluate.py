"""`parametric evaluate`: from a payment table and a catalogue to the payouts."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from perilmap.geo.base import InputError, Notes, counted, listed
from perilmap.geo.places import WGS84, Places
from perilmap.geo.tables import Screen, joined, typed, usual_columns
from perilmap.geo.vectors import Layer, write_layers
from perilmap.models.parametric import COLUMNS, checked_payments, evaluate
from perilmap.pipeline.formats import read_stored
from perilmap.pipeline.inputs import about, ids_of, one_currency, read_catalogue, side_table
from perilmap.pipeline.options import Outcome, Work
from perilmap.pipeline.results import amount, as_arrow, columns_of, plain, write_table
from perilmap.pipeline.review import charts, maps, styles

from .options import EvaluateOptions
from .outputs import TABLE_FORMAT, cube_layer, paint_cubes

_ASSUMES = ("Places and magnitudes are compared as written. Each event pays on its own, with no annual limit.",)

_DECISIONS = {
    "triggered": ("Triggered", "#0072b2", 4.5),
    "undecided": ("Undecided: no depth", "#cc79a7", 0.0),
    "below_threshold": ("Below its cube's threshold", "#8c8c8c", 0.0),
}
_LISTED = 100
_FOR_READING = ("currency", "rate", "risk")


def prepare(options: EvaluateOptions, notes: Notes) -> Work:
    payments, currency = _read_payments(options, notes)
    catalogue = read_catalogue(options, options, notes, years=(options.since, options.until), complete=False)
    located = catalogue.events
    events = pd.DataFrame(located).assign(lon=located.geometry.x, lat=located.geometry.y)
    timely = ~(
        (events["time"] < (options.since or -math.inf)) | (events["time"] >= (options.until or math.inf) + 1)
    ).to_numpy()
    if not timely.any():
        raise InputError(
            f"{catalogue.table.name} has no event from --since to --until, so nothing is due if it covers those"
            " years. Check that it does."
        )
    events, table = events[timely], catalogue.table.keep(timely)
    decided, screen = evaluate(payments, events), Screen(table)
    screen.flag((decided["decision"] == "undecided").to_numpy(), "no depth, where that decides the payout")
    if screen.bad.any():
        text = f"{table.name} has events that cannot be decided:\n{screen.describe()}\n"
        if not options.skip_invalid:
            raise InputError(text + "Add their depths, or pass --skip-invalid to list them as undecided.")
        notes.warn(text + "They are not paid, and are marked in decisions.csv.")
    if (
        len(above := events.index[events["depth"] < min(payments["min_depth"], default=-math.inf)])
        and events["depth"].min() < 0
    ):
        notes.warn(f"Above the cubes' top, and so in none: {counted(len(above), 'event')} (first: row {above[0]}).")
    if len(payments) and (decided["decision"] == "no_cube").all():
        _doubt_coordinates(payments, events, table.name, notes)
    for text in catalogue.assumptions:
        notes.remark(text)
    ids, id_column = ids_of(table, options.id)

    def work(folder: Path) -> Outcome:
        ours = as_arrow(decided.reset_index(names="source_row"))
        theirs = typed(table.data, keep_text=[id_column or ""])
        data = joined(columns_of(ours), theirs, "the results", notes)
        due, in_cube = (decided["decision"] == "triggered").to_numpy(), (decided["decision"] != "no_cube").to_numpy()
        write_table(folder / "payouts.csv", data.filter(pa.array(due)))
        write_table(folder / "decisions.csv", data)
        write_table(folder / "rejected.csv", catalogue.rejected)
        points = Places(events["lon"].to_numpy(), events["lat"].to_numpy(), WGS84).take(in_cube)
        dots = Layer(
            "events", points, data.filter(pa.array(in_cube)), styles.by_category("decision", _DECISIONS, "point")
        )
        write_layers(folder / "layers.gpkg", [cube_layer("cubes", payments, payments, currency), dots], notes)
        _draw(folder / "map.png", payments, events[due])
        paid = pd.concat([events.drop(columns=["geometry", "time"]), decided.drop(columns="decision")], axis=1).assign(
            id=ids.to_numpy().astype(str)
        )[due]
        total = math.fsum(paid["payout"])
        summary = {
            "events": len(events),
            "triggered": len(paid),
            "total_payout": total,
            "currency": currency,
            **{name: (decided["decision"] == name).sum() for name in ("below_threshold", "no_cube", "undecided")},
            "left_out": {
                "outside_period": (~timely).sum() + catalogue.dropped,
                "rejected": len(catalogue.rejected or []),
            },
            "payouts": paid[:_LISTED].reset_index(names="source_row").to_dict("records"),
        }
        return Outcome(
            plain(summary),
            [
                ("Triggered", f"{len(paid):,} of {counted(len(events), 'event')}"),
                ("Payout due", amount(total, currency)),
            ],
        )

    return work


def _doubt_coordinates(payments: pd.DataFrame, events: pd.DataFrame, name: str, notes: Notes) -> None:
    """Nothing is due when no event is in a cube, and that is also what a slip in the coordinates gives."""
    lon, lat = events["lon"], events["lat"]
    slips = {
        "longitude and latitude swapped": (lat, lon),
        "the sign of longitude changed": (-((lon + 180) % 360 - 180), lat),
        "the sign of latitude changed": (lon, -lat),
    }
    for slip, (x, y) in slips.items():
        if (y.abs() <= 90).all() and (evaluate(payments, events.assign(lon=x, lat=y))["decision"] != "no_cube").any():
            notes.warn(f"No event of {name} is in a cube, but some would be with {slip}.")


def _read_payments(options: EvaluateOptions, notes: Notes) -> tuple[pd.DataFrame, str | None]:
    path = options.payment_table / "payment_table.json" if options.payment_table.is_dir() else options.payment_table
    if path.suffix.lower() == ".json":
        stored = read_stored(path, TABLE_FORMAT, "Give --payment-table the result of `parametric design`.")
        with about("--payment-table", path):
            if not isinstance(cubes := stored.get("cubes"), list) or not all(isinstance(cube, dict) for cube in cubes):
                raise InputError("it is damaged. Make it again with `parametric design`.")
            return _checked(pd.DataFrame(cubes, range(1, len(cubes) + 1)), notes), stored.get("currency")
    with side_table(path, "--payment-table", options, notes) as side:
        for name in COLUMNS:
            side.number(name, required=True, kind="amount" if name == "payout" else "small")
        side.text("cube")
        side.text("closed", "closed_faces")
        side.used.update(usual_columns(side.table.columns, _FOR_READING))
        if side.unused:
            notes.warn(f"{path.name}: {listed(side.unused)} plays no part in the payouts. Check its spelling.")
        return _checked(side.frame, notes), one_currency(Screen(side.table), [side.column("payout") or ""], None)


def _checked(payments: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    if not len(payments):
        notes.warn("The payment table has no cube, so nothing can trigger.")
    return checked_payments(payments)


def _draw(path: Path, payments: pd.DataFrame, paid: pd.DataFrame) -> None:
    figure, (axes,) = charts.panels(1, width=7, height=7)
    ends = (payments["west"].min(), payments["south"].min(), payments["east"].max(), payments["north"].max())
    bounds = tuple(np.add(ends, [-0.2, -0.2, 0.2, 0.2])) if len(payments) else (-180, -60, 180, 60)
    axes.scatter(
        maps.near(paid["lon"].to_numpy(), (bounds[0] + bounds[2]) / 2),
        paid["lat"],
        90,
        maps.INK,
        marker="*",
        zorder=3,
        label="Triggered",
    )
    paint_cubes(
        axes, payments.sort_values("min_depth", ascending=False), payments, bounds, "The shallowest cube at each place"
    )
    maps.save(figure, path)
