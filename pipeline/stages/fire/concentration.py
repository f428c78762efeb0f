"""`fire concentration`: a portfolio in; its worst circles, and the concentration around them, out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
import pyarrow as pa
import xarray as xr
from pyproj import CRS

from perilmap.geo.base import Bools, Notes, counted
from perilmap.geo.discs import Ground, announce_search
from perilmap.geo.grids import located
from perilmap.geo.places import WGS84, Places, label, metres_per_unit, sharing, utm_at
from perilmap.geo.tables import as_text, joined
from perilmap.geo.vectors import points_of
from perilmap.models.fire import (
    Article90c,
    Book,
    Circle,
    Concentration,
    DistanceWeights,
    assess,
    net_of_reinsurance,
    simplified,
    weighted_maxima,
)
from perilmap.pipeline.inputs import Portfolio, occupancy_classes, parse_treaty, read_portfolio
from perilmap.pipeline.options import STACK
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
    amount,
    even_classes,
    ramp,
    round_breaks,
    short,
)

from .options import FireOptions
from .terms import ASSUMES, Terms, read_terms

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
_MOST_RASTERS, _MOST_RINGS = 10, 200
_STACKED_SHARE, _OPEN_BOUND = 0.25, 0.001
_PIXELS_PER_RADIUS, _BORDER_RADII, _NEIGHBOUR_RADII, _VIEW_RADII = 20, 3, 12, 2.4


def read_risks(options: FireOptions, notes: Notes) -> Portfolio:
    return read_portfolio(options, notes, net_column=options.net)


def read_weights(options: FireOptions) -> DistanceWeights | None:
    return DistanceWeights.parse(options.distance_weights, options.radius) if options.distance_weights else None


def read_classes(portfolio: Portfolio, options: FireOptions, notes: Notes) -> dict[str, Bools] | None:
    if not options.wants_article_90c:
        return None
    classes = occupancy_classes(portfolio.table, options.occupancy, options.occupancy_classes)
    if options.market_share is None:
        notes.remark("Article 90c: no --market-share was given, so theta uses the floor of 5%.")
    return classes


def read_ground(portfolio: Portfolio, options: FireOptions, notes: Notes) -> Ground:
    announce_search()
    ground = Ground(portfolio.places, options.distance)
    for text in ground.warnings:
        notes.warn(text)
    return ground


def fire_concentration(
    weights: Annotated[DistanceWeights | None, read_weights],
    portfolio: Annotated[Portfolio, read_risks],
    classes: Annotated[dict[str, Bools] | None, read_classes],
    terms: Annotated[Terms | None, read_terms],
    ground: Annotated[Ground, read_ground],
    options: FireOptions,
    notes: Notes,
) -> Result:
    sums_insured, bases = {"gross": portfolio.sum_insured}, {}
    if portfolio.net is not None:
        sums_insured["net"] = portfolio.net
    elif options.reinsurance:
        sums_insured["net"] = net_of_reinsurance(portfolio.sum_insured, map(parse_treaty, options.reinsurance))
    elif terms is not None:
        sums_insured["net"] = terms.alone[:, 2]
    for name, values in sums_insured.items():
        book = Book(ground, values, ground.index(options.radius))
        found = assess(book, margin_m=options.margin, top=options.top, limit=options.limit)
        article = simplified(book, classes, options.market_share or 0.0) if classes else None
        bases[name] = Basis(book, found, article, weighted_maxima(book, found.sums, weights) if weights else {})
    entries = [entry for name, basis in bases.items() for entry in _entries(name, basis, options)]
    findings = Findings(options, portfolio, ground, bases, entries, _article_132_4(bases, terms))
    _warn_of_close_calls(findings, notes)
    _warn_of_stacks(findings, notes)
    layers, rasters = _layers(findings, notes), _rasters(findings, notes)
    circles = {name: basis.concentration.circles for name, basis in bases.items()}
    tables = {"circles": layers["circles"].data, "members": layers["members"].data, "rejected": portfolio.rejected}
    if options.top_policies:
        tables["policy_circles"] = pa.concat_tables(_policy_circles(findings, name) for name in bases)
    return Result(
        _summary(findings) | (terms.summary(circles, portfolio.currency, notes) if terms else {}),
        _headlines(findings),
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


@dataclass(frozen=True)
class Basis:
    book: Book
    concentration: Concentration
    article_90c: Article90c | None
    weighted: dict[str, Circle]


@dataclass(frozen=True)
class Entry:
    """One reported circle. `rank` counts within its kind, or within its class for Article 90c."""

    basis: str
    kind: str
    rank: int
    circle: Circle
    occupancy: str | None = None


@dataclass(frozen=True)
class Findings:
    options: FireOptions
    portfolio: Portfolio
    ground: Ground
    bases: dict[str, Basis]
    entries: list[Entry]
    article_132_4: dict[str, dict[str, float]]

    def centres(self, entries: list[Entry]) -> Places:
        x, y = np.array([(entry.circle.x, entry.circle.y) for entry in entries]).T
        return Places(x, y, self.ground.places.crs)

    def hot_spots(self) -> list[Entry]:
        """The free-centre circles: the maximum on each basis first."""
        return sorted((entry for entry in self.entries if entry.kind in ("maximum", "next")), key=lambda e: e.rank)

    def values_of(self, circle: Circle) -> dict[str, float]:
        """What a circle's members are worth on each basis."""
        return {f"{name}_value": basis.book.value_of(circle.members) for name, basis in self.bases.items()}

    def amount(self, value: float) -> str:
        return amount(value, self.portfolio.currency)


def _entries(name: str, basis: Basis, options: FireOptions) -> Iterator[Entry]:
    result = basis.concentration
    for rank, circle in enumerate(result.circles, 1):
        yield Entry(name, "maximum" if rank == 1 else "next", rank, circle)
    yield Entry(name, "policy_centred", 1, result.policy_centred)
    if options.margin:
        yield Entry(name, "margin_same_centre", 1, result.margin_same_centre)
        yield Entry(name, "margin_new_centre", 1, result.margin_new_centre)
    for occupancy, circles in basis.article_90c.circles.items() if basis.article_90c else ():
        for rank, circle in enumerate(circles, 1):
            yield Entry(name, "article_90c", rank, circle, occupancy)
    if basis.weighted:
        yield Entry(name, "weighted", 1, basis.weighted["free_centre"])
        yield Entry(name, "weighted_policy_centred", 1, basis.weighted["policy_centred"])


def _article_132_4(bases: dict[str, Basis], terms: Terms | None) -> dict[str, dict[str, float]]:
    """What the buildings that are worst net of reinsurance would cost without it. That is not the gross maximum."""
    if "net" not in bases:
        return {}
    net, figures = bases["net"].concentration, {}
    listed = [circle for basis in bases.values() for circle in basis.concentration.circles]
    for name, circle, rivals in (("free_centre", net.free_centre, listed), ("policy_centred", net.policy_centred, [])):
        plain = bases["gross"].book.value_of(circle.members), circle.value
        value, kept = terms.without_reinsurance(circle, rivals) if terms else plain
        figures[name] = {"value": value, "net_value": kept, "risk_mitigating_effect": max(0.0, value - kept)}
    return figures


def _warn_of_close_calls(findings: Findings, notes: Notes) -> None:
    limit = findings.options.limit
    for name, basis in findings.bases.items():
        result = basis.concentration
        for rank, circle in enumerate(result.circles, 1):
            if circle.upper_bound is not None and circle.upper_bound > circle.value:
                notes.warn(
                    f"The {name} circle {rank} holds {findings.amount(circle.value)}, but one a hair wider could hold"
                    f" {findings.amount(circle.upper_bound)}. That upper bound is the prudent figure."
                )
                break
        if (best := basis.weighted.get("free_centre")) and (best.upper_bound or 0) > best.value * (1 + _OPEN_BOUND):
            notes.warn(
                f"The best {name} weighted circle that was found holds {findings.amount(best.value)}, and the search"
                f" could not rule out {findings.amount(best.upper_bound or 0)}. That upper bound is the prudent figure."
            )
        if limit is not None and (result.remaining_upper_bound or 0) > limit:
            notes.warn(f"A further {name} circle would exceed the limit if it were a hair wider.")


def _warn_of_stacks(findings: Findings, notes: Notes) -> None:
    places = findings.portfolio.places
    for name, basis in findings.bases.items():
        peak = basis.concentration.free_centre
        points = points_of(places.take(peak.members))
        stacked = peak.members[sharing(points.x, points.y) >= STACK]
        if (value := basis.book.value_of(stacked) if len(stacked) else 0) > _STACKED_SHARE * peak.value:
            notes.warn(
                f"The {name} maximum rests on stacked geocodes: {value / peak.value:.0%} of it is in"
                f" {counted(len(stacked), 'risk')} that lie {STACK} or more to a point. If such a point is the"
                " middle of a postcode or town, and no building, the figure is too high. `portfolio check` lists them."
            )


def _summary(findings: Findings) -> dict[str, Any]:
    """Gross figures stand at the top level, and net ones, with the same keys, under `net`."""
    options, portfolio = findings.options, findings.portfolio
    summary = {
        "risks": len(portfolio.places),
        "currency": portfolio.currency,
        "radius_m": options.radius,
        "distance": options.distance,
        "geometry": "points" if portfolio.places.shapes is None else "footprints",
        "crs": findings.ground.places.crs.to_string(),
        **_figures(findings, findings.bases["gross"]),
    }
    if "net" in findings.bases:
        summary["net"] = _figures(findings, findings.bases["net"])
        summary["article_132_4"] = findings.article_132_4
    return summary | portfolio.left_out


def _figures(findings: Findings, basis: Basis) -> dict[str, Any]:
    result, options = basis.concentration, findings.options
    figures: dict[str, Any] = {
        "total_value": result.total_value,
        "policy_centred": _circle(findings, result.policy_centred),
        "free_centre": _circle(findings, result.free_centre),
        "margin": {
            "margin_m": options.margin,
            "same_centre": _circle(findings, result.margin_same_centre),
            "new_centre": _circle(findings, result.margin_new_centre),
        },
        "top": [_circle(findings, circle) for circle in result.circles[: options.top]],
    }
    if options.limit is not None:
        figures["limit"] = {
            "value": options.limit,
            "count": len(result.over_limit),
            "remaining_upper_bound": result.remaining_upper_bound,
            "circles": [_circle(findings, circle) for circle in result.over_limit],
        }
    if basis.weighted:
        figures["weighted"] = {name: _circle(findings, circle) for name, circle in basis.weighted.items()}
    if (article := basis.article_90c) is not None:
        figures["article_90c"] = {
            "value": article.value,
            "theta": article.theta,
            "mean_residential": article.mean_residential,
            "market_share": options.market_share,
            **{name: [_circle(findings, circle) for circle in circles] for name, circles in article.circles.items()},
        }
    return figures


def _circle(findings: Findings, circle: Circle) -> dict[str, Any]:
    figures: dict[str, Any] = {"value": circle.value, "count": circle.count}
    if circle.risk is not None:
        figures["id"] = findings.portfolio.id_of(circle.risk)
    figures |= {"lon": circle.lon, "lat": circle.lat}
    if findings.options.distance == "planar":
        figures |= {"x": circle.x, "y": circle.y}
    if circle.upper_bound is not None:
        figures |= {"upper_bound": circle.upper_bound, "clearance_m": circle.clearance_m}
    if "net" in findings.bases:
        figures |= findings.values_of(circle)
    return figures


def _headlines(findings: Findings) -> list[tuple[str, str]]:
    options, gross = findings.options, findings.bases["gross"].concentration
    measure = options.distance + (f" in {label(findings.ground.places.crs)}" if options.distance == "planar" else "")
    risks = counted(len(findings.portfolio.places), "risk")
    lines = [("Portfolio", f"{risks} worth {findings.amount(gross.total_value)}; distances are {measure}")]

    def held(circle: Circle) -> str:
        around = "" if circle.risk is None else f" around id {findings.portfolio.id_of(circle.risk)!r}"
        return f"{findings.amount(circle.value)} in {counted(circle.count, 'risk')}{around}"

    for name, basis in findings.bases.items():
        result, tag = basis.concentration, f", {name}" if len(findings.bases) > 1 else ""
        best = result.free_centre
        proof = "proven" if best.upper_bound == best.value else f"at most {findings.amount(best.upper_bound or 0)}"
        place = f"lon {best.lon:.6f}, lat {best.lat:.6f}"
        lines.append((f"Maximum within {options.radius:g} m{tag}", f"{held(best)} at {place} ({proof})"))
        lines.append((f"Centred on a policy{tag}", held(result.policy_centred)))
        if options.margin:
            same, new = (
                findings.amount(result.margin_same_centre.value),
                findings.amount(result.margin_new_centre.value),
            )
            lines.append((f"With {options.margin:g} m margin{tag}", f"{same} on the same centre, {new} on the best"))
        if options.limit is not None:
            over = f"{counted(len(result.over_limit), 'circle')} above {findings.amount(options.limit)}"
            lines.append((f"Over the limit{tag}", over))
        if basis.article_90c is not None:
            value, theta = findings.amount(basis.article_90c.value), findings.amount(basis.article_90c.theta)
            lines.append((f"Article 90c{tag}", f"{value} (theta is {theta})"))
        if basis.weighted:
            free, centred = (findings.amount(round(circle.value, 2)) for circle in basis.weighted.values())
            lines.append((f"Weighted by distance{tag}", f"{free}, or {centred} centred on a policy"))
    if article := findings.article_132_4.get("free_centre"):
        lines.append(("Article 132(4)", f"{findings.amount(article['value'])}: the net maximum, without reinsurance"))
    return lines


def _layers(findings: Findings, notes: Notes) -> dict[str, Layer]:
    portfolio, places, entries = findings.portfolio, findings.ground.places, findings.entries
    theirs = portfolio.attributes("gross_value")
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
    outlines = replace(centres, shapes=findings.ground.outlines(centres, circles["radius_m"].to_numpy()))
    kinds = {kind: look for kind, look in KINDS.items() if any(entry.kind == kind for entry in entries)}
    sums = even_classes(findings.bases["gross"].concentration.sums.value)
    return {
        "risks": Layer(places, whole, Look("gross_sum", sums, unit=portfolio.currency)).per_input(),
        "members": Layer(places.take(rows), members, Look("kind", kinds)),
        "circles": Layer(outlines, circles, Look("kind", kinds, mark="outline", names="label")),
        "centres": Layer(centres, circles, Look("kind", kinds, mark="cross")),
    }


def _risk_columns(findings: Findings) -> dict[str, Any]:
    portfolio = findings.portfolio
    columns = {"risk_id": as_text(portfolio.ids), "source_row": portfolio.table.rows}
    for name, basis in findings.bases.items():
        columns |= {f"{name}_value": basis.book.sum_insured, f"{name}_sum": basis.concentration.sums.value}
    return columns | {"risk_count": findings.bases["gross"].concentration.sums.count}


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


def _local_crs(findings: Findings, entry: Entry) -> CRS:
    crs = findings.ground.places.crs
    return crs if crs.is_projected else utm_at(entry.circle.lon, entry.circle.lat)


def _rasters(findings: Findings, notes: Notes) -> dict[str, Raster]:
    """One raster for each group of hot spots: a single one could span a continent."""
    waiting, radius_m, rasters = findings.hot_spots(), findings.options.radius, dict[str, Raster]()
    classes = ramp(round_breaks(findings.bases["gross"].concentration.free_centre.value, 6))
    while waiting and len(rasters) < _MOST_RASTERS:
        crs = _local_crs(findings, waiting[0])
        centres = findings.centres(waiting).to_crs(crs)
        with np.errstate(invalid="ignore"):
            apart = np.hypot(centres.x - centres.x[0], centres.y - centres.y[0])
        near = apart * metres_per_unit(crs) <= _NEIGHBOUR_RADII * radius_m
        bands = _surface_around(findings, centres.take(near))
        look = Look(str(next(iter(bands))), classes, unit=findings.portfolio.currency or "", mark="ramp")
        rasters[f"concentration_{len(rasters) + 1}" if rasters else "concentration"] = Raster(bands, look)
        waiting = [entry for entry, done in zip(waiting, near, strict=True) if not done]
    if waiting:
        notes.remark(
            f"The {_MOST_RASTERS} rasters cover the largest hot spots, and leave out {counted(len(waiting), 'circle')}."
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
    panels = [Map(f"{counted(len(findings.portfolio.places), 'risk')} worth {total}", [layers["risks"], rings])]
    panels += [_close_up(findings, entry, circles, surface) for entry in entries if entry.kind == "maximum"]
    title = f"Fire concentration in {options.input.name}: {options.radius:g} m, {options.distance} distance"
    return Picture(*panels, title=title)


def _close_up(findings: Findings, peak: Entry, circles: Layer, surface: Look) -> Map:
    ground, circle, centre = findings.ground, peak.circle, findings.centres([peak])
    bands, reach_m = _surface_around(findings, centre.to_crs(_local_crs(findings, peak))), _VIEW_RADII * circle.radius_m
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
