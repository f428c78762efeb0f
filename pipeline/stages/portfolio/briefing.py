"""The costliest event of `portfolio losses` as a briefing: its headlines, its map and its charts."""

import math

import numpy as np
import pyarrow as pa
from pyproj import Geod

from perilmap.geo.base import InputError, counted, quoted
from perilmap.geo.places import WGS84, Places, wrapped
from perilmap.models.terms import BASES
from perilmap.pipeline.inputs import Footprint, Portfolio
from perilmap.pipeline.results import (
    COLOURS,
    GREY,
    INK,
    WARM,
    Bars,
    Bubbles,
    Chart,
    Classes,
    Layer,
    Line,
    Look,
    Map,
    Picture,
    Raster,
    ratio_classes,
    rounded,
)

from .damage import Damage
from .ledger import Ledger

_NAMES = dict(zip(BASES, ("Ground-up", "Insured", "Net"), strict=True))
_COLOURS = dict(zip(BASES, (GREY, COLOURS[0], COLOURS[1]), strict=True))
_MMI = Classes(
    [1, 4, 5, 6, 7, 8, 9, 12], WARM, labels=("Below 4", *(f"{k} to {k + 1}" for k in range(4, 9)), "9 or more")
)
_MOST_CELLS, _MOST_BARS = 25_000_000, 12


class Briefing:
    """`rows` has the losses of the risks that the costliest event hits."""

    def __init__(self, portfolio: Portfolio, damage: Damage, ledger: Ledger, rows: pa.Table) -> None:
        self._damage, self._ledger, self._currency = damage, ledger, portfolio.currency
        self._event = ledger.events.iloc[ledger.worst_event]
        self._footprint: Footprint | None = damage.footprints[ledger.worst_event] if damage.footprints else None
        self._measure = damage.vulnerability.measure if damage.vulnerability else "damage ratio"
        self.layers: dict[str, Layer] = {}
        self.raster: Raster | None = None
        if (footprint := self._footprint) is None:
            return
        if footprint.polygons is not None:
            look = Look("intensity", _MMI if damage.is_mmi else None, label=self._measure, unit=footprint.unit or None)
            self.layers["footprint"] = Layer(footprint.polygons, {"intensity": footprint.values}, look)
        else:
            self.raster = self._raster(footprint)
        if len(rows):
            looks = [
                Look(
                    basis,
                    ratio_classes(rows[basis].to_numpy()),
                    unit=self._currency,
                    label=f"{_NAMES[basis]} loss",
                    focus=True,
                )
                for basis in ("insured", "ground_up", "net")
            ]
            self.layers["risks_hit"] = Layer(portfolio.places.take(ledger.worst.risk), rows, *looks).per_input()

    def _raster(self, footprint: Footprint) -> Raster | None:
        """A large one is thinned, and an uneven one, which no GeoTIFF can be, is left out."""
        assert footprint.grid is not None
        try:
            _ = footprint.grid.transform
        except InputError:
            return None
        step = math.ceil(math.sqrt(footprint.grid.values.size / _MOST_CELLS))
        values = footprint.grid.values[::step, ::step].rename("intensity")
        look = Look("intensity", _MMI if self._damage.is_mmi else None, label=self._measure, unit=footprint.unit)
        return Raster(values.drop_attrs(deep=False).assign_attrs(units=footprint.unit), look)

    def _these(self, risks: float, value: float) -> str:
        return f"{counted(int(risks), 'risk')} worth {rounded(value, self._currency)}"

    def headlines(self, largest: pa.Table, id_columns: list[str]) -> dict[str, str]:
        event, ledger, count = self._event, self._ledger, len(self._ledger.events)
        about = (self._footprint and self._footprint.event) or {}
        facts = [f"magnitude {about['magnitude']:g}"] if "magnitude" in about else []
        facts += [str(about["time"])[:10]] if "time" in about else []
        facts += ["a scenario"] if about.get("kind") == "SCENARIO" else []
        lines = {"Event" if count == 1 else f"Costliest of {count:,} events": ", ".join([event["name"], *facts])}
        for basis, name in _NAMES.items():
            lines[f"{name} loss"] = rounded(event[basis], self._currency)
            if f"{basis}_low" in event:
                low, high = (rounded(event[f"{basis}_{end}"]) for end in ("low", "high"))
                lines[f"{name} loss"] += f" (90% range {low} to {high})"
        lines["Damaged"] = self._these(event["risks_hit"], event["value_hit"])
        if (bands := ledger.bands) is not None and self._damage.is_mmi:
            for band in bands[(bands["event"] == ledger.worst_event) & bands["at_least"].between(6, 9)].itertuples():
                lines[f"At MMI {band.at_least:g} or more"] = self._these(band.risks, band.value)
        for state, label in (("outside", "Outside the footprint"), ("nodata", "On its nodata")):
            if event.get(f"{state}_risks"):
                lines[label] = self._these(event[f"{state}_risks"], event[f"{state}_value"])
        for rank, row in zip(("Largest", "Second", "Third"), largest[:3].to_pylist(), strict=False):
            name, losses = "/".join(row[column] for column in id_columns), rounded(row["insured"], self._currency)
            lines[f"{rank} insured loss"] = f"{losses} at {quoted(name)}"
        return lines | {"Whole book": self._these(len(ledger.value), ledger.value.sum())}

    def pictures(self) -> dict[str, Picture]:
        events, unit = self._ledger.events, f"Loss {self._currency or ''}"
        if self._footprint is None:
            ordered = events.assign(ratio=100 * events["ground_up"] / (self._ledger.value.sum() or 1)).sort_values(
                "ratio"
            )
            lines = [Line(ordered["ratio"], ordered[one], _NAMES[one], _COLOURS[one], dotted=True) for one in BASES]
            return {"losses": Picture(Chart("Loss by damage ratio", "Damage in %", unit, lines, y_range=(0, None)))}
        charts = [self._bases(unit)]
        if len(events) > 1:
            top = events.nlargest(_MOST_BARS, "insured")
            bars = [Bars(top[basis], _NAMES[basis], _COLOURS[basis]) for basis in BASES]
            charts.append(Chart("The costliest events", unit, "", bars, y_names=[name[:24] for name in top["name"]]))
        elif (bands := self._ledger.bands) is not None and len(bands):
            bars = [Bars(bands[one].diff(-1).fillna(bands[one]), _NAMES[one], _COLOURS[one]) for one in BASES]
            names = [f"From {edge:g}" for edge in bands["at_least"]]
            charts.append(Chart(f"Loss by {self._measure}", unit, "", bars, y_names=names))
        return {"map": Picture(*self._maps(), title=self._event["name"]), "losses": Picture(*charts)}

    def _bases(self, unit: str) -> Chart:
        if (draws := self._ledger.draws) is None:
            bars = Bars([self._event[basis] for basis in BASES])
            return Chart("From damage to net loss", unit, "", [bars], y_names=list(_NAMES.values()))
        chance = 100 * (1 - (np.arange(len(draws)) + 0.5) / len(draws))
        shown = (chance >= 0.5) | (len(draws) < 200)
        marks = [
            Line(np.sort(column)[shown], chance[shown], _NAMES[basis], _COLOURS[basis])
            for basis, column in zip(BASES, draws.T, strict=True)
        ]
        return Chart("Chance of a larger loss", unit, "%", marks, x_range=(0, None), y_range=(0, 100))

    def _maps(self) -> list[Map]:
        """The whole footprint, and a close-up of where nine tenths of the loss is."""
        under = [one for one in (self.raster, self.layers.get("footprint")) if one is not None]
        maps = [Map("The footprint", under)] if under else []
        if (hit := self.layers.get("risks_hit")) is None:
            return maps
        basis = "insured" if self._event["insured"] > 0 else "ground_up"
        loss, degrees = hit.data[basis].to_numpy(), Places(hit.places.x, hit.places.y, hit.places.crs).to_crs(WGS84)
        east = wrapped(degrees.x - degrees.x[0])
        lon, lat = degrees.x[0] + np.average(east, weights=loss), np.average(degrees.y, weights=loss)
        apart_m = Geod(ellps="WGS84").inv(np.full(len(loss), lon), np.full(len(loss), lat), degrees.x, degrees.y)[2]
        reach_m = max(1.3 * float(np.quantile(apart_m, 0.9, weights=loss, method="inverted_cdf")), 500)
        shown = np.argsort(-loss)[: min(int((loss > 0).sum()), 2000)]
        bubbles = Bubbles(hit.places.take(shown), loss[shown], colour=INK, key=True)
        title = f"Where the {_NAMES[basis].lower()} loss of {rounded(loss.sum(), self._currency)} falls"
        return [*maps, Map(title, [*under, bubbles], centre=(float(lon), float(lat)), reach_m=reach_m)]
