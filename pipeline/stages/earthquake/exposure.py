"""`earthquake exposure`: from the files to each unit's values."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from perilmap.geo.base import InputError, Notes
from perilmap.geo.places import Places
from perilmap.geo.rings import ShareIndex
from perilmap.geo.tables import Screen, as_text
from perilmap.geo.vectors import Layer, locate, write_layers
from perilmap.models.earthquake import UNCLASSED, building_values
from perilmap.pipeline.inputs import flag_proven_totals, ids_of, open_table, report_duplicates, set_aside
from perilmap.pipeline.options import Outcome, Work, number_pairs
from perilmap.pipeline.results import amount, assumptions_headline, currency_column, plain, ratio_classes, write_table
from perilmap.pipeline.review import Sketch, charts, maps, styles

from .census import price_index, read_construction, read_costs, read_counts, with_census
from .options import ExposureOptions
from .units import check_shapes, labelled, unit_attributes


def prepare(options: ExposureOptions, notes: Notes) -> Work:
    table, assumed = open_table(options, notes), Notes()
    ids, id_column = ids_of(table, options.id)
    screen = Screen(with_census(table, id_column, options) if options.census else table)
    places = locate(screen, crs=options.crs, x=options.x, y=options.y, geometry=options.geometry)
    costs = read_costs(options, notes) if options.costs else None
    counts = read_counts(screen, costs, options, assumed)
    flag_proven_totals(screen, counts.sum(axis=1).to_numpy())
    region = screen.table.require("region", (), options.region, "--region") if options.region else None
    if region:
        screen.flag(screen.table.blank(region), "no region", region)
    rejected, sound = set_aside(screen, options), screen.sound
    table, places, ids, counts = screen.table.keep(sound), places.take(sound), ids.filter(sound), counts[sound]
    check_shapes(table, places.shapes)
    values = _values(counts, costs, table.text(region).to_pylist() if region else None, options, notes)
    if costs is None:
        values = labelled(values, table, {}, assumed).replace({"line": {"": "residential"}, "class": {"": UNCLASSED}})
    for text in values.attrs.pop("warnings", ()):
        notes.warn(text)
    values = values.assign(total=values["building"] + values["contents"])
    if not values["total"].any():
        raise InputError(f"{table.name}: every value is zero. Check --value or --counts.")
    assumptions = [*assumed.remarks, *values.attrs.pop("assumptions")]
    totals = np.bincount(values["unit"], values["total"], len(table)).astype(float)
    duplicates = report_duplicates(table, ids, totals, options.currency) if id_column else 0

    def work(folder: Path) -> Outcome:
        data = unit_attributes(table, ids, id_column, _unit_columns(values, len(table), options.currency), notes)
        style = styles.classed("total_value", ratio_classes(totals), styles.shape_of(places), options.currency)
        write_layers(folder / "layers.gpkg", [Layer("units", places, data, style)], notes)
        write_table(
            folder / "values.csv",
            values.assign(unit=as_text(ids).to_numpy()[values["unit"]]).rename(columns={"unit": "unit_id"}),
        )
        write_table(folder / "rejected.csv", rejected)
        _draw(folder / "map.png", places, totals, options.currency)
        amounts = ["building", "contents", "total"]
        summary = {
            "total_value": totals.sum(),
            **{f"{part}_value": values[part].sum() for part in amounts[:2]},
            "currency": options.currency,
            "units": len(table),
            "rejected": {"rows": len(rejected or [])},
            "duplicate_ids": duplicates,
            **{f"by_{key}": values.groupby(key)[amounts].sum() for key in ("line", "class")},
            "assumptions": assumptions,
        }
        if region:
            summary["by_region"] = values.groupby(table.text(region).to_numpy()[values["unit"]])[amounts].sum()
        lines = [
            (f"  {line}", amount(round(total), options.currency))
            for line, total in values.groupby("line")["total"].sum().items()
        ]
        whole = ("Total value", f"{amount(round(totals.sum()), options.currency)} in {len(table):,} units")
        return Outcome(
            plain(summary),
            [whole, *lines, assumptions_headline(len(assumptions))],
        )

    return work


def _values(
    counts: pd.DataFrame, costs: Any, regions: list[str] | None, options: ExposureOptions, notes: Notes
) -> pd.DataFrame:
    if costs is None:
        building = counts.iloc[:, 0].to_numpy() * options.multiplier
        columns = {"line": "", "class": UNCLASSED, "building": building}
        values = pd.DataFrame(
            {"unit": np.arange(len(counts)), **columns, "contents": building * (options.contents_ratio or 0)}
        )
        values.attrs["assumptions"] = [f"Buildings are worth {options.multiplier:,g} times the column."]
        return values
    if regions is None and "region" in costs and (costs["region"] != "").any():
        raise InputError("The costs differ by region. Name the units' column of regions with --region.")
    return building_values(
        counts,
        costs,
        regions=regions,
        price_index=price_index(options),
        contents_ratio=options.contents_ratio,
        non_residential=number_pairs(options.non_residential),
        construction=read_construction(options, notes),
    )


def _unit_columns(values: pd.DataFrame, count: int, currency: str | None) -> dict[str, Any]:
    def summed(rows: pd.DataFrame, name: str) -> pa.Array:
        return pa.array(np.bincount(rows["unit"], rows[name], count).astype(float))

    columns = {f"{part}_value": summed(values, part) for part in ("total", "building", "contents")}
    columns |= currency_column(currency and currency.upper(), count)
    for (line, kind), rows in values.groupby(["line", "class"]):
        columns |= {f"{part}__{line}__{kind}": summed(rows, part) for part in ("building", "contents")}
    return columns


def _draw(path: Path, places: Places, totals: np.ndarray, currency: str | None) -> None:
    figure, (axes,) = charts.panels(1, width=8, height=7.5)
    sketch, shown, text = Sketch(places), totals, f"Value {currency or ''}"
    if places.shapes is not None and (areas := ShareIndex(places).areas_m2 / 1e6).all():
        shown, text = totals / areas, f"{currency or 'Value'} per km²"
    sketch.fill(axes, np.where(shown > 0, shown, np.nan), ratio_classes(shown), text)
    sketch.frame(axes, "Buildings and contents")
    maps.save(figure, path)
