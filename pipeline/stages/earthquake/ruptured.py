"""`earthquake scenario` from a rupture and ground-motion tables, or from a ShakeMap."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from perilmap.geo.base import Floats, InputError, Notes, counted, listed
from perilmap.geo.places import WGS84, Places, wrapped
from perilmap.models.earthquake import (
    Fields,
    MotionModel,
    Ruptures,
    Shaken,
    SourceSet,
    footprint_scenario,
    lon_lat,
    rupture_scenario,
    spectrum_weights,
)
from perilmap.pipeline import inputs
from perilmap.pipeline.results import (
    INK,
    WARM,
    Chart,
    Layer,
    Look,
    Map,
    Picture,
    Result,
    Rule,
    Steps,
    assumptions_headline,
    columns_of,
    ratio_classes,
    rounded,
)

from .looks import SCENARIO_FIGURES, epicentre_layer, loss_looks
from .motion import read_fields, regions_of
from .options import ScenarioOptions
from .units import Units

_PER_G = {"%g": 100, "g": 1}
_QUANTILES = (5, 25, 50, 75, 95)


class Ruptured(NamedTuple):
    quake: tuple[SourceSet, Ruptures]
    fields: Fields


class Mapped(NamedTuple):
    """`shaking` is at the units' sites, and `event` is what the file says of its earthquake."""

    shaking: Floats
    event: dict[str, Any]
    assumptions: list[str]


def read_shaking(units: Units[Any], options: ScenarioOptions, notes: Notes) -> Ruptured | Mapped | None:
    if options.footprint:
        with inputs.about("--footprint", options.footprint):
            return _read_shakemap(options.footprint, units, notes)
    if options.ground_motion is None:
        return None
    if options.rupture:
        with inputs.about("--rupture", options.rupture):
            quake = inputs.read_rupture(options.rupture)
    else:
        assert options.magnitude is not None and options.lon is not None and options.lat is not None
        quake = SourceSet.of_one(options.magnitude, (options.lon, options.lat, options.depth_km), None)
    tree = inputs.MotionTree(options.ground_motion, options, notes)
    return Ruptured(
        quake, read_fields(units.model, tree, regions_of(["The earthquake"], tree, options), options, notes)[0]
    )


def _read_shakemap(path: Any, units: Units[Any], notes: Notes) -> Mapped:
    if not isinstance(path, Path) or not inputs.is_shakemap(path.name):
        raise InputError("it is no ShakeMap. Give its grid.xml, or give a raster to `portfolio losses`.")
    said = Notes(
        [
            "The shaking is the ShakeMap's as it stands, soil included. Its uncertainty is left out, which"
            " understates the mean loss."
        ],
        notes.warnings,
    )
    names, weights, spectral = ["MMI"], np.ones((1, 1)), isinstance(units.model, MotionModel)
    if spectral:
        known = {
            int(name[3:] or 0) / 10: name
            for name in inputs.shakemap_fields(path)
            if re.fullmatch(r"(?i)PGA|PSA\d\d", name)
        }
        weights = spectrum_weights(np.array(sorted(known)), units.model.periods, "it", said)
        names, weights = (
            [known[period] for period, used in zip(sorted(known), weights, strict=True) if used.any()],
            weights[weights.any(axis=1)],
        )
    else:
        said.remark("Each site takes the damage of its whole level of MMI, and none below VI.")
    assert units.sites is not None
    columns = []
    for name in names:
        grid, event = inputs.read_shakemap(path, name)
        if spectral and (unit := grid.values.attrs["units"]) not in _PER_G:
            raise InputError(f"its {name} is in {listed([unit])}. Give a grid.xml with accelerations in %g or g.")
        columns.append(grid.sample(units.sites.lon, units.sites.lat).values / (_PER_G[unit] if spectral else 1))
    shaking = np.column_stack(columns)
    return Mapped(np.exp(np.log(shaking.clip(1e-9)) @ weights) if spectral else shaking, event, said.remarks)


def shaken_result(shaking: Ruptured | Mapped, units: Units[Any], options: ScenarioOptions, notes: Notes) -> Result:
    model, currency, layers = units.model, units.portfolio.currency, dict[str, Layer]()
    said = Notes([*units.assumptions, *model.assumptions], notes.warnings)
    if isinstance(shaking, Ruptured):
        found, about = _ruptured(shaking, units, options, said, layers)
    else:
        found, about = _mapped(shaking, units, options, said, layers)
    means = found.outcomes.mean()
    if not means["loss"]:
        notes.warn("The shaking damages no unit, so there is no loss. Check that they lie near the earthquake.")
    summary = about | {
        "fields": len(found.outcomes),
        "standard_error": found.outcomes.sem(),
        "percentiles": {
            name: dict(zip(_QUANTILES, np.percentile(totals, _QUANTILES), strict=True))
            for name, totals in found.outcomes.items()
        },
        "seed": options.seed,
        "loss": means["loss"],
        "claims": means["claims"],
        "expected_loss": found.expected_loss,
        "terms_on": options.terms_on,
        "units_damaged": int((found.units["loss"] > 0).sum()),
        "lines": found.lines,
        **units.summary(),
    }
    if bases := units.bases(means, notes):
        summary["bases"] = bases
    headlines = [("Magnitude", f"{about['magnitude']:.3g}")] if about["magnitude"] else []
    for name, label in zip(found.outcomes, ("Loss", "Claims", "Net of treaties"), strict=False):
        low, high = np.percentile(found.outcomes[name], [5, 95])
        spread = f" on average; {rounded(low)} to {rounded(high)} in 9 draws of 10" * bool(high > low)
        headlines.append((label, rounded(means[name], currency) + spread))
    looks, percent = loss_looks(found.units["loss"].to_numpy(), found.units["claims"].to_numpy(), model.value, currency)
    measures = {
        name: name.lower().replace("(", "_").replace(".", "_").rstrip(")")
        for name in found.units.columns[len(means) + 1 :]
    }
    ours = found.units.rename(columns={"value": "unit_value", **measures})
    felt = [
        Look(
            column,
            ratio_classes(ours[column].to_numpy())._replace(colours=WARM),
            label=name,
            unit=None if name == "MMI" else "g",
        )
        for name, column in measures.items()
    ]
    layer = Layer(
        units.portfolio.places, units.attributes(columns_of(ours), notes), looks["loss"], looks["claims"], *felt
    ).per_input()
    ratio = Layer(units.portfolio.places, {"ratio": percent}, looks["ratio"])
    return Result(
        summary,
        [*headlines, assumptions_headline(len(said.remarks))],
        layers={"units": layer, **layers},
        tables={
            "units": layer.data,
            "lines": found.lines,
            "fields": found.outcomes.rename_axis("field"),
            "rejected": units.portfolio.rejected,
        },
        pictures={"map": _picture(found, [layer.by(felt[0].column), ratio], layers, about, currency)},
        assumptions=said.remarks,
        main="units",
        key_figures=SCENARIO_FIGURES,
    )


def _ruptured(
    shaking: Ruptured, units: Units[Any], options: ScenarioOptions, said: Notes, layers: dict[str, Layer]
) -> tuple[Shaken, dict[str, Any]]:
    (sources, event), fields = shaking
    said.remarks += fields.assumptions
    said.warnings += fields.motion.warnings
    found = rupture_scenario(units.model, fields, shaking.quake, options.fields, options.seed, said)
    about: dict[str, Any] = {
        "lon": event.lon[0],
        "lat": event.lat[0],
        "depth_km": event.depth[0],
        "magnitude": event.magnitude[0],
    }
    for _, (up,), _ in sources.meshes(event, np.ones(1, bool)):
        lon, lat = lon_lat(np.concatenate([up[0], up[:, -1], up[-1, ::-1], up[::-1, 0]]))
        rim = Places.of_geometries(np.array([shapely.linestrings(lon[0] + wrapped(lon - lon[0]), lat)]), WGS84)
        layers["rupture"] = Layer(
            rim, {"kind": ["rupture"]}, Look("kind", {"rupture": ("Rupture, from above", INK, 0.5)}, mark="outline")
        )
    if not layers:
        said.remark("The earthquake is a point, so a large one shakes too little along its fault (--rupture).")
    layers["epicentre"] = epicentre_layer(about)
    return found, about | {"beyond_tables": found.beyond_tables}


def _mapped(
    shaking: Mapped, units: Units[Any], options: ScenarioOptions, said: Notes, layers: dict[str, Layer]
) -> tuple[Shaken, dict[str, Any]]:
    sites = units.sites
    assert sites is not None
    said.remarks += shaking.assumptions
    off = np.isnan(shaking.shaking).any(axis=1)
    if outside := float(units.model.value[sites.unit[off]] @ sites.share[off]):
        said.warn(
            f"The ShakeMap misses all or part of {counted(len(set(sites.unit[off])), 'unit')}, so"
            f" {outside / units.model.value.sum():.1%} of the value takes no loss."
        )
    about = {name: shaking.event.get(name) for name in ("lon", "lat", "depth_km", "magnitude", "description")}
    if None not in list(about.values())[:4]:
        layers["epicentre"] = epicentre_layer(about)
    found = footprint_scenario(units.model, sites, shaking.shaking, options.fields, options.seed)
    return found, about | {"outside_value": outside}


def _picture(
    found: Shaken, shown: list[Layer], marks: dict[str, Layer], about: dict[str, Any], currency: str | None
) -> Picture:
    """The maps span the units that bear nearly all of the loss, and the epicentre."""
    loss, frame = found.units["loss"].to_numpy(), dict[str, Any]()
    if "epicentre" in marks and loss.any():
        worst = np.argsort(-loss)[: np.searchsorted(np.sort(loss)[::-1].cumsum(), 0.995 * loss.sum()) + 1]
        points = Places(shown[0].places.x[worst], shown[0].places.y[worst], shown[0].places.crs).to_crs(WGS84)
        degrees = np.hypot(wrapped(points.x - about["lon"]) * np.cos(np.radians(about["lat"])), points.y - about["lat"])
        frame = {"centre": (about["lon"], about["lat"]), "reach_m": max(125_000 * degrees.max(), 30_000)}
    panels: list[Map | Chart] = [Map(layer.look.title, [layer, *marks.values()], **frame) for layer in shown]
    if (totals := found.outcomes["loss"]).nunique() > 1:
        counts, edges = np.histogram(totals, 30, (0, totals.max()))
        bars: list[Steps | Rule] = [Steps(edges, counts, filled=True), Rule(x=totals.mean(), label="mean", colour=INK)]
        panels.append(Chart("Loss in each draw", currency or "Loss", "Draws", bars))
    return Picture(*panels, title=f"A loss of {rounded(totals.mean(), currency)}")
