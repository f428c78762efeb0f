"""One earthquake."""

from dataclasses import dataclass, field

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from perilmap.geo.base import Floats, InputError, Notes
from perilmap.geo.places import Plane, in_degrees
from perilmap.geo.rings import only_polygons
from perilmap.models.base import within
from perilmap.models.earthquake.damage import LossModel
from perilmap.models.earthquake.occurrence import SourceModel
from perilmap.models.earthquake.shaking import LEVELS, SIGNIFICANT, HazardGrid, report

from .sums import Sums, of_lines

_CAP_WITHOUT_MODEL = 8.0
_QUARTER_SIDES = 360  # An outline is within 2 m of a circle of 800 km.


@dataclass(frozen=True)
class Scenario:
    """`rings` has a row for each MMI, `pieces` for each part of a unit in a ring, and `units` for every unit.

    Shapes are on a map of true distances from the epicentre. `expected_loss` is the loss with no draws.
    `lines` has the `value`, `insured_value`, `loss` and `claims` of each line of business.
    """

    magnitude: float
    mmi_shift: float
    loss: float
    claims: float
    expected_loss: float
    rings: gpd.GeoDataFrame
    pieces: gpd.GeoDataFrame
    units: pd.DataFrame
    hazard_grid: dict[str, float]
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    lines: pd.DataFrame = field(default_factory=pd.DataFrame)


def scenario(
    model: LossModel,
    lon: float,
    lat: float,
    magnitude: float | None = None,
    *,
    depth_km: float = 10,
    source: SourceModel | None = None,
    hazard_grid: HazardGrid | None = None,
    max_magnitude: float | None = None,
    seed: int = 0,
) -> Scenario:
    """Shake the units once. A magnitude that is not given is drawn from `hazard_grid`, or else from `source`."""
    within("`lon`", lon, -360, 360)
    within("`lat`", lat, -90, 90)
    within("`depth_km`", depth_km, -10, 800)
    notes, (rng, keys, shift) = Notes(list(model.assumptions), list(model.warnings)), first_draws(model, seed)
    x, y, depth = np.array([[lon], [lat], [depth_km]], float)
    grid_report = {}
    if magnitude is None and hazard_grid is not None:
        cap = max_magnitude or (source._largest(source._zones.of(x, y))[0] if source else _CAP_WITHOUT_MODEL)
        notes.remark(f"The magnitude is above {SIGNIFICANT:g} and capped at {cap:g} (`max_magnitude`).")
        drawn = hazard_grid._draw((x, y, depth), (SIGNIFICANT, np.array([cap])), model._attenuation, rng)
        magnitude, grid_report = float(drawn.magnitude[0]), report(drawn, notes)
    elif magnitude is None and source is not None:
        if not source._window.intersects(shapely.Point(source._plane.project(x, y)[0])):
            notes.warn("The epicentre is outside the model's window, so its magnitudes may not hold there.")
        magnitude = min(float(source._magnitudes(source._zones.of(x, y), rng)[0]), max_magnitude or 10)
    elif magnitude is None:
        raise InputError("The earthquake has no size. Give `magnitude`, or draw one from `model` or `hazard_grid`.")
    within("`magnitude`", magnitude, 0, 10)
    radii = model._attenuation.radii_km(x, y, magnitude, depth_km=depth, noise=shift)
    notes.warnings += model._attenuation._warnings(x, y)

    totals = Sums.for_units(model)
    found, losses = next(model._shake(x, y, radii, keys, totals.by_line))
    expected = model._mean_loss(found)
    pieces = pd.DataFrame({"unit": found.shape, "mmi": LEVELS[found.band], "share": found.share})
    measures = list(model._measures)
    pieces = pieces.assign(value=found.share * model.value[found.shape], **dict(zip(measures, losses.T, strict=True)))
    pieces = pieces.sort_values(["unit", "mmi"]).reset_index(drop=True)
    if pieces.empty:
        notes.warn(f"MMI VI reaches {radii[0, 0]:,.1f} km and no unit, so there is no loss. Check `lon` and `lat`.")
    rings = pieces.groupby("mmi")[["value", *measures]].sum().reindex(pd.Index(LEVELS, name="mmi"), fill_value=0.0)
    rings.insert(0, "radius_km", radii[0])
    rings.insert(1, "value_within", rings["value"][::-1].cumsum())
    sums = pieces.groupby("unit").agg(mmi=("mmi", "max"), **{name: (name, "sum") for name in measures})
    units = sums.reindex(range(len(model.value))).fillna(dict.fromkeys(measures, 0.0)).astype({"mmi": "Int64"})
    units.insert(0, "value", model.value)
    totals.by_unit[:, :-1] = units[measures]

    plane = Plane(lon, lat, "aeqd")
    annuli, shapes = _shapes(model, plane, radii[0], pieces)
    return Scenario(
        magnitude,
        shift,
        float(pieces["loss"].sum()),
        float(pieces["claims"].sum()),
        float(expected),
        gpd.GeoDataFrame(rings.reset_index(), geometry=plane.places(annuli).geometries(), crs=plane.crs),
        gpd.GeoDataFrame(pieces, geometry=shapely.transform(shapes, lambda points: points * 1000), crs=plane.crs),
        units.reset_index(drop=True),
        grid_report,
        tuple(notes.remarks),
        tuple(notes.warnings),
        of_lines(model, totals),
    )


def first_draws(model: LossModel, seed: int) -> tuple[np.random.Generator, np.ndarray, float]:
    """The seed's stream, and from it the key of the damage draws and the shift of the MMI."""
    rng = np.random.default_rng(seed)
    return rng, rng.integers(2**63, size=1), float(rng.normal(0, model._mmi_noise))


def _shapes(model: LossModel, plane: Plane, radii_km: Floats, pieces: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The annuli and the pieces, for the map alone: the figures do not come from them."""
    discs = shapely.buffer(shapely.Point(0, 0), np.append(radii_km, 0), quad_segs=_QUARTER_SIDES)
    annuli = shapely.difference(discs[:-1], discs[1:])
    hit, unit = np.unique(pieces["unit"], return_inverse=True)
    if not len(hit):
        return annuli, np.empty(0, object)
    shapes = plane.flatten(in_degrees(model._places.take(hit)))[unit]
    cut = (shapely.get_dimensions(shapes) == 2) & (pieces["share"].to_numpy() < 1)
    shapes[cut] = only_polygons(shapely.intersection(shapes[cut], annuli[pieces["mmi"][cut] - LEVELS[0]]))
    return annuli, shapes
