"""The result of `fire concentration`: its layers, tables, rasters and picture."""

import math
from dataclasses import replace

import numpy as np
import pyarrow as pa
import xarray as xr
from pyproj import CRS

from perilmap.geo.base import Floats, Ints, Notes, counted
from perilmap.geo.grids import located
from perilmap.geo.places import WGS84, Places, metres_per_unit, utm_at
from perilmap.geo.tables import as_text, joined
from perilmap.models.fire import PolicySums
from perilmap.pipeline.inputs import Portfolio
from perilmap.pipeline.results import (
    GREY,
    INK,
    Bubbles,
    Layer,
    Look,
    Map,
    Picture,
    Raster,
    Result,
    columns_of,
    even_classes,
    ramp,
    round_breaks,
    short,
)

from .findings import Entry, Findings, headlines_of, summary_of, warn_of_close_calls, warn_of_stacks
from .terms import ASSUMES, Terms

_ASSUMES = (
    "Each row is one risk, and counts in full if any part of it is within the radius.",
    "Without --net or --reinsurance, the sums insured are used as they are given, and are called gross.",
)
# Each kind of circle: its name in legends, colour (Okabe and Ito's palette) and line width in mm.
KINDS = {
    "maximum": ("Maximum", "#d55e00", 0.9),
    "next": ("Next largest", "#e69f00", 0.5),
    "policy_centred": ("Centred on a policy", "#0072b2", 0.5),
    "margin_same_centre": ("Margin, same centre", "#56b4e9", 0.35),
    "margin_new_centre": ("Margin, new centre", "#009e73", 0.35),
    "article_90c": ("Article 90c", "#cc79a7", 0.35),
    "weighted": ("Weighted by distance", "#6a3d9a", 0.5),
    "weighted_policy_centred": ("Weighted, on a policy", "#b294d1", 0.35),
}
_OF_MEMBERS = ("circle", "basis", "kind", "rank", "distance_m")
_MOST_RASTERS, _MOST_RINGS = 10, 200
_PIXELS_PER_RADIUS, _BORDER_RADII, _NEIGHBOUR_RADII, _VIEW_RADII = 20, 3, 12, 2.4
RASTER_REACH_RADII = 1.5 * (_NEIGHBOUR_RADII + _BORDER_RADII) + 2  # No risk farther from its first hot spot counts.


def result_of(findings: Findings, terms: Terms | None, notes: Notes) -> Result:
    options, portfolio, bases = findings.options, findings.portfolio, findings.bases
    warn_of_close_calls(findings, notes)
    warn_of_stacks(findings, notes)
    layers, rasters = _layers(findings, notes), _rasters(findings, notes)
    circles = {name: basis.concentration.circles for name, basis in bases.items()}
    tables = {"circles": layers["circles"].data, "members": layers["members"].data, "rejected": portfolio.rejected}
    if options.top_policies:
        tables["policy_circles"] = pa.concat_tables(_policy_circles(findings, name) for name in bases)
    return Result(
        summary_of(findings) | (terms.summary(circles, portfolio.currency, notes) if terms else {}),
        headlines_of(findings),
        layers=layers,
        grids=rasters,
        tables=tables,
        pictures={"map": _picture(findings, layers, rasters["concentration"].look)},
        assumptions=[_ASSUMES[0], ASSUMES] if terms else _ASSUMES,
        main="risks",
        key_figures={
            f"Worst fire within {options.radius:g} m, net": "net/free_centre/value",
            f"Worst fire within {options.radius:g} m": "free_centre/value",
            "Total sum insured": "total_value",
        },
    )


def _layers(findings: Findings, notes: Notes) -> dict[str, Layer]:
    portfolio, places, entries = findings.portfolio, findings.ground.places, findings.entries
    values = {name: basis.book.sum_insured for name, basis in findings.bases.items()}
    whole = risks_table(
        portfolio, values, {name: one.concentration.sums for name, one in findings.bases.items()}, notes
    )
    circles, rows = _circle_table(findings), np.concatenate([entry.circle.members for entry in entries])
    of_circle = np.repeat(np.arange(len(entries)), [entry.circle.count for entry in entries])
    ours = {name: circles[name].take(of_circle) for name in _OF_MEMBERS[:-1]}
    ours["distance_m"] = np.concatenate([entry.circle.distances_m for entry in entries])
    members = pa.table(ours | columns_of(whole.take(rows)))

    centres = findings.centres(entries)
    outlines = replace(centres, shapes=findings.ground.outlines(centres, circles["radius_m"].to_numpy()))
    kinds = {kind: look for kind, look in KINDS.items() if any(entry.kind == kind for entry in entries)}
    look = Look("gross_sum", even_classes(findings.bases["gross"].concentration.sums.value), unit=portfolio.currency)
    return {
        "risks": findings.glimpse.layer(look) if findings.glimpse else Layer(places, whole, look).per_input(),
        "members": Layer(places.take(rows), members, Look("kind", kinds)),
        "circles": Layer(outlines, circles, Look("kind", kinds, mark="outline", names="label")),
        "centres": Layer(centres, circles, Look("kind", kinds, mark="cross")),
    }


def risks_table(portfolio: Portfolio, values: dict[str, Floats], sums: dict[str, PolicySums], notes: Notes) -> pa.Table:
    """The user's columns get the names that they can also have among a circle's members."""
    ours, theirs = (
        {"risk_id": as_text(portfolio.ids), "source_row": portfolio.table.rows},
        portfolio.attributes("gross_value"),
    )
    for name in values:
        ours |= {f"{name}_value": values[name], f"{name}_sum": sums[name].value}
    ours["risk_count"] = sums["gross"].count
    if portfolio.id_column == "risk_id":
        ours["risk_id"], theirs = portfolio.table.data["risk_id"], theirs.drop_columns("risk_id")
    taken = dict.fromkeys(_OF_MEMBERS, pa.nulls(len(portfolio.places)))
    return joined(taken | ours, theirs, "the results", notes).drop_columns(list(_OF_MEMBERS))


def _policy_circles(findings: Findings, name: str) -> pa.Table:
    """The risks with the most around them. Of equals, the one that is reported as the policy centre comes first."""
    basis, portfolio, ground = findings.bases[name], findings.portfolio, findings.ground
    sums, first = basis.concentration.sums, basis.concentration.policy_centred
    count = min(findings.options.top_policies, len(sums.value))
    rows = np.flatnonzero(sums.value >= np.partition(sums.value, -count)[-count])
    rows = rows[np.lexsort((rows != first.risk, -sums.value[rows]))[:count]]
    centres = ground.from_surface(ground.x[rows], ground.y[rows]).to_crs(WGS84)
    return pa.table(
        {
            "basis": pa.repeat(name, count),
            "rank": np.arange(1, count + 1),
            "risk_id": as_text(portfolio.ids.take(rows)),
            "lon": centres.x,
            "lat": centres.y,
            "own_value": basis.book.sum_insured[rows],
            "value": sums.value[rows],
            "count": sums.count[rows],
            "in_largest": np.isin(rows, first.members),
        }
    )


def _circle_table(findings: Findings) -> pa.Table:
    rows, limit = [], findings.options.limit
    for number, entry in enumerate(findings.entries, 1):
        circle, is_free = entry.circle, entry.kind in ("maximum", "next")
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


def _local_crs(centre: Places) -> CRS:
    return centre.crs if centre.crs.is_projected else utm_at(float(centre.x[0]), float(centre.y[0]))


def raster_groups(hot_spots: Places, radius_m: float) -> list[Ints]:
    """The hot spots of each raster, each near the first: a single raster could span a continent."""
    waiting, groups = np.arange(len(hot_spots)), list[Ints]()
    while len(waiting) and len(groups) < _MOST_RASTERS:
        centres = hot_spots.take(waiting).to_crs(crs := _local_crs(hot_spots.take(waiting)))
        with np.errstate(invalid="ignore"):
            apart = np.hypot(centres.x - centres.x[0], centres.y - centres.y[0])
        near = apart * metres_per_unit(crs) <= _NEIGHBOUR_RADII * radius_m
        groups.append(waiting[near])
        waiting = waiting[~near]
    return groups


def _rasters(findings: Findings, notes: Notes) -> dict[str, Raster]:
    spots, rasters = findings.centres(findings.hot_spots()), dict[str, Raster]()
    classes = ramp(round_breaks(findings.bases["gross"].concentration.free_centre.value, 6))
    for group in (groups := raster_groups(spots, findings.options.radius)):
        bands = _surface_around(findings, spots.take(group).to_crs(_local_crs(spots.take(group))))
        look = Look(str(next(iter(bands))), classes, unit=findings.portfolio.currency or "", mark="ramp")
        rasters[f"concentration_{len(rasters) + 1}" if rasters else "concentration"] = Raster(bands, look)
    if left := len(spots) - sum(map(len, groups)):
        notes.remark(
            f"The {_MOST_RASTERS} rasters cover the largest hot spots, and leave out {counted(left, 'circle')}."
        )
    return rasters


def _surface_around(findings: Findings, centres: Places) -> xr.Dataset:
    """A band for each basis, in which a pixel holds the sum within the radius of its middle."""
    radius = findings.options.radius / metres_per_unit(centres.crs)
    pixel, border = radius / _PIXELS_PER_RADIUS, radius * _BORDER_RADII
    x, y = (
        (np.arange(math.floor((axis.min() - border) / pixel), math.ceil((axis.max() + border) / pixel)) + 0.5) * pixel
        for axis in (centres.x, centres.y)
    )
    pixels = Places(np.tile(x, len(y)), np.repeat(y, len(x)), centres.crs)
    unit, bands = findings.portfolio.currency or "sum insured", {}
    for name, basis in findings.bases.items():
        sums = basis.book.values_at(pixels, "Mapping the hot spots").reshape(len(y), len(x))
        bands[f"{name} sum within {findings.options.radius:g} m"] = located(sums, x, y, centres.crs, units=unit)
    return xr.Dataset(bands)


def _picture(findings: Findings, layers: dict[str, Layer], surface: Look) -> Picture:
    """The whole portfolio, and a close-up of the maximum on each basis."""
    options, entries, circles = findings.options, findings.entries, layers["circles"]
    spots = [i for i, entry in enumerate(entries) if entry.basis == "gross" and entry.kind in ("maximum", "next")]
    ranks = {"kind": [entries[i].kind for i in spots], "label": [str(entries[i].rank) for i in spots]}
    rings = Layer(circles.places.take(np.array(spots[:_MOST_RINGS])), pa.table(ranks)[:_MOST_RINGS], circles.look)
    total = findings.amount(findings.bases["gross"].concentration.total_value)
    panels = [Map(f"{counted(findings.risks, 'risk')} worth {total}", [layers["risks"], rings])]
    panels += [_close_up(findings, entry, circles, surface) for entry in entries if entry.kind == "maximum"]
    title = f"Fire concentration in {options.input.name}: {options.radius:g} m, {options.distance} distance"
    return Picture(*panels, title=title)


def _close_up(findings: Findings, peak: Entry, circles: Layer, surface: Look) -> Map:
    ground, circle, centre = findings.ground, peak.circle, findings.centres([peak])
    bands, reach_m = _surface_around(findings, centre.to_crs(_local_crs(centre))), _VIEW_RADII * circle.radius_m
    shows: list[Raster | Layer | Bubbles] = [
        Raster(bands, replace(surface, column=f"{peak.basis} sum within {findings.options.radius:g} m"))
    ]
    index, spot = ground.index(findings.options.radius), ground.to_surface(centre)[0]
    rows = index.rows_of(index.within(spot[0], spot[1], slack_m=1.5 * reach_m - circle.radius_m)[0])
    inside, values = np.isin(rows, circle.members), findings.bases[peak.basis].book.sum_insured[rows]
    for which, text, colour in ((~inside, "Other risks", GREY), (inside, "In the maximum", INK)):
        places = ground.places.take(rows[which])
        look = Look("kind", {text: (text, colour, 0.0)})
        shows.append(
            Bubbles(places, values[which], text, colour)
            if places.shapes is None
            else Layer(places, {"kind": pa.repeat(text, len(places))}, look)
        )
    own = {i: entry for i, entry in enumerate(findings.entries) if entry.basis == peak.basis}
    around_largest = [i for i, entry in own.items() if entry.kind == "article_90c"]
    decisive = max(around_largest, key=lambda i: own[i].circle.value, default=None)
    drawn = np.array([i for i in own if i not in around_largest or i == decisive])
    shows.append(Layer(circles.places.take(drawn), circles.data.take(drawn), replace(circles.look, names="")))
    basis = f"{peak.basis.capitalize()} maximum" if len(findings.bases) > 1 else "Maximum"
    title = f"{basis}: {findings.amount(circle.value)} in {counted(circle.count, 'risk')}"
    return Map(title, shows, centre=(circle.lon, circle.lat), reach_m=reach_m)
