"""`parametric evaluate`: a payment table and a catalogue in; the payouts that are due out."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import pyarrow as pa

from perilmap.geo.base import InputError, Notes, counted, listed
from perilmap.geo.places import WGS84, Places
from perilmap.geo.tables import Screen, Table, joined, typed, usual_columns
from perilmap.models.parametric import COLUMNS, checked_payments, evaluate
from perilmap.pipeline.formats import PAYMENT_TABLE, PaymentTable
from perilmap.pipeline.inputs import Catalogue, about, ids_of, one_currency, open_stored, read_catalogue, side_table
from perilmap.pipeline.results import Layer, Look, Map, Picture, Result, amount, columns_of

from .cubes import cube_layer
from .options import EvaluateOptions

_ASSUMES = ("Places and magnitudes are compared as written. Each event pays on its own, with no annual limit.",)
_DECISIONS = {
    "triggered": ("Triggered", "#0072b2", 4.5),
    "undecided": ("Undecided: no depth", "#cc79a7", 0.0),
    "below_threshold": ("Below its cube's threshold", "#8c8c8c", 0.0),
}
_LISTED = 100
_FOR_READING = ("currency", "rate", "risk")


@dataclass(frozen=True)
class Observed:
    """`events` are those of the catalogue in the years of cover. `decided`, `table` and `ids` have the same rows."""

    catalogue: Catalogue
    events: pd.DataFrame
    decided: pd.DataFrame
    table: Table
    ids: pa.ChunkedArray
    id_column: str | None


def read_cover(options: EvaluateOptions, notes: Notes) -> PaymentTable:
    source = options.payment_table
    if isinstance(source, Path):
        is_stored = source.is_dir() or source.suffix.lower() == ".json"
    else:
        is_stored = isinstance(source.value, Result | PaymentTable)
    if is_stored:
        stored = open_stored(source, PAYMENT_TABLE)
        with about("--payment-table", source):
            return _checked(stored.cubes.set_axis(range(1, len(stored.cubes) + 1)), stored.currency, notes)
    with side_table(source, "--payment-table", options, notes) as side:
        for name in COLUMNS:
            side.number(name, required=True, kind="amount" if name == "payout" else "small")
        side.text("cube")
        side.text("closed", "closed_faces")
        side.used.update(usual_columns(side.table.columns, _FOR_READING))
        if side.unused:
            notes.warn(f"{source.name}: {listed(side.unused)} plays no part in the payouts. Check its spelling.")
        return _checked(side.frame, one_currency(Screen(side.table), [side.column("payout") or ""], None), notes)


def _checked(payments: pd.DataFrame, currency: str | None, notes: Notes) -> PaymentTable:
    if not len(payments):
        notes.warn("The payment table has no cube, so nothing can trigger.")
    return PaymentTable(checked_payments(payments), currency)


def read_observed(cover: PaymentTable, options: EvaluateOptions, notes: Notes) -> Observed:
    """Whether a missing depth matters shows only once each event is decided."""
    payments = cover.cubes
    catalogue = read_catalogue(options, options, notes, years=(options.since, options.until), complete=False)
    located = catalogue.events
    events = pd.DataFrame(located).assign(lon=located.geometry.x, lat=located.geometry.y)
    time = events["time"].to_numpy()
    timely = ~((time < (options.since or -math.inf)) | (time >= (options.until or math.inf) + 1))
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
    above = events.index[events["depth"] < min(payments["min_depth"], default=-math.inf)]
    if len(above) and events["depth"].min() < 0:
        notes.warn(f"Above the cubes' top, and so in none: {counted(len(above), 'event')} (first: row {above[0]}).")
    if len(payments) and (decided["decision"] == "no_cube").all():
        _doubt_coordinates(payments, events, table.name, notes)
    for text in catalogue.assumptions:
        notes.remark(text)
    return Observed(catalogue, events, decided, table, *ids_of(table, options.id))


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


def parametric_evaluate(
    cover: Annotated[PaymentTable, read_cover], observed: Annotated[Observed, read_observed], notes: Notes
) -> Result:
    events, decided, cubes = observed.events, observed.decided, cover.cubes
    theirs = typed(observed.table.data, keep_text=[observed.id_column or ""])
    data = joined(columns_of(decided.reset_index(names="source_row")), theirs, "the results", notes)
    places = Places(events["lon"].to_numpy(), events["lat"].to_numpy(), WGS84)
    due, in_cube = (decided["decision"] == "triggered").to_numpy(), (decided["decision"] != "no_cube").to_numpy()
    paid, in_cubes = (
        Layer(places.take(rows), data.filter(rows), Look("decision", _DECISIONS)) for rows in (due, in_cube)
    )
    upwards = [cube_layer(level, cubes, cover.currency) for _, level in cubes.groupby(-cubes["min_depth"])]
    summary = _summary(observed, cover.currency)
    return Result(
        summary,
        {
            "Triggered": f"{summary['triggered']:,} of {counted(len(events), 'event')}",
            "Payout due": amount(summary["total_payout"], cover.currency),
        },
        layers={"cubes": cube_layer(cubes, cubes, cover.currency), "events": in_cubes},
        tables={"payouts": paid.data, "decisions": data, "rejected": observed.catalogue.rejected},
        pictures={"map": Picture(Map("The shallowest cube at each place", [*upwards, paid]))},
        assumptions=_ASSUMES,
        main="payouts",
        key_figures={"Payout due": "total_payout"},
    )


def _summary(observed: Observed, currency: str | None) -> dict[str, Any]:
    catalogue, decision = observed.catalogue, observed.decided["decision"]
    outside = len(catalogue.events) - len(decision) + catalogue.dropped
    parts = [observed.events.drop(columns=["geometry", "time"]), observed.decided.drop(columns="decision")]
    paid = pd.concat(parts, axis=1).assign(id=observed.ids.to_numpy().astype(str))[decision == "triggered"]
    return {
        "events": len(decision),
        "triggered": len(paid),
        "total_payout": math.fsum(paid["payout"]),
        "currency": currency,
        **{name: (decision == name).sum() for name in ("below_threshold", "no_cube", "undecided")},
        "left_out": {"outside_period": outside, "rejected": len(catalogue.rejected or [])},
        "payouts": paid[:_LISTED].reset_index(names="source_row").to_dict("records"),
    }
