"""What a finished run holds to look at, found from run.json and the styles stored with its layers."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from perilmap.geo import vectors
from perilmap.geo.base import Floats, Notes, library
from perilmap.geo.places import WGS84, transform
from perilmap.pipeline.formats import SUMMARY
from perilmap.pipeline.results import Layer, layer_title, phrase

from .legends import Legend, read_legend
from .samples import Sample, sample_of, stored_sample
from .styles import flag_raster, of_band, styles_of

rasterio = library("rasterio")
_BOXES_READ, _MOST_BANDS = 20_000, 16


@dataclass
class MapLayer:
    """A layer of features, or a raster if it has no `geometry`. `rim` is rows of lon and lat that span it.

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
    _sample: Sample | None = None

    @property
    def legends(self) -> list[Legend]:
        return [self.legend, *map(read_legend, self.other_styles.values())]

    @property
    def sample(self) -> Sample:
        self._sample = self._sample or stored_sample(self.path, self.name, self.legends)
        return self._sample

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
    """`layers` are listed from the top down. `prepared` keeps what has been made of them ahead of time."""

    name: str
    record: dict[str, Any]
    files: list[Path]
    summary: dict[str, Any]
    layers: list[MapLayer]
    prepared: dict[str, object] = field(default_factory=dict)

    @property
    def rim(self) -> Floats:
        return np.concatenate([layer.rim for layer in self.layers])


def read_step(
    name: str, record: dict[str, Any], files: list[Path], held: Mapping[str, Layer] | None = None
) -> StepResults:
    """`held` are the layers that the step has just written."""
    summary: dict[str, Any] = next((json.loads(path.read_text("utf-8")) for path in files if path.name == SUMMARY), {})
    rasters = [_raster(path) for path in files if path.suffix == ".tif" and path.with_suffix(".qml") in files]
    for i, layer in enumerate(rasters):  # Of several on one grid, only the top one could be seen.
        covered = any(other.shown and np.array_equal(other.rim, layer.rim) for other in rasters[:i])
        layer.shown = not (layer.legend.switched_off or covered)
    stores = [path for path in files if path.suffix == ".parquet" and path.with_suffix(".qml") in files]
    stores += [path for path in files if path.suffix == ".gpkg"]
    features = [layer for path in stores for layer in _vectors(path, held or {})]
    layers = sorted([*reversed(features), *rasters], key=lambda layer: -layer.height)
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
    """The look that a file, or a layer of a GeoPackage, was written with."""
    if path.suffix == ".gpkg":
        return read_legend(vectors.stored_styles(path)[layer][0])
    return read_legend(path.with_suffix(".qml").read_text("utf-8"))


def _vectors(path: Path, held: Mapping[str, Layer]) -> Iterator[MapLayer]:
    """Those of a GeoPackage, or the one of a GeoParquet file. What is `held` in memory is not read back."""
    if path.suffix != ".gpkg":
        styles = {path.stem: [path.with_suffix(".qml").read_text("utf-8")]}
    elif held:
        styles = {name: list(styles_of(layer).values()) for name, layer in held.items() if layer.file == path.name}
    else:
        styles = vectors.stored_styles(path)
    for name, (style, *others) in styles.items():
        legends = [read_legend(text) for text in (style, *others)]
        if layer := held.get(name):
            sample = sample_of(
                layer.places, layer.data.rename_columns(vectors.stored_names(layer.data, Notes())), legends
            )
            sample = sample._replace(data=vectors.as_stored(sample.data))
            about = vectors.About(layer.places.crs, vectors.kind_of(layer.places), layer.count, layer.places.box())
        else:
            sample, about = None, vectors.about_layer(path, name)
        by_column = {legend.field: text for legend, text in zip(legends[1:], others, strict=True)}
        found = MapLayer(path, name, legends[0].field, style, legends[0], about.crs, np.empty((0, 2)), about.kind)
        found.count, found.other_styles, found.shown = about.features, by_column, not legends[0].switched_off
        found._sample = sample
        found.rim = _rim(found, about.bounds)
        yield found


def _rim(layer: MapLayer, whole: tuple[float, ...]) -> Floats:
    """The features' own boxes fit more closely than the layer's, which spans the world if it crosses 180°."""
    if not layer.count or not whole:
        return np.empty((0, 2))
    if layer.count > _BOXES_READ and not (layer.crs.is_geographic and whole[2] - whole[0] > 180):
        return _in_degrees(_around(whole), layer.crs)
    if (places := layer.sample.places).shapes is None:
        return _in_degrees(np.column_stack([places.x, places.y]), layer.crs)
    boxes = shapely.bounds(places.shapes)
    return _in_degrees(boxes[np.isfinite(boxes).all(axis=1)][:, [0, 1, 2, 3, 0, 3, 2, 1]].reshape(-1, 2), layer.crs)


def _around(bounds: tuple[float, ...]) -> Floats:
    longest = max(bounds[2] - bounds[0], bounds[3] - bounds[1], 1e-6) / 16
    return np.asarray(shapely.get_coordinates(shapely.segmentize(shapely.box(*bounds).exterior, longest)))


def _in_degrees(points: Floats, crs: CRS) -> Floats:
    degrees = np.column_stack(transform(points[:, 0], points[:, 1], crs, WGS84))
    return degrees[np.isfinite(degrees).all(axis=1)]
