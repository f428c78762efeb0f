"""The earthquake view: `earthquake scenario` on units that stay in memory."""

import copy
import math
import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from perilmap.geo.base import Floats, InputError, Notes, quoted
from perilmap.geo.places import Places, near
from perilmap.geo.rings import GEOD
from perilmap.geo.tables import as_text
from perilmap.models.earthquake import LEVELS, NUMERALS, TERMS, LossModel, SourceModel, first_draws, repeated, scenario
from perilmap.pipeline.inputs import Portfolio
from perilmap.pipeline.options import as_flags, suggest
from perilmap.pipeline.results import LAYERS, WARM
from perilmap.pipeline.running import FinishedStep, vouch_for, write_layers
from perilmap.pipeline.stages.earthquake import (
    LossOptions,
    ScenarioOptions,
    earthquake_scenario,
    loss_looks,
    open_model,
    read_hazard_grid,
    read_units,
)

from .drawing import MOST_DRAWN, Backdrop, largest
from .questions import Earthquake, Earthquakes

_BEARINGS = np.arange(0.0, 360, 2)
_POINTS = {"p5": 0.05, "p50": 0.5, "p95": 0.95, "p99": 0.99}
_FIRST_TERM = 2  # The column of `Cells.figures`.


class EarthquakeView:
    def __init__(self, step: FinishedStep, steps: list[FinishedStep]) -> None:
        touched, summary, self._notes = list[str](), step.summary(), Notes()
        if step.stage == "earthquake exposure":
            options: Any = LossOptions.model_validate({"input": step.result("layers.gpkg", touched)})
        else:
            options = step.located(touched)
        self._options, self._units = options, read_units(options, self._notes)
        self._grid, model = read_hazard_grid(options, self._notes), self._units.model
        self._source = open_model(options.model) if getattr(options, "model", None) else None
        own = self._source or self._grid
        self._fits = {other.name: other for other in steps if other.stage == "earthquake fit" and not own}
        self._ids = as_text(self._units.portfolio.ids).to_numpy()
        self._names = _names(self._units.portfolio)
        self.backdrop = Backdrop(self._units.portfolio.places, model.value)

        richest = int(np.argmax(model.value))
        self._start = {"lon": round(self.backdrop.lon[richest], 4), "lat": round(self.backdrop.lat[richest], 4)}
        self._start["magnitude"] = None if own else 6.5
        same = _close(model.value.sum(), summary["total_value"])
        if step.stage == "earthquake scenario":
            self._start = {name: getattr(options, name) for name in ("lon", "lat", "magnitude")}
            again = self.answer(Earthquake(**self._start))
            same = same and all(_close(again[name], summary[name]) for name in ("loss", "claims"))
        vouch_for(touched, self._notes, same=same)

    def about(self) -> dict[str, Any]:
        terms = self._units.model._cells.figures[:, _FIRST_TERM:]
        return {
            "bounds": self.backdrop.bounds,
            "currency": self._units.portfolio.currency,
            "start": self._start | {"seed": str(self._options.seed), "depth_km": self._depth_km(None)},
            "terms": {name: [terms[:, i].min(), terms[:, i].max()] for i, name in enumerate(TERMS)},
            "draws_from": "its hazard grid" if self._grid else "its fitted model" if self._source else None,
            "models": list(self._fits),
            "depth_matters": bool(self._units.model._attenuation._hypocentral.any()),
            "levels": [{"mmi": 6 + i, "numeral": name, "colour": WARM[i]} for i, name in enumerate(NUMERALS)],
        }

    def answer(self, asked: Earthquake) -> dict[str, Any]:
        """The figures of `scenario`, without its overlay: the page cuts the units by the rings as it paints."""
        model, seed = self._insured(asked), self._seed(asked)
        notes = Notes([*self._units.assumptions, *model.assumptions], list(self._notes.warnings))
        magnitude, drawn_by = asked.magnitude, "given"
        if magnitude is None:
            dots = copy.copy(model)
            dots._places = Places(model._places.x, model._places.y, model._places.crs)  # Nothing to overlay.
            drawn = scenario(dots, **self._event(asked), source=self._source_of(asked), hazard_grid=self._grid)
            magnitude, drawn_by = drawn.magnitude, "hazard-grid" if self._grid else "gutenberg-richter"
            notes = Notes([*notes.remarks, *drawn.assumptions], [*notes.warnings, *drawn.warnings])
        if asked.deductible and not self._units.model._cells.figures[:, _FIRST_TERM + 1].any():
            notes.remark("With --terms-on mean or a loss curve, a deductible on the mean loss understates claims.")

        (_, keys, shift), (x, y) = first_draws(model, seed), np.array([[asked.lon], [asked.lat]])
        radii = model._attenuation.radii_km(x, y, magnitude, depth_km=self._depth_km(asked.depth_km), noise=shift)
        pieces, losses = next(model._shake(x, y, radii, keys))
        order = np.lexsort((pieces.band, pieces.shape))
        unit, band, loss, claims = pieces.shape[order], pieces.band[order], losses[order, 0], losses[order, 1]
        shaken = pieces.share[order] * model.value[unit]
        if not len(unit) and asked.magnitude is not None:
            notes.warn(f"MMI VI reaches {radii[0, 0]:,.1f} km and no unit, so there is no loss.")

        by_ring = [np.bincount(band, values, len(LEVELS)) for values in (shaken, loss, claims)]
        columns = np.column_stack([radii[0], np.cumsum(by_ring[0][::-1])[::-1], *by_ring]).tolist()
        names = ("radius_km", "value_within", "value", "loss", "claims")
        rings = [{"mmi": 6 + i, **dict(zip(names, row, strict=True))} for i, row in enumerate(columns)]
        hit, of_piece = np.unique(unit, return_inverse=True)
        sums: dict[str, Any] = {"loss": np.bincount(of_piece, loss), "claims": np.bincount(of_piece, claims)}
        sums["mmi"] = LEVELS[band[np.searchsorted(unit, hit, side="right") - 1]]
        listed = largest(sums["loss"], np.arange(len(hit)), MOST_DRAWN)
        rows = hit[listed]
        looks, _ = loss_looks(sums["loss"], sums["claims"], model.value[hit], self._units.portfolio.currency)
        return {
            "lon": asked.lon,
            "lat": asked.lat,
            "magnitude": magnitude,
            "magnitudes": drawn_by,
            "mmi_shift": shift,
            "seed": seed,
            "currency": self._units.portfolio.currency,
            "loss": float(loss.sum()),
            "claims": float(claims.sum()),
            "rings": rings,
            "units_shaken": len(hit),
            "units_damaged": int((sums["loss"] > 0).sum()),
            "units": {
                "id": self._ids[rows].tolist(),
                "name": None if self._names is None else self._names[rows].tolist(),
                "value": model.value[rows].tolist(),
                **{name: values[listed].tolist() for name, values in sums.items()},
            },
            "assumptions": list(dict.fromkeys(map(as_flags, notes.remarks))),
            "warnings": list(dict.fromkeys(map(as_flags, [*notes.warnings, *model._attenuation._warnings(x, y)]))),
            "drawing": {
                "row": rows.tolist(),
                "lon": self.backdrop.lon[rows].round(6).tolist(),
                "lat": self.backdrop.lat[rows].round(6).tolist(),
                "centre": [asked.lat, float(near(x, self.backdrop.middle)[0])],
                "rings": _outlines(asked, radii[0], self.backdrop.middle),
                "classes": {name: look.ranges._asdict() for name, look in looks.items()},
            },
        }

    def draws(self, asked: Earthquakes) -> dict[str, Any]:
        """Many earthquakes at the one place, each with its own damage and, unless it is given, its own magnitude."""
        one = self.answer(asked)  # Its checks and its warnings hold for them all.
        sizes = {"source": self._source_of(asked), "hazard_grid": self._grid}
        drawn = repeated(self._insured(asked), asked.draws, **self._event(asked), **sizes)  # type: ignore[arg-type]
        spread = {
            name: {"mean": values.mean(), "standard_error": values.sem(), "max": values.max()}
            | {point: values.quantile(level) for point, level in _POINTS.items()}
            | {"share_above_zero": (values > 0).mean(), "values": values.tolist()}
            for name, values in drawn.items()
        }
        shared = {
            name: one[name] for name in ("lon", "lat", "magnitudes", "seed", "currency", "assumptions", "warnings")
        }
        return {"draws": asked.draws, **shared, **spread}

    def geopackage(self, asked: Earthquake) -> bytes:
        """The layers.gpkg that `earthquake scenario` would write."""
        units, source = replace(self._units, model=self._insured(asked)), self._source_of(asked)
        options = ScenarioOptions.model_construct(input=self._options.input, **self._event(asked))
        result = earthquake_scenario(source, self._grid, units, options, Notes())
        with tempfile.TemporaryDirectory() as folder:
            write_layers(result, path := Path(folder, LAYERS))
            return path.read_bytes()

    def _event(self, asked: Earthquake) -> dict[str, Any]:
        return asked.model_dump(include={"lon", "lat", "magnitude"}) | {
            "depth_km": self._depth_km(asked.depth_km),
            "max_magnitude": self._options.max_magnitude,
            "seed": self._seed(asked),
        }

    def _source_of(self, asked: Earthquake) -> SourceModel | None:
        if asked.magnitude is not None:
            return None
        if asked.model is not None and asked.model not in self._fits:
            raise InputError(f"model {quoted(asked.model)} is not on offer here. {suggest(asked.model, self._fits)}")
        if self._fits:
            return open_model(self._fits[asked.model or next(iter(self._fits))].result("model.json"))
        if self._source is None and self._grid is None:
            raise InputError("Give a magnitude: this run has no fitted model or hazard grid to draw one from.")
        return self._source

    def _insured(self, asked: Earthquake) -> LossModel:
        """The model under the terms that were asked for. It shares the index of the units, which is slow to build."""
        model = copy.copy(self._units.model)
        if given := {i: share for i, name in enumerate(TERMS) if (share := getattr(asked, name)) is not None}:
            if getattr(model, "drawn", False):
                raise InputError("This step's claims come from its own policies, so shares of value do not apply.")
            figures = model._cells.figures.copy()
            terms = figures[:, _FIRST_TERM:]
            terms[:, list(given)] = list(given.values())
            if (terms[:, 1] > terms[:, 2]).any():
                raise InputError("The deductible is above the limit. Lower the one or raise the other.")
            model._cells = model._cells._replace(figures=figures)
        return model

    def _seed(self, asked: Earthquake) -> int:
        return int(self._options.seed if asked.seed is None else asked.seed)

    def _depth_km(self, asked: float | None) -> float:
        usual = ScenarioOptions.model_fields["depth_km"].default
        return float(getattr(self._options, "depth_km", usual) if asked is None else asked)


def _close(ours: float, recorded: float) -> bool:
    return math.isclose(ours, recorded, rel_tol=1e-9)


def _names(portfolio: Portfolio) -> Any:
    """The text of the first column whose heading ends in "name", or else in "label". A shared name has its id."""
    columns = [name for name in portfolio.table.columns if re.search("(?i)(name|label)$", name)]
    columns.sort(key=lambda name: (name.lower() != "name", name.lower().endswith("label")))
    if not columns:
        return None
    names, ids = portfolio.table.text(columns[0]).to_pandas(), as_text(portfolio.ids).to_pandas()
    return names.mask(names.duplicated(keep=False) & (names != ""), names + " (" + ids + ")").to_numpy(object)


def _outlines(asked: Earthquake, radii_km: Floats, middle: float) -> list[list[list[float]]]:
    """Latitudes and longitudes, clockwise from the north. A ring around a pole is closed along the edge of the map."""
    bearing, reach_m = np.meshgrid(_BEARINGS, 1000 * radii_km[radii_km > 0])
    lon, lat, _ = GEOD.fwd(np.full_like(bearing, asked.lon), np.full_like(bearing, asked.lat), bearing, reach_m)
    east = np.unwrap(lon, period=360)
    east += 360 * np.round((near(np.array(asked.lon), middle) - east.mean(axis=1, keepdims=True)) / 360)
    rings: list[list[list[float]]] = np.stack([lat, east], axis=-1).round(5).tolist()
    for ring in rings:
        if abs(ring[-1][1] - ring[0][1]) > 180:
            ring += [[math.copysign(90, asked.lat), point[1]] for point in (ring[-1], ring[0])]
    return rings
