"""project.qgz, for QGIS 3.22 and later: a group, a map theme and bookmarks for each step. Paths are relative."""

import io
import json
import re
import zipfile
from functools import lru_cache
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

import numpy as np
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError

from perilmap.geo.base import Floats
from perilmap.geo.places import CREDIT, WGS84, Bounds, near, surroundings, towns_in
from perilmap.pipeline.results import heading, phrase

from .contents import MapLayer, StepResults
from .legends import read_legend
from .styles import base_map_styles
from .views import BASE_MAP_PIXELS, View, bounds_around, extent_in, project_crs, views_of

_BASE_MAP, _FINEST_COAST_SCALE = "Base map", 100_000
_SIDES = ("xmin", "ymin", "xmax", "ymax")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def project_file(title: str, steps: list[StepResults], out: Path) -> bytes:
    """It opens on the first step that has a map. The others are unticked, since they would cover it."""
    mapped = [step for step in steps if step.layers and len(step.rim)]
    root, crs = Element("qgis", version="3.22.0", projectname=title), project_crs(mapped)
    _leaves(root, title=title)
    _add_crs(SubElement(root, "projectCrs"), crs)
    tree, layers, themes, bookmarks = (
        SubElement(root, tag) for tag in ("layer-tree-group", "projectlayers", "visibility-presets", "Bookmarks")
    )
    for number, step in enumerate(mapped):
        group = SubElement(tree, "layer-tree-group", _ticked(number == 0), name=step.name)
        theme = SubElement(themes, "visibility-preset", {"has-checked-group-info": "1"}, name=step.name)
        SubElement(SubElement(theme, "checked-group-nodes"), "checked-group-node", id=step.name)
        for place, layer in enumerate(step.layers):
            key = f"perilmap_{number}_{place}_{layer.name}"
            source = f"./{layer.path.relative_to(out).as_posix()}"
            source += f"|layername={layer.name}" * (layer.path.suffix == ".gpkg")
            about = {"id": key, "name": layer.title, "source": source, "providerKey": _provider(layer)}
            SubElement(group, "layer-tree-layer", about | _ticked(layer.shown, folded=layer.repeats))
            layers.append(_map_layer(layer, key, source))
            if layer.shown:
                SubElement(theme, "layer", id=key, visible="1", style=_style_name(layer.shows, layer.style))
        for place, view in enumerate(views_of(step)):
            _add_bookmark(bookmarks, f"perilmap_{number}_{place}", step.name, view, crs)
    attached = _add_base_map(mapped, tree, layers, themes) if mapped else {}
    if mapped:
        _add_opening_view(root, extent_in(crs, views_of(mapped[0])[0].rim), crs)
    _add_settings(root)
    figures = [f"{step.name}: {label}: {text}" for step in steps for label, text in step.record["headlines"]]
    _leaves(SubElement(root, "projectMetadata"), title=title, abstract="\n".join(figures))
    return _zipped("<!DOCTYPE qgis>\n" + _NOT_XML.sub("\ufffd", tostring(root, encoding="unicode")), attached)


def prepare_project(step: StepResults) -> None:
    """For a run of one step: do the slow part now, while the pictures are being drawn."""
    if step.layers and len(step.rim):
        _base_map_files(*_reaches([step]))


def _reaches(steps: list[StepResults]) -> list[Bounds]:
    """Of the whole base map, and of each step's towns."""
    return [bounds_around(rim, 0.8) for rim in (np.concatenate([step.rim for step in steps]), *(s.rim for s in steps))]


@lru_cache(1)
def _base_map_files(whole: Bounds, *closer: Bounds) -> dict[str, str]:
    around, files = surroundings(whole, BASE_MAP_PIXELS, 100), {}
    lists = around.towns.to_pylist(), *(towns_in(bounds, 100).to_pylist() for bounds in closer)
    towns = {(town["name"], town["lon"], town["lat"]): None for some in lists for town in some}
    features = {
        "towns": [(shapely.Point(near(lon, 0), lat), name) for name, lon, lat in towns],
        "borders": [(line, "") for line in shapely.segmentize(around.borders, 0.5)],
        "water": [(shape, "") for shape in shapely.segmentize(around.water, 0.5)],
    }
    for name in filter(features.get, features):
        shapes, texts = zip(*features[name], strict=True)
        rows = (
            f'{{"type":"Feature","properties":{json.dumps({"kind": name, "name": text})},"geometry":{shape}}}'
            for shape, text in zip(shapely.to_geojson(shapely.transform(shapes, _rounded)), texts, strict=True)
        )
        files[f"{name}.geojson"] = f'{{"type":"FeatureCollection","features":[{",".join(rows)}]}}'
    return files


def _add_base_map(steps: list[StepResults], tree: Element, layers: Element, themes: Element) -> dict[str, str]:
    """Gives its layers' files, which travel inside the project."""
    group, files = (
        SubElement(tree, "layer-tree-group", _ticked(True, folded=True), name=_BASE_MAP),
        _base_map_files(*_reaches(steps)),
    )
    for theme in themes:
        SubElement(theme[0], "checked-group-node", id=_BASE_MAP)
    for name, style in base_map_styles().items():
        if f"{name}.geojson" not in files:
            continue
        layer = MapLayer(Path(), name, "kind", style, read_legend(style), WGS84, np.empty((0, 2)), "any")
        key, source = f"perilmap_base_{name}", f"attachment:{name}.geojson"
        SubElement(
            group,
            "layer-tree-layer",
            _ticked(True, folded=True),
            id=key,
            name=layer.title,
            source=source,
            providerKey="ogr",
        )
        layers.append(element := _map_layer(layer, key, source))
        _leaves(element, attribution=CREDIT)
        if name != "towns":
            element.attrib |= {
                "hasScaleBasedVisibilityFlag": "1",
                "minScale": "0",
                "maxScale": str(_FINEST_COAST_SCALE),
            }
        for theme in themes:
            SubElement(theme, "layer", id=key, visible="1", style=_style_name("kind", style))
    return files


def _rounded(degrees: Floats) -> Floats:
    return degrees.round(5)


def _ticked(on: bool, *, folded: bool = False) -> dict[str, str]:
    return {"checked": "Qt::Checked" if on else "Qt::Unchecked", "expanded": str(int(on and not folded))}


def _provider(layer: MapLayer) -> str:
    return "ogr" if layer.geometry else "gdal"


def _style_name(column: str, style: str) -> str:
    return heading(read_legend(style).label or phrase(column)) or "default"


def _map_layer(layer: MapLayer, key: str, source: str) -> Element:
    """A project's layer is its style with a source added."""
    element = fromstring(layer.style)
    element.tag = "maplayer"
    element.attrib = {
        "type": "vector" if layer.geometry else "raster",
        "labelsEnabled": element.get("labelsEnabled", "0"),
        "readOnly": "1",  # An edit would part the layer from the step's figures.
    }
    _leaves(element, id=key, datasource=source, layername=layer.title, provider=_provider(layer))
    _add_crs(SubElement(element, "srs"), layer.crs)
    current = _style_name(layer.shows, layer.style)
    styles = SubElement(element, "map-layer-style-manager", current=current)
    SubElement(styles, "map-layer-style", name=current)
    for column, style in layer.other_styles.items():
        SubElement(styles, "map-layer-style", name=_style_name(column, style)).append(fromstring(style))
    return element


def _add_bookmark(bookmarks: Element, key: str, step: str, view: View, crs: CRS) -> None:
    west, south, east, north = extent_in(crs, view.rim)
    corners = ((west, south), (east, south), (east, north), (west, north), (west, south))
    extent = f"POLYGON(({', '.join(f'{x} {y}' for x, y in corners)}))"
    _add_crs(SubElement(bookmarks, "Bookmark", id=key, group=step, name=view.name, extent=extent), crs)


def _add_opening_view(root: Element, extent: list[float], crs: CRS) -> None:
    sides = dict(zip(_SIDES, map(repr, extent), strict=True))
    canvas = SubElement(root, "mapcanvas", name="theMapCanvas", annotationsVisible="1")
    _leaves(SubElement(canvas, "extent"), **sides)
    _leaves(canvas, rotation="0")
    _add_crs(SubElement(canvas, "destinationsrs"), crs)
    _add_crs(SubElement(SubElement(root, "ProjectViewSettings"), "DefaultViewExtent", sides), crs)


def _add_settings(root: Element) -> None:
    properties = SubElement(root, "properties")
    for scope, name, kind, value in (
        ("Paths", "Absolute", "bool", "false"),
        ("SpatialRefSys", "ProjectionsEnabled", "int", "1"),  # Without it QGIS ignores the project's CRS.
        ("Measure", "Ellipsoid", "QString", "EPSG:7030"),  # So that the ruler gives metres on the ground.
    ):
        SubElement(SubElement(properties, scope), name, type=kind).text = value


def _add_crs(parent: Element, crs: CRS) -> None:
    code = crs.to_json_dict().get("id")
    known = {"authid": f"{code['authority']}:{code['code']}"} if code else {}
    try:  # The newer WKT names methods by codes that an older QGIS may lack, and it then draws nothing.
        text = crs.to_wkt() if code else crs.to_wkt("WKT1_GDAL")
    except CRSError:
        text = crs.to_wkt()
    _leaves(SubElement(parent, "spatialrefsys"), wkt=text, description=crs.name, **known)


def _leaves(parent: Element, **texts: str) -> None:
    for tag, text in texts.items():
        SubElement(parent, tag).text = text


def _zipped(document: str, attached: dict[str, str]) -> bytes:
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, text in {"project.qgs": document, **attached}.items():
            entry = zipfile.ZipInfo(name)  # With no date, so the same results give the same bytes.
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, text, zipfile.ZIP_DEFLATED, 3)
    return content.getvalue()
