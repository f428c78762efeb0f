"""What `fire concentration` found, as figures, headlines and warnings."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from perilmap.geo.base import Notes, counted
from perilmap.geo.discs import Ground
from perilmap.geo.places import Places, label, sharing
from perilmap.geo.vectors import points_of
from perilmap.models.fire import Article90c, Book, Circle, Concentration
from perilmap.pipeline.inputs import Portfolio
from perilmap.pipeline.options import STACK
from perilmap.pipeline.results import Glimpse, amount

from .options import FireOptions
from .terms import Terms

_STACKED_SHARE, _OPEN_BOUND = 0.25, 0.001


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
    """With a `glimpse` of a portfolio in parts, `portfolio` holds only the risks near the circles."""

    options: FireOptions
    portfolio: Portfolio
    ground: Ground
    bases: dict[str, Basis]
    entries: list[Entry]
    article_132_4: dict[str, dict[str, float]]
    glimpse: Glimpse | None = None

    @property
    def risks(self) -> int:
        return self.glimpse.count if self.glimpse else len(self.portfolio.places)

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


def findings_of(
    options: FireOptions, portfolio: Portfolio, ground: Ground, bases: dict[str, Basis], terms: Terms | None
) -> Findings:
    entries = [entry for name, basis in bases.items() for entry in _entries(name, basis, options)]
    return Findings(options, portfolio, ground, bases, entries, _article_132_4(bases, terms))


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


def warn_of_close_calls(findings: Findings, notes: Notes) -> None:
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


def warn_of_stacks(findings: Findings, notes: Notes) -> None:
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


def summary_of(findings: Findings) -> dict[str, Any]:
    """Gross figures stand at the top level, and net ones, with the same keys, under `net`."""
    options, portfolio = findings.options, findings.portfolio
    summary = {
        "risks": findings.risks,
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


def headlines_of(findings: Findings) -> list[tuple[str, str]]:
    options, gross = findings.options, findings.bases["gross"].concentration
    measure = options.distance + (f" in {label(findings.ground.places.crs)}" if options.distance == "planar" else "")
    risks = counted(findings.risks, "risk")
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
