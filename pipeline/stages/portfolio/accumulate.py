"""`portfolio accumulate`: a portfolio in; its value by zone, cell or column, against limits, out."""

import math
import re
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from perilmap.geo.base import Bools, Floats, InputError, Ints, Notes, beside, counted, quoted
from perilmap.geo.places import Places, Squares
from perilmap.geo.tables import Screen, as_text, free_names
from perilmap.geo.vectors import match_polygons, points_of
from perilmap.pipeline.inputs import (
    Portfolio,
    Zones,
    about,
    doubt_spellings,
    one_currency,
    read_polygons,
    read_portfolio,
)
from perilmap.pipeline.results import (
    COLOURS,
    INK,
    OTHERS,
    Bars,
    Chart,
    Layer,
    Look,
    Map,
    Picture,
    Result,
    Rule,
    amount,
    currency_column,
    table_name,
    with_currency,
)

from .options import AccumulateOptions

_BLANK, _OUTSIDE, _LISTED, _CHARTED = "(blank)", "(outside)", 100, 15


@dataclass(frozen=True)
class Groups:
    """`of` is each risk's group among the `names`, or -1. `places` has a shape for each, unless a column made them."""

    of: Ints
    names: list[str]
    places: Places | None
    in_several: Bools


def read_both(options: AccumulateOptions, notes: Notes) -> tuple[Portfolio, Zones | None]:
    """Side by side, since reading either holds Python's lock for little of its time."""
    if not options.zones:
        return read_portfolio(options, notes), None
    with beside() as begin:
        zones = begin(read_polygons, options.zones, "--zones", options.zones_layer, options, own := Notes())
        both = read_portfolio(options, notes), zones()
    notes.remarks += own.remarks
    notes.warnings += own.warnings
    own.remarks, own.warnings = notes.remarks, notes.warnings
    return both


def read_names(zones: Zones | None, options: AccumulateOptions) -> list[str]:
    return zones.names(options.zones_id) if zones else []


def read_limits(portfolio: Portfolio, zones: Zones | None, names: list[str], options: AccumulateOptions) -> Any:
    """None, one amount, or one for each zone, in which NaN is no limit."""
    if options.limit is None or options.limit_amount is not None:
        return options.limit_amount
    assert zones
    with about("--zones", options.zones):
        screen, column = Screen(zones.table), zones.table.require("limit", (), options.limit, "--limit")
        limits = screen.amounts(column)
        screen.ignore(blank := zones.table.blank(column))
        if screen.bad.any():
            raise InputError(f"it has bad limits:\n{screen.describe()}\nCorrect them.")
        one_currency(screen, [column], portfolio.currency, dict(portfolio.scales))
        if blank.any():
            zones.table.notes.warn(
                f"{zones.table.name}: the limit is blank, which is no limit, in {counted(int(blank.sum()), 'zone')}."
            )
        by_name = pd.Series(limits).groupby(names, sort=False)
        if (differing := by_name.nunique() > 1).any():
            raise InputError(f"the polygons of {quoted(differing.idxmax())} have different limits. Give a zone one.")
    return by_name.first().to_numpy()


def read_classes(portfolio: Portfolio, options: AccumulateOptions, notes: Notes) -> pd.DataFrame:
    """The columns of --by, as categories."""
    table, found = portfolio.table, {}
    for column in (table.require("class", (), name, "--by") for name in options.by):
        if portfolio.repeated:
            every, location = portfolio.repeated
            if not every.keys(column).equals(table.keys(column).take(location)):
                raise InputError(
                    f"{table.name}: {quoted(column)} differs between the rows of one location, whose value counts once."
                    " Add up by another column, or choose a peril's locations with --perils."
                )
        coded = table.keys(column).combine_chunks().dictionary_encode()
        names = coded.dictionary.to_pylist()
        doubt_spellings(names, f"{table.name}: the classes", notes)
        codes, distinct = pd.factorize(np.array([name or _BLANK for name in names], object))
        found[column] = pd.Categorical.from_codes(codes[coded.indices.to_numpy()], distinct)
    return pd.DataFrame(found)


def portfolio_accumulate(
    both: Annotated[tuple[Portfolio, Zones | None], read_both],
    portfolio: Annotated[Portfolio, lambda both: both[0]],
    zones: Annotated[Zones | None, lambda both: both[1]],
    names: Annotated[list[str], read_names],
    limits: Annotated[Any, read_limits],
    classes: Annotated[pd.DataFrame, read_classes],
    options: AccumulateOptions,
    notes: Notes,
) -> Result:
    values, currency = portfolio.sum_insured, portfolio.currency
    groups = (
        _in_zones(portfolio.places, zones, names, notes)
        if zones
        else _without_zones(portfolio.places, classes, options)
    )
    if (outside := groups.of < 0).all():
        raise InputError(f"No risk of {portfolio.table.name} lies in any zone. Check both files' CRS and extent.")
    totals, total = _totals(groups, values, limits), float(values.sum())
    ranked = totals.sort_values("value", ascending=False, kind="stable")
    breaches = ranked[ranked["excess"] > 0] if limits is not None else ranked[:0]
    doubts = {
        "outside": (outside, "in no zone"),
        "overlaps": (groups.in_several, "in several zones, counted in the first"),
    }
    layers = {"zones": _zones_layer(groups.places, totals, currency)} if groups.places else {}
    for name, (rows, text) in doubts.items():
        if rows.any():
            worth = f"{counted(int(rows.sum()), 'risk')} worth {amount(float(values[rows].sum()), currency)}"
            notes.warn(f"{portfolio.table.name} has {worth} {text}: see the layer '{name}'.")
            layers[name] = _risks_layer(portfolio, rows, text, COLOURS[1 if name == "outside" else 3])
    largest = ranked.iloc[0]
    summary = {
        "risks": len(values),
        "currency": currency,
        "total_value": total,
        "inside_value": float(totals["value"].sum()),
        "outside_value": float(values[outside].sum()),
        "outside_risks": outside.sum(),
        "overlaps": {"rows": groups.in_several.sum(), "value": float(values[groups.in_several].sum())},
        "zones": len(totals),
        "largest": {"id": largest["zone"], **largest[["value", "risks", "share"]]},
        "breaches": len(breaches),
        "excess_value": None if limits is None else float(breaches["excess"].sum()),
        "over_limit": breaches[:_LISTED].rename(columns={"zone": "id"}).to_dict("records"),
    }
    headlines = {
        "Portfolio": f"{counted(len(values), 'risk')} worth {amount(total, currency)}",
        "Largest": f"{amount(largest['value'], currency)} in {largest['zone']}, of {counted(len(totals), 'zone')}",
        **({"In no zone": amount(summary["outside_value"], currency)} if zones else {}),
        **({"Over the limit": counted(len(breaches), "zone")} if limits is not None else {}),
    }
    tables = {
        "zones": ranked,
        "breakdown": _breakdown(groups, classes, values, notes) if len(classes.columns) else None,
    }
    return Result(
        summary | portfolio.left_out,
        headlines,
        layers=layers,
        tables={
            table_name(name, len(table)): with_currency(table, currency)
            for name, table in tables.items()
            if table is not None
        }
        | {"rejected": portfolio.rejected},
        pictures={"map": _picture(layers, ranked[:_CHARTED][::-1], limits, currency)},
        main="zones",
        key_figures={
            "Largest accumulation": "largest/value",
            "Over the limits, in all": "excess_value",
            "Total sum insured": "total_value",
        },
        assumptions=["Each risk counts in full, in one zone. A footprint lies where one point inside it does."],
    )


def _in_zones(places: Places, zones: Zones, names: list[str], notes: Notes) -> Groups:
    """Polygons of one name are one zone."""
    zone, distinct = pd.factorize(np.array(names, object))
    polygons = zones.places
    if len(distinct) < len(names):
        notes.remark(f"{zones.table.name}: polygons of the same name are one zone, which leaves {len(distinct):,}.")
        parts = pd.Series(polygons.geometries()).groupby(zone)
        merged = [some.iloc[0] if len(some) == 1 else shapely.union_all(some.to_numpy()) for _, some in parts]
        polygons = Places.of_geometries(np.array(merged, object), polygons.crs)
    pa.default_memory_pool().release_unused()
    found = match_polygons(places, polygons)
    return Groups(found.first, distinct.tolist(), polygons, found.holders > 1)


def _without_zones(places: Places, classes: pd.DataFrame, options: AccumulateOptions) -> Groups:
    nowhere = np.zeros(len(places), bool)
    if options.cell_km is None:
        of = classes.groupby(list(classes), observed=True).ngroup().to_numpy()
        names = classes.iloc[np.unique(of, return_index=True)[1]].to_numpy()
        return Groups(of, list(map(" / ".join, names)), None, nowhere)
    column, row = (squares := Squares(options.cell_km * 1000)).cells_of(points_of(places))
    of, keys = pd.factorize((row << 32) + column + (1 << 31), sort=True)
    column, row = (keys & 0xFFFFFFFF) - (1 << 31), keys >> 32
    names = [
        f"{'NS'[y < 0]}{max(y, -y - 1)}{'EW'[x < 0]}{max(x, -x - 1)}"
        for x, y in zip(column.tolist(), row.tolist(), strict=True)
    ]
    return Groups(of, names, squares.outlines(column, row), nowhere)


def _totals(groups: Groups, values: Floats, limits: Any) -> pd.DataFrame:
    size, largest = len(groups.names) + 1, np.zeros(len(groups.names) + 1)
    value = np.bincount(groups.of + 1, values, size)[1:]
    np.maximum.at(largest, groups.of + 1, values)
    counts = {"risks": np.bincount(groups.of + 1, minlength=size)[1:], "largest_risk": largest[1:]}
    totals = pd.DataFrame({"zone": groups.names, "value": value, "share": value / (values.sum() or math.inf), **counts})
    if limits is None:
        return totals
    # Cents do not add up exactly in binary, and a zone that is at its limit is not over it.
    excess = np.where(value > limits * (1 + 1e-12), value - limits, 0.0)
    return totals.assign(limit=limits, excess=excess)


def _breakdown(groups: Groups, classes: pd.DataFrame, values: Floats, notes: Notes) -> pd.DataFrame:
    """It has the risks in no zone too, so it adds up to the whole."""
    frame = classes.set_axis(
        free_names(classes, ["zone", "value", "risks", "currency"], "the breakdown", notes), axis=1
    )
    keys = ["zone", *frame] if groups.places else list(frame)
    sums = frame.assign(zone=groups.of, value=values).groupby(keys, observed=True)["value"]
    table = sums.agg(value="sum", risks="size").reset_index().astype(dict.fromkeys(frame, str))
    return table.assign(zone=np.array([*groups.names, _OUTSIDE], object)[table["zone"]]) if groups.places else table


def _zones_layer(places: Places, totals: pd.DataFrame, currency: str | None) -> Layer:
    looks = [Look("value", label="sum insured", unit=currency)]
    looks += [Look("excess", label="excess over the limit", unit=currency)] if "excess" in totals else []
    return Layer(places, with_currency(totals, currency), *looks)


def _risks_layer(portfolio: Portfolio, rows: Bools, text: str, colour: str) -> Layer:
    data = {"risk_id": as_text(portfolio.ids.filter(rows)), "source_row": portfolio.table.rows[rows]}
    data |= {"value": portfolio.sum_insured[rows], **currency_column(portfolio.currency, int(rows.sum()))}
    label = "Risks " + re.sub(",.*", "", text)
    return Layer(
        portfolio.places.take(rows), pa.table(data), Look("risk_id", {OTHERS: (label, colour, 0.0)}, label=label)
    )


def _picture(layers: dict[str, Layer], top: pd.DataFrame, limits: Any, currency: str | None) -> Picture:
    marks: list[Any] = [Bars(top["value"].to_numpy())]
    marks += [Rule(x=limits, label="Limit", colour=COLOURS[1], dashed=True)] if isinstance(limits, float) else []
    axis = f"Sum insured ({currency})" if currency else "Sum insured"
    chart = Chart("The largest", axis, "", marks, y_names=[name[:30] for name in top["zone"]])
    shown = list(layers.values())
    if "zones" in layers and limits is not None and (over := shown[0].data["excess"].to_numpy() > 0).any():
        look = Look("kind", {"over": ("Over the limit", INK, 0.6), "within": ("", INK, 0.0)}, mark="outline")
        shown.append(Layer(shown[0].places.take(over), {"kind": pa.repeat("over", int(over.sum()))}, look))
    return Picture(*([Map("Sum insured by zone", shown)] if layers else []), chart)
