"""What a finished run holds to look at, found from run.json and the styles stored with its layers."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import shapely
from pyproj import CRS

from perilmap.geo.base import Floats, gdal_path, library
from perilmap.geo.places import WGS84, transform
from perilmap.pipeline.formats import SUMMARY
from perilmap.pipeline.results import layer_title, phrase

from .legends import Legend, read_legend
from .styles import flag_raster, of_band

rasterio = library("rasterio")
_BOXES_READ, _MOST_BANDS = 20_000, 16


@dataclass
class MapLayer:
    """A GeoPackage layer, or a raster if it has no `geometry`. `rim` is rows of lon and lat that span it.

    `other_styles` are by the column or band that they show. A legend `repeats` if a layer above has the same lines.
    `per` is a raster's cell, without which a probability means nothing.
    """

    path: Path
    name: str
    shows: str
    style: str
    legend: Legend
    crs: CRS
    rim: Floats
    geometry: str = ""
    count: int = 0
    other_styles: dict[str, str] = field(default_factory=dict)
    shown: bool = True
    repeats: bool = False
    per: str = ""

    @property
    def title(self) -> str:
        return self.title_of(self.shows, self.legend.label)

    def title_of(self, shown: str, label: str) -> str:
        return layer_title(self.name, shown, label) + (
            f", per {self.per}" if self.per and "probability" in shown else ""
        )

    @property
    def height(self) -> int:
        """Higher layers are drawn over lower ones."""
        return ["area", "line", "dot", "outline", "cross"].index(self.legend.mark) if self.geometry else -1


@dataclass(frozen=True)
class StepResults:
    """`layers` are listed from the top down."""

    name: str
    record: dict[str, Any]
    files: list[Path]
    summary: dict[str, Any]
    layers: list[MapLayer]

    @property
    def rim(self) -> Floats:
        return np.concatenate([layer.rim for layer in self.layers])


def read_step(name: str, record: dict[str, Any], files: list[Path]) -> StepResults:
    summary: dict[str, Any] = next((json.loads(path.read_text("utf-8")) for path in files if path.name == SUMMARY), {})
    rasters = [_raster(path) for path in files if path.suffix == ".tif" and path.with_suffix(".qml") in files]
    for i, layer in enumerate(rasters):  # Of several on one grid, only the top one could be seen.
        covered = any(other.shown and np.array_equal(other.rim, layer.rim) for other in rasters[:i])
        layer.shown = not (layer.legend.switched_off or covered)
    vectors = [layer for path in files if path.suffix == ".gpkg" for layer in _vectors(path)]
    layers = sorted([*reversed(vectors), *rasters], key=lambda layer: -layer.height)
    lines = [[(entry.label, entry.colour) for entry in layer.legend.entries] * layer.shown for layer in layers]
    for i, layer in enumerate(layers):
        layer.repeats = layer.shown and lines[i] in lines[:i]
    return StepResults(name, record, files, summary, layers)


def _raster(path: Path) -> MapLayer:
    """The style is of one band, and serves the others that have its unit. A flag has its own."""
    style = path.with_suffix(".qml").read_text("utf-8")
    legend = read_legend(style)
    with rasterio.open(path) as file:
        crs, bounds, side = CRS(file.crs.to_wkt()), file.bounds, file.res[0]
        alike = [band for band in file.indexes if file.units[band - 1] == file.units[legend.band - 1]]
        bands = [(file.descriptions[band - 1], band) for band in dict.fromkeys([legend.band, *alike])]
        flags = [(file.descriptions[band - 1], band) for band in file.indexes[1:] if file.units[band - 1] == "flag"]
    others = {name: of_band(style, band, labelled=False) for name, band in bands[1:_MOST_BANDS]}
    others |= {name: flag_raster(band, phrase(name)) for name, band in flags}
    rim = _in_degrees(_around(bounds), crs)
    degrees = f"1/{1 / side:.4g}" if side < 0.01 else f"{side:.4g}"
    per = f"{degrees}° cell" if crs.is_geographic else ""
    return MapLayer(path, path.stem, bands[0][0] or "", style, legend, crs, rim, other_styles=others, per=per)


def stored_legend(path: Path, layer: str = "") -> Legend:
    """The look that a GeoTIFF, or a layer of a GeoPackage, was written with."""
    return next(one for one in _vectors(path) if one.name == layer).legend if layer else _raster(path).legend


def _vectors(path: Path) -> Iterator[MapLayer]:
    with gdal_path(path) as plain:
        if "layer_styles" not in pyogrio.list_layers(plain)[:, 0]:
            return
        rows = pyogrio.read_arrow(plain, layer="layer_styles")[1].to_pylist()
        for row in (row for row in rows if row["useAsDefault"]):
            name, style = row["f_table_name"], row["styleQML"]
            about, legend = pyogrio.read_info(plain, layer=name), read_legend(style)
            crs, styled = CRS(about["crs"]), (other["styleQML"] for other in rows if other["f_table_name"] == name)
            others = {read_legend(text).field: text for text in styled}
            yield MapLayer(
                path,
                name,
                legend.field,
                style,
                legend,
                crs,
                _rim(plain, name, about, crs),
                about["geometry_type"],
                about["features"],
                {column: text for column, text in others.items() if column != legend.field},
                not legend.switched_off,
            )


def _rim(path: Path, name: str, about: dict[str, Any], crs: CRS) -> Floats:
    """The features' own boxes fit more closely than the layer's, which spans the world if it crosses 180°."""
    if not about["features"]:
        return np.empty((0, 2))
    boxes = pyogrio.read_bounds(path, layer=name, max_features=_BOXES_READ)[1].T
    boxes, whole = boxes[np.isfinite(boxes).all(axis=1)], about["total_bounds"]
    points = boxes[:, [0, 1, 2, 3, 0, 3, 2, 1]].reshape(-1, 2)
    if about["features"] > _BOXES_READ and not (crs.is_geographic and whole[2] - whole[0] > 180):
        points = _around(whole)
    return _in_degrees(points, crs)


def _around(bounds: tuple[float, ...]) -> Floats:
    longest = max(bounds[2] - bounds[0], bounds[3] - bounds[1], 1e-6) / 16
    return np.asarray(shapely.get_coordinates(shapely.segmentize(shapely.box(*bounds).exterior, longest)))


def _in_degrees(points: Floats, crs: CRS) -> Floats:
    degrees = np.column_stack(transform(points[:, 0], points[:, 1], crs, WGS84))
    return degrees[np.isfinite(degrees).all(axis=1)]
