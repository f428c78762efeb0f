"""The wildfire view: the probability of the cell at a spot, and the pure premium of a policy there."""

import io
import math
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.image import imsave

from perilmap.geo.base import Floats, InputError, Notes
from perilmap.geo.grids import load_grid
from perilmap.geo.places import WGS84, Places, middle_of, near, transform
from perilmap.pipeline.options import as_flags
from perilmap.pipeline.results import chance_classes
from perilmap.pipeline.review import stored_legend
from perilmap.pipeline.running import RUN_AGAIN, FinishedStep, StaleError, files_of, stamps
from perilmap.pipeline.stages.wildfire import probabilities_at, read_probability

from .drawing import Backdrop, pixel_centres, read_layer
from .questions import Wildfire, Window

_USUAL_VALUE = 300_000.0


def map_of(step: FinishedStep, steps: list[FinishedStep]) -> FinishedStep | None:
    """The step of the run that made the map which this one uses."""
    if step.stage == "wildfire downscale":
        return step
    read = {entry["sha256"] for entry in step.record["inputs"]}
    made = (other for other in steps if other.stage == "wildfire downscale")
    return next((other for other in made if other.record["outputs"].get("probability.tif") in read), None)


class WildfireView:
    def __init__(self, step: FinishedStep, steps: list[FinishedStep]) -> None:
        maker, self._notes = map_of(step, steps), Notes()
        path = maker.result("probability.tif") if maker else None
        path = path or step.input("probability", step.record["options"]["probability"], [])
        path = path / "probability.tif" if path.is_dir() and path.suffix != ".zarr" else path
        self._files = files_of(path)
        if not all(map(step.holds, self._files)):
            raise InputError(
                f"The map {path.name} is outside the run's folder, and nothing outside it is served. Put a copy of it"
                " there, or serve the run of `wildfire downscale` that made it."
            )
        self._stamps, self._grid = stamps(self._files), read_probability(path, self._notes)
        self._flags = load_grid(path, Notes(), variable="2") if maker else None
        if maker and maker.is_unchanged("probability.qml"):
            self._classes = stored_legend(path).classes
        else:
            every = math.ceil(max(self._grid.values.shape) / 1400)
            self._classes = chance_classes(self._grid.values[::every, ::every].to_numpy())
        self._notes.warnings[:] = map(as_flags, self._notes.warnings)

        options = step.record["options"]
        self._damage_ratio, self._currency = options.get("damage_ratio", 1.0), step.summary().get("currency")
        self._value = options.get("value_each") if not options.get("households") else None
        x, y = np.meshgrid(*(np.linspace(e[0], e[-1], 20) for e in (self._grid.x_edges, self._grid.y_edges)))
        lon, lat = transform(x.ravel(), y.ravel(), self._grid.crs, WGS84)
        lon, lat = lon[np.isfinite(lon)], lat[np.isfinite(lon)]
        self._middle = middle_of(lon, lat)[0]
        lon = near(lon, self._middle)
        self._bounds = [lon.min(), lat.min(), lon.max(), lat.max()]
        self.backdrop = None
        if maker:
            self._notes.warnings += maker.record.get("warnings", [])
            regions = read_layer(maker.result("layers.gpkg", []), "regions", [])[0]  # They are in no figure.
            self.backdrop = Backdrop(regions, np.ones(len(regions))) if len(regions) else None

    def about(self) -> dict[str, Any]:
        name, height = str(self._grid.values.name), float(self._grid.y_edges[1] - self._grid.y_edges[0])
        return {
            "bounds": self._bounds,
            "currency": self._currency,
            "start": {"value": self._value or _USUAL_VALUE, "damage_ratio": self._damage_ratio},
            "quantity": name if name.startswith("probability") else "probability",
            "cell_km": height * (111.2 if self._grid.crs.is_geographic else 1e-3),
            "classes": self._classes._asdict(),
            "outlined": self.backdrop is not None,
            "warnings": self._notes.warnings,
        }

    def answer(self, asked: Wildfire) -> dict[str, Any]:
        self._check_unchanged()
        spot, notes = Places(np.array([asked.lon]), np.array([asked.lat]), WGS84), Notes([], list(self._notes.warnings))
        ratio = self._damage_ratio if asked.damage_ratio is None else asked.damage_ratio
        chance = float(probabilities_at(self._grid, spot)[0])
        known = not math.isnan(chance)
        strange = bool(self._flags.sample(spot.x, spot.y).values[0] > 0) if known and self._flags else None
        if not known:
            where = "outside the map" if self._grid.sample(spot.x, spot.y).outside[0] else "on the map's nodata"
            notes.warn(f"This spot is {where}. It has no probability and no premium, which is not a premium of zero.")
        if strange:
            notes.warn("This cell's predictors lie outside the range that the model was trained on.")
        return {
            "lon": asked.lon,
            "lat": asked.lat,
            "currency": self._currency,
            "value": asked.value,
            "damage_ratio": ratio,
            "probability": chance if known else None,
            "premium": chance * asked.value * ratio if known and asked.value is not None else None,
            "outside_range": strange,
            "warnings": notes.warnings,
            "drawing": {"spot": [asked.lat, float(near(spot.x, self._middle)[0])]},
        }

    def picture(self, window: Window) -> bytes:
        """A PNG in which each pixel has the class of the cell that a click on it would read."""
        self._check_unchanged()
        lon, lat = pixel_centres(window)
        west, south, east, north = self._bounds
        columns, rows = _between(lon, west, east), _between(lat, south, north)
        x, y = np.meshgrid(lon[columns], lat[rows])
        values = np.full((window.height, window.width), np.nan, np.float32)
        values[np.ix_(rows, columns)] = self._grid.sample(x.ravel(), y.ravel()).values.reshape(x.shape)
        breaks, colours = self._classes.breaks, self._classes.colours
        palette = (255 * to_rgba_array([*colours, "none"])).round().astype(np.uint8)
        classes = np.where(np.isnan(values), len(colours), np.searchsorted(breaks[1:-1], values))
        imsave(file := io.BytesIO(), palette[classes], format="png", pil_kwargs={"compress_level": 1})
        return file.getvalue()

    def _check_unchanged(self) -> None:
        """The map is read as it is asked for, so it could change under us."""
        if not all(file.exists() for file in self._files) or stamps(self._files) != self._stamps:
            raise StaleError(f"{self._files[0].name} has changed since the app read it. {RUN_AGAIN}")


def _between(values: Floats, low: float, high: float) -> Any:
    return np.flatnonzero(np.abs(values - (low + high) / 2) <= 0.52 * (high - low))
