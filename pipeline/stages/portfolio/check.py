"""`portfolio check`: a portfolio in; the risks that a reviewer would doubt, and their value, out."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from perilmap.geo.base import Bools, Floats, Notes, Objects, counted, listed
from perilmap.geo.places import (
    WGS84,
    Places,
    country_code,
    land_within,
    metres_per_unit,
    nearest_towns,
    other_countries,
    sharing,
)
from perilmap.geo.tables import as_text, joined
from perilmap.geo.vectors import match_polygons, nearest_polygons, points_of
from perilmap.pipeline.inputs import Portfolio, read_portfolio
from perilmap.pipeline.results import (
    COLOURS,
    OTHERS,
    Bars,
    Chart,
    Layer,
    Look,
    Map,
    Picture,
    Result,
    amount,
    currency_column,
)

from .options import CheckOptions

_COUNTRY_NAMES = ("country", "CountryCode", "country_iso", "country_name", "iso2", "iso3", "iso_a2", "iso_a3")
_TITLES = {
    "stacked": "Stacked on one geocode",
    "coarse": "Coarse coordinates",
    "at_sea": "At sea",
    "outside_country": "Outside the stated country",
    "duplicates": "Duplicates",
    "outliers": "Outlying values",
    "zero_value": "No value",
}
_ASSUMES = (
    "Coasts are good to about 1 km, and lakes count as land. A risk near a known town is never at sea.",
    "Countries are told by the nearest towns, so a risk just over a border is not found.",
)


def read_countries(portfolio: Portfolio, options: CheckOptions, notes: Notes) -> Objects | None:
    """Each risk's code of two letters, or ""."""
    table, given = portfolio.table, options.country
    if given and given not in table.columns and (code := country_code(given)):
        return np.full(len(table), code, object)
    if given == "none" or (column := table.find("country", _COUNTRY_NAMES, given, "--country")) is None:
        notes.remark(f"{table.name}: no country is stated, so none is checked (--country).")
        return None
    names, row = table.distinct(column)
    codes = np.array([country_code(name) or "" for name in names], object)
    if (unknown := codes == "").any():
        notes.warn(
            f"{table.name}: the country of {counted(int(unknown[row].sum()), 'risk')} is not known, and is not checked:"
            f" {listed(np.array(names)[unknown], 5)}. Use ISO codes."
        )
    return np.asarray(codes[row])


def portfolio_check(
    portfolio: Annotated[Portfolio, read_portfolio],
    countries: Annotated[Objects | None, read_countries],
    options: CheckOptions,
) -> Result:
    values, currency, notes = portfolio.sum_insured, portfolio.currency, portfolio.table.notes
    points = points_of(portfolio.places)
    degrees, stack = points.to_crs(WGS84), sharing(points.x, points.y)
    found = {
        "stacked": stack >= options.stack,
        "coarse": _coarse(points, options.decimals) & (portfolio.places.shapes is None),
        "at_sea": _at_sea(degrees, options.coast_km),
        "outside_country": None if countries is None else other_countries(degrees.x, degrees.y, countries) != "",
        "duplicates": _duplicates(portfolio, points, stack > 1),
        "outliers": _outliers(values, options.outlier_times),
        "zero_value": values == 0,
    }
    checked = {name: rows for name, rows in found.items() if rows is not None}
    doubted = np.any(list(checked.values()), axis=0)
    findings = {name: {"rows": int(rows.sum()), "value": float(values[rows].sum())} for name, rows in checked.items()}
    ours: dict[str, Any] = {f"is_{name}": rows for name, rows in checked.items()} | {"risks_at_geocode": stack}
    ours = {"source_row": portfolio.table.rows, "checked_value": values, **ours}
    data = joined(ours, portfolio.attributes("checked_value"), "the results", notes)
    layers = {}
    for (name, title), colour in zip(_TITLES.items(), COLOURS, strict=True):
        if name in checked and (rows := checked[name]).any():
            look = Look("source_row", {OTHERS: (title, colour, 0.0)}, label=title)
            layers[name] = Layer(portfolio.places.take(rows), data.filter(rows), look)

    def worth(rows: int, value: float) -> str:
        return f"{counted(rows, 'risk')} worth {amount(value, currency)}" if rows else "none"

    total, flagged = float(values.sum()), {"rows": int(doubted.sum()), "value": float(values[doubted].sum())}
    table = pa.Table.from_pylist([{"finding": name, **one} for name, one in findings.items()])
    for name, cells in currency_column(currency, len(table)).items():
        table = table.append_column(name, cells)
    return Result(
        {"risks": len(values), "currency": currency, "total_value": total, "findings": findings, "flagged": flagged}
        | portfolio.left_out,
        {"Portfolio": worth(len(values), total)}
        | {_TITLES[name]: worth(int(one["rows"]), one["value"]) for name, one in findings.items()},
        layers=layers,
        tables={"findings": table, "rejected": portfolio.rejected},
        pictures={"map": _picture(portfolio, layers, findings)},
        main="findings",
        key_figures={"Sum insured in doubt": "flagged/value", "Total sum insured": "total_value"},
        assumptions=_ASSUMES,
    )


def _coarse(points: Places, decimals: int) -> Bools:
    """Both coordinates are round: to so many decimals of a degree or the like in metres, or to whole minutes."""
    geographic = points.crs.is_geographic
    steps = [10.0**-decimals, *[1 / 60] * (decimals >= 2)] if geographic else [10.0 ** (5 - decimals)]
    slack = 5e-7 if geographic else 0.001 / metres_per_unit(points.crs)
    xy = np.array([points.x, points.y])
    if geographic and (xy.astype(np.float32) == xy).all():
        slack = 8e-6  # They were stored in single precision.
    return np.asarray(np.any([(np.abs(xy - (xy / step).round() * step) < slack).all(axis=0) for step in steps], axis=0))


def _at_sea(degrees: Places, coast_km: float) -> Bools:
    lon, lat, margin = degrees.x, degrees.y, 0.1 + coast_km / 20
    shapes = land_within((lon.min() - margin, lat.min() - margin, lon.max() + margin, lat.max() + margin))
    land = Places.of_geometries(shapes, WGS84)
    wet = match_polygons(degrees, land).holders == 0
    wet[wet] = nearest_polygons(degrees.take(wet), land, coast_km * 1000)[0] < 0
    if wet.any():  # The smallest islands are not in the atlas.
        wet[wet] = nearest_towns(lon[wet], lat[wet])[0] > coast_km
    return np.asarray(wet)


def _duplicates(portfolio: Portfolio, points: Places, shared: Bools) -> Bools:
    """The rows that repeat an earlier one's id, or its place and all its other columns."""
    ids = as_text(portfolio.ids).to_pandas()
    repeats = (
        np.array(ids.duplicated() & (ids != "")) if portfolio.left_out["duplicate_ids"] else np.zeros(len(ids), bool)
    )
    names = [name for name in portfolio.table.columns if name not in (portfolio.id_column, "source_row", "fid")]
    some = portfolio.table.keep(shared)
    rest = pd.DataFrame({i: some.text(name).to_pandas() for i, name in enumerate(names)}, range(len(some)))
    repeats[shared] |= rest.assign(x=points.x[shared], y=points.y[shared]).duplicated().to_numpy()
    return repeats


def _outliers(values: Floats, times: float) -> Bools:
    """Far from the median, and beyond Tukey's outer fences on the logarithms, so a widely spread book has few."""
    if not (positive := values > 0).any():
        return positive
    low, median, high = np.quantile(values[positive], [0.25, 0.5, 0.75], method="nearest")
    spread = (high / low) ** 3
    return np.asarray(
        positive & ((values > max(median * times, high * spread)) | (values < min(median / times, low / spread)))
    )


def _picture(portfolio: Portfolio, layers: dict[str, Layer], findings: dict[str, dict[str, Any]]) -> Picture:
    rows = np.arange(0, len(portfolio.places), len(portfolio.places) // 100_000 + 1)
    book = Layer(
        portfolio.places.take(rows),
        {"row": rows},
        Look("row", {OTHERS: ("Other risks", "#c8c8c8", 0.0)}, label="Portfolio"),
    )
    names = list(findings)[::-1]
    axis = f"Sum insured ({portfolio.currency})" if portfolio.currency else "Sum insured"
    bars = [Bars([findings[name]["value"] for name in names])]
    chart = Chart("Value in doubt", axis, "", bars, x_range=(0, None), y_names=[_TITLES[name] for name in names])
    return Picture(Map("Risks in doubt", [book, *layers.values()]), chart)
