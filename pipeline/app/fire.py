"""The fire view: of all the circles that would hold a proposed risk, the one that holds most."""

import math
import threading
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from perilmap.geo.base import InputError, Notes
from perilmap.geo.discs import Ground, from_maps
from perilmap.geo.places import WGS84, Places, near
from perilmap.geo.rings import GEOD
from perilmap.models.fire import Book, ChangingBook, net_of_reinsurance
from perilmap.pipeline.inputs import parse_treaty
from perilmap.pipeline.results import amount, even_classes
from perilmap.pipeline.review import stored_legend
from perilmap.pipeline.running import FinishedStep, vouch_for

from .drawing import MOST_DRAWN, Backdrop, largest, read_layer
from .questions import Fire, NewRisk, Window
from .underwriting import Underwriting

_ANGLES = np.linspace(0, 2 * np.pi, 180, endpoint=False)
_MOST_HOT_SPOTS, _FAR_M = 100, 25_000


class FireView:
    """It needs only the step's own layers, so it works wherever the folder goes."""

    def __init__(self, step: FinishedStep, steps: list[FinishedStep], journal: Path) -> None:
        touched, summary, self._options = list[str](), step.summary(), step.options()
        self._recorded = {"gross": summary} | ({"net": summary["net"]} if "net" in summary else {})
        columns = [f"{basis}_{figure}" for basis in self._recorded for figure in ("value", "sum")]
        if self._options.large_layers == "none":
            raise InputError(
                "The step ran with --large-layers none, and so kept no risks. Run it with gpkg or parquet."
            )
        path = step.result("layers.gpkg" if self._options.large_layers == "gpkg" else "risks.parquet", touched)
        places, table = read_layer(path, "risks", ["risk_id", "source_row", *columns])
        self._ids, self._currency = table["risk_id"], summary["currency"]
        self._ground = Ground(places, self._options.distance)
        index = self._ground.index(self._options.radius)
        self._books = {
            basis: Book(self._ground, np.array(table[f"{basis}_value"], float), index) for basis in self._recorded
        }
        self._sums, self._notes = np.array(table["gross_sum"], float), Notes([], list(summary["warnings"]))
        same = len(places) == summary["risks"]
        for basis, book in self._books.items():
            same = same and book.value_of(slice(None)) == self._recorded[basis]["total_value"]
            if same and touched:
                same = np.array_equal(book.weights.values(book.sums()[0]), table[f"{basis}_sum"])
        vouch_for(touched, self._notes, same=same)
        # A style that QGIS has saved over ours may be of any kind.
        self._classes = even_classes(self._sums) if touched else stored_legend(path, "risks").classes
        self.backdrop = Backdrop(places, self._sums)
        values = {basis: one.sum_insured for basis, one in self._books.items()}
        self._book, self._lock = ChangingBook(self._ground, self._options.radius, values), threading.Lock()
        numbered = self._ids.equals(table["source_row"].cast(self._ids.type))
        marks = np.column_stack([places.x, places.y, values["gross"]]) if numbered else None
        self._changes = Underwriting(journal, step, self._book, self._ids, self._measured, marks)

    def about(self) -> dict[str, Any]:
        gross, values = self._recorded["gross"], self._books["gross"].sum_insured
        circles = max(gross["top"], gross.get("limit", {}).get("circles", []), key=len)[:_MOST_HOT_SPOTS]
        return {
            "bounds": self.backdrop.bounds,
            "currency": self._currency,
            "radius_m": self._options.radius,
            "start": {"value": float(f"{np.quantile(values, 0.9):.2g}"), "limit": self._options.limit},
            "asks_net": bool(self._options.net or self._options.has_terms),
            "treaties": self._options.reinsurance,
            "classes": self._classes._asdict(),
            "hot_spots": [{"value": c["value"], **self._drawn(c["lon"], c["lat"])} for c in circles],
            "warnings": self._notes.warnings,
            "book": self.book(),
        }

    def within(self, window: Window) -> dict[str, Any]:
        found = self.backdrop.within(window)
        for part in (found["dots"], found["outlines"]):
            rows = np.array(part["row"], np.int64)
            part["sum"], part["value"] = self._sums[rows].tolist(), self._books["gross"].sum_insured[rows].tolist()
            part["id"] = self._ids.take(rows).to_pylist()
        return found

    def book(self) -> dict[str, Any]:
        with self._lock:
            self._changes.journal.catch_up()
            return self._listed()

    def accept(self, risk: NewRisk) -> dict[str, Any]:
        with self._lock:
            return {"id": self._changes.accept(risk)} | self._listed()

    def cancel(self, name: str, *, undo: bool = False) -> dict[str, Any]:
        with self._lock:
            (self._changes.restore if undo else self._changes.cancel)(name)
            return {"id": name} | self._listed()

    def _listed(self) -> dict[str, Any]:
        changes, middle = self._changes, self.backdrop.middle
        gone = np.concatenate([np.empty(0, np.int64), *(rows for rows, _ in changes.cancelled.values())])
        new = np.array([(one.lat, one.lon) for _, one in changes.accepted.values()]).reshape(-1, 2)
        drawing = {
            "accepted": np.column_stack([new[:, 0], near(new[:, 1], middle)]).tolist(),
            "cancelled": np.column_stack([self.backdrop.lat[gone], self.backdrop.lon[gone]]).tolist(),
        }
        return changes.listed() | {"drawing": drawing}

    def answer(self, asked: Fire) -> dict[str, Any]:
        with self._lock:
            self._changes.journal.catch_up()
            return self._answer(asked)

    def _answer(self, asked: Fire) -> dict[str, Any]:
        notes = Notes([], [*self._notes.warnings, *self._changes.warnings()])
        limit = self._options.limit if asked.limit is None else asked.limit
        x, y, values = self._measured(asked.lon, asked.lat, asked.value, asked.net)
        self._doubt_spot(asked, notes)
        if asked.net is None and (self._options.net or self._options.has_terms):
            notes.warn("No net sum insured was given, so the proposed risk is taken to have no reinsurance.")
        answer: dict[str, Any] = {"lon": asked.lon, "lat": asked.lat, "currency": self._currency, "limit": limit}
        answer["radius_m"] = self._options.radius
        drawing: dict[str, Any] = {"risk": [asked.lat, float(near(np.array(asked.lon), self.backdrop.middle))]}
        answer |= {"accepted": len(self._changes.accepted), "cancelled": len(self._changes.cancelled)}
        for basis, proposed in values.items():
            circle, bound = self._book.worst_circle_holding(x, y, basis)
            value, bound = _sum(circle.value, proposed), _sum(bound, proposed)
            if bound > value:
                notes.warn(
                    f"A {basis} circle a hair wider could hold {amount(bound, self._currency)}. That upper bound is the"
                    " prudent figure."
                )
            held = self._book.values_of(circle.members, basis)
            first = largest(held, np.arange(circle.count), MOST_DRAWN)
            answer[basis] = {
                "value": value,
                "upper_bound": bound,
                "proposed": proposed,
                "existing": circle.value,
                "count": circle.count,
                "lon": circle.lon,
                "lat": circle.lat,
                "over_limit": None if limit is None else value > limit,
                "headroom": None if limit is None else _sum(limit, -value),
                "run_maximum": self._recorded[basis]["free_centre"]["value"],
                "members": {"id": self._changes.ids_of(circle.members[first]), "value": held[first].tolist()},
            }
            drawing[basis] = self._drawn(circle.lon, circle.lat)
        return answer | {"warnings": notes.warnings, "drawing": drawing}

    def _doubt_spot(self, asked: Fire, notes: Notes) -> None:
        """A mistyped coordinate lands in empty country, where any risk is within the limit."""
        east = (near(self.backdrop.lon, asked.lon) - asked.lon) * math.cos(math.radians(asked.lat))
        nearest = np.argmin(east**2 + (self.backdrop.lat - asked.lat) ** 2)
        there = self.backdrop.lon[nearest], self.backdrop.lat[nearest]
        _, _, metres = GEOD.inv(asked.lon, asked.lat, *there)
        if metres > _FAR_M + self._options.radius:
            notes.warn(f"The nearest risk is about {metres / 1000:,.0f} km away. Check the longitude and latitude.")

    def _measured(
        self, lon: float, lat: float, value: float, net: float | None
    ) -> tuple[float, float, dict[str, float]]:
        if net is not None and "net" not in self._books:
            raise InputError("net is given, but this step has no net sums insured. Leave it out.")
        if net is not None and net > value:
            raise InputError("The net sum insured is above the gross one. Give what is kept after reinsurance.")
        if net is None:
            net = float(net_of_reinsurance([value], map(parse_treaty, self._options.reinsurance))[0])
        return *self._on_surface(lon, lat), {basis: value if basis == "gross" else net for basis in self._books}

    def _on_surface(self, lon: float, lat: float) -> tuple[float, float]:
        x, y = self._ground.to_surface(Places(np.array([lon]), np.array([lat]), WGS84))[0].tolist()
        if not math.hypot(x, y) < 1e8:
            raise InputError("That spot is off the projection on which this step measures. Choose one near its risks.")
        return x, y

    def _drawn(self, lon: float, lat: float) -> dict[str, Any]:
        """A circle's centre and rim, as latitudes and longitudes."""
        rim = np.column_stack([np.sin(_ANGLES), np.cos(_ANGLES)]) * self._books["gross"].index.chord_m
        points = from_maps(self._ground.surface, np.tile(self._on_surface(lon, lat), (len(rim), 1)), rim)
        degrees = self._ground.from_surface(*points.T.copy()).to_crs(WGS84)
        east = float(near(np.array(lon), self.backdrop.middle))
        outline = np.column_stack([degrees.y, near(degrees.x, east)]).round(7)
        return {"centre": [lat, east], "outline": outline[np.isfinite(outline).all(axis=1)].tolist()}


def _sum(first: float, second: float) -> float:
    """Of the decimals that they stand for, so that a circle exactly at its limit is not over it.

    >>> _sum(0.1, 0.2)
    0.3
    """
    return float(Decimal(repr(first)) + Decimal(repr(second)))
