"""What the wildfire stages write for review: styled GeoTIFFs, and the regions' outlines."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from perilmap.geo.base import Notes, Objects, counted, progress
from perilmap.geo.grids import Lattice, growing_geotiff
from perilmap.geo.places import WGS84, Places
from perilmap.geo.vectors import Layer, write_layers
from perilmap.models.wildfire import RESPONSES, Fit, predictors_in
from perilmap.pipeline.formats import read_features, regions_of
from perilmap.pipeline.results import DIVERGING, FIFTHS, Classes, as_arrow, chance_classes, spanning_classes
from perilmap.pipeline.review import charts, maps, rasters, styles

PER_YEAR = "per year"
_MOST_MAPS = 9
_SHADES = {"_minus_2": 0, "_plus_2": 6}  # Of the diverging ramp. Lesser shocks are one step paler.


def band_name(response: str) -> str:
    return f"probability of {RESPONSES.get(response, response)}"


def report_missing(missing: int, cells: int, what: str, notes: Notes) -> None:
    if missing:
        say = notes.warn if missing > cells / 100 else notes.remark
        say(f"{counted(missing, 'cell')} of the region's {cells:,} lack {what}, and are nodata.")


def report_left_out(name: str, left_out: float, total: float, notes: Notes) -> None:
    if left_out >= 1:
        say = notes.warn if left_out > total / 100 else notes.remark
        say(
            f"Besides the {name} of {total:,.0f}, {left_out:,.0f} is in cells that reach into the region but do not"
            " count as in it, as on a coast. It is in no table."
        )


def report_outside(outside: int, cells: int, notes: Notes, detail: str = "", *, usual: float = 0.05) -> None:
    if outside:
        say = notes.warn if outside > usual * cells else notes.remark
        say(f"Outside the training range: {outside:,} of {counted(cells, 'cell')}{detail}. See the band outside_range.")


def write_bands(path: Path, lattice: Lattice, bands: Mapping[str, tuple[np.ndarray, str]], classes: Classes) -> None:
    """Each band's values and unit, by name. The first is styled."""
    units = [(name, unit) for name, (_, unit) in bands.items()]
    style = styles.classed_raster(classes, units[0][1])
    with growing_geotiff(path, WGS84, lattice.transform, lattice.shape, units, style=style) as put:
        for band, (values, _) in enumerate(bands.values()):
            put(band, lattice.window(lattice), values)


def write_regions(folder: Path, features: xr.Dataset, notes: Notes, figures: pd.DataFrame | None = None) -> None:
    names, shapes = regions_of(features)
    table = pd.DataFrame({"region": names, "kind": "region"})
    table = table if figures is None else table.join(figures, on="region")
    style = styles.outlines("kind", {"region": ("Region", "#1a1a1a", 0.3)}, "")
    write_layers(
        folder / "layers.gpkg",
        [Layer("regions", Places.of_geometries(shapely.segmentize(shapes, 0.1), WGS84), as_arrow(table), style)],
        notes,
    )


def review_features(folder: Path, notes: Notes) -> None:
    """features.tif has the observed probabilities, and then the predictors."""
    with read_features(folder / "features.nc") as features:
        lattice, path = Lattice.of(features), folder / "features.tif"
        observed = [kind for kind in RESPONSES if f"years_{kind}" in features]
        bands = {f"observed {band_name(kind)}": (f"years_{kind}", PER_YEAR) for kind in observed}
        ranked = sorted(predictors_in(features), key=lambda name: name != "elevation")
        bands |= {name: (name, str(features[name].attrs["units"])) for name in ranked}
        with growing_geotiff(
            path, WGS84, lattice.transform, lattice.shape, [(a, b) for a, (_, b) in bands.items()]
        ) as put:
            for band, (name, _) in enumerate(bands.values()):
                progress("Writing features.tif", band, len(bands))
                for tile in lattice.tiles(2048):
                    window = lattice.window(tile)
                    put(band, window, features[name][window].to_numpy() / features[name].attrs.get("years", 1))
        first = rasters.overview(path).values
        classes = chance_classes(first) if observed else spanning_classes(first)
        path.with_suffix(".qml").write_text(styles.classed_raster(classes, next(iter(bands.values()))[1]), "utf-8")
        write_regions(folder, features, notes)
        draw_features(folder / "map.png", path, list(bands), regions_of(features)[1])


def draw_features(path: Path, tif: Path, bands: list[str], outlines: Objects) -> None:
    """One map of each kind of layer. Of classes, the one that varies most."""
    groups: dict[str, list[tuple[str, rasters.Overview]]] = {}
    plain = {number: name for number, name in enumerate(bands, 1) if "__" not in name and "_off_" not in name}
    for name, view in zip(plain.values(), rasters.overviews(tif, list(plain), 500), strict=True):
        groups.setdefault(view.unit if view.unit.startswith("share") else name.split()[0], []).append((name, view))
    shown = [
        max(group, key=lambda one: np.nan_to_num(np.nanstd(one[1].values)) * one[1].unit.startswith("share"))
        for group in groups.values()
    ]
    draw_maps(path, [(name, view, _classes(name, view)) for name, view in shown[:_MOST_MAPS]], outlines)


def _classes(name: str, view: rasters.Overview) -> Classes:
    if view.unit.startswith("share") and np.nanmax(view.values, initial=0) > 0.8:
        return FIFTHS
    return chance_classes(view.values) if re.search("^observed|_density$", name) else spanning_classes(view.values)


def draw_maps(path: Path, panels: list[tuple[str, rasters.Overview, Classes]], outlines: Objects | None) -> None:
    columns = len(panels) if len(panels) < 4 else 2 if len(panels) == 4 else 3
    rows, shape = -(-len(panels) // columns), float(np.clip(panels[0][1].shape, 0.45, 1.6))
    width = min(11 / max(shape, 1) if columns == 1 else 14 / columns, 8 / shape)
    figure = Figure(figsize=(width * columns, (width * shape * 0.92 + 1.2) * rows), layout="constrained")
    for number, (title, view, classes) in enumerate(panels, 1):
        words = title.replace("_", " ")
        rasters.draw(figure.add_subplot(rows, columns, number), view, classes, words[0].upper() + words[1:], outlines)
    maps.save(figure, path)


def draw_skill(path: Path, found: Fit) -> None:
    figure, (skill, rank, held) = charts.panels(3, width=5.2, height=5.4)
    errors = found.scores["rmse"].unstack(0).loc[found.scores.loc["random"].index][::-1]
    for colour, kind, text in zip(
        charts.COLOURS, ("random", "spatial"), ("Random folds", "Spatial blocks"), strict=False
    ):
        skill.plot(errors[kind] / errors[kind]["baseline"], range(len(errors)), "o", color=colour, label=text)
    skill.set_ylim(-0.5, len(errors) + 0.5)  # Room for the legend.
    charts.label(skill, "Error on unseen cells", "RMSE as a share of the baseline's", "")
    top = found.importance[:15][::-1]
    rank.barh(range(len(top)), top.fillna(0), color=charts.COLOURS[0])
    charts.label(rank, f"Importance in {found.model.name}", "Rise in squared error when shuffled, %", "")
    for axes, names in ((skill, errors.index), (rank, top.index)):
        axes.set_yticks(range(len(names)), names, parse_math=False)
    ranked = found.holdout.sort_values("predicted")
    bins = ranked.groupby(np.arange(len(ranked)) * min(20, max(len(ranked) // 15, 2)) // len(ranked)).mean()
    if "lower" in bins:
        held.vlines(bins["predicted"], bins["lower"], bins["upper"], color="#bbbbbb", label="95% of the trees")
    held.plot(bins["predicted"], bins["observed"], "o", color=charts.COLOURS[1], label="Observed")
    held.axline((0, 0), slope=1, color=maps.GREY, lw=0.8)
    held.set_ylim(top=1.2 * held.get_ylim()[1])  # Room for the legend.
    charts.label(held, "Hold-out cells, in groups", "Predicted probability a year", "Probability a year")
    maps.save(figure, path)


def draw_densities(path: Path, probabilities: pd.DataFrame) -> None:
    """A panel for each kind of shock, with a curve for each of its scenarios."""
    kinds = list(dict.fromkeys(name.split("_")[0] for name in probabilities.columns[1:]))
    figure, panels = charts.panels(len(kinds), width=4.8, height=4.2)
    logs = np.log10(probabilities.where(probabilities > 0))
    low, high = np.nan_to_num(logs["base"].quantile([0.02, 1]))
    edges = np.linspace(max(low, high - 4) - 0.1, high + 0.1, 201)
    middles, step = 10 ** ((edges[1:] + edges[:-1]) / 2), edges[1] - edges[0]
    for axes, kind in zip(panels, kinds, strict=True):
        for name in ["base", *(name for name in probabilities if name.startswith(kind))]:
            density = gaussian_filter1d(np.histogram(logs[name].dropna(), edges)[0] / len(logs) / step, 4)
            shade = _SHADES.get(name.removeprefix(kind), 1 if "minus" in name else 5)
            text = name.removeprefix(kind).replace("_minus_", "-").replace("_plus_", "+").replace("pct", "%")
            axes.plot(
                middles,
                density,
                color=maps.INK if name == "base" else DIVERGING[shade],
                label=text,
                lw=1.3,
            )
        unit = {"temperature": ", °C", "lightning": ", strikes per km²"}.get(kind, "")
        charts.label(axes, kind.capitalize() + unit, "Probability a year", "Share of cells, per factor of ten")
        axes.set(xscale="log", xlim=middles[[0, -1]], ylim=(0, None))
    maps.save(figure, path)
