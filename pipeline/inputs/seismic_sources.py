"""Source models and single ruptures in NRML 0.4 and 0.5. What is not understood is refused, never passed over."""

import math
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from perilmap.geo.base import Floats, InputError, listed, quoted
from perilmap.models.earthquake import RELATIONS, Area, Fault, Ruptures, Source, SourceSet
from perilmap.pipeline import options

from .nrml import child, figure, figures, nrml_root

_BIN = 0.1
_SPREAD_OUT = ("nodalPlaneDist", "hypoDepthDist")
_PARTS = {
    "areaSource": ("areaGeometry", *_SPREAD_OUT),
    "pointSource": ("pointGeometry", *_SPREAD_OUT),
    "simpleFaultSource": ("simpleFaultGeometry", "rake"),
    "complexFaultSource": ("complexFaultGeometry", "rake"),
}
_DISTRIBUTIONS = ("incrementalMFD", "truncGutenbergRichterMFD", "arbitraryMFD")
_RUPTURES = {
    "singlePlaneRupture": "planarSurface",
    "simpleFaultRupture": "simpleFaultGeometry",
    "complexFaultRupture": "complexFaultGeometry",
}
_INDEPENDENT = {"src_interdep": ("indep",), "rup_interdep": ("indep",), "cluster": ("false",), "tom": ("poissontom",)}


def source_elements(path: options.Source) -> Iterator[Element]:
    """Each source, with the tectonic region of its group if it has none."""
    root = nrml_root(path)
    if root.find("logicTree") is not None:
        raise InputError("it is a logic tree. Give the source models that it names, with `source_weights`.")
    models = root.findall("sourceModel")
    if not any(map(len, models)):
        raise InputError("it holds no NRML source. Give a file with a <sourceModel>.")
    for element in (element for model in models for element in model):
        if element.tag != "sourceGroup":
            yield element
            continue
        odd = [key for key, usual in _INDEPENDENT.items() if element.get(key, usual[0]).lower() not in usual]
        if "grp_probability" in element.attrib and figure(element, "grp_probability") != 1:
            odd.append("grp_probability")
        if odd:
            raise InputError(
                f"the source group {quoted(element.get('name', ''))} has {odd[0]}={quoted(element.get(odd[0]))},"
                " which is not supported: sources must be independent and Poisson. Rewrite it with mean rates."
            )
        for source in element:
            source.attrib.setdefault("tectonicRegion", element.get("tectonicRegion", ""))
            yield source


def source_of(element: Element, file: str, weight: float) -> Source:
    name = element.get("id", "")
    try:
        if element.tag not in _PARTS:
            raise InputError(f"the type {quoted(element.tag)} is not supported. These are: {listed(_PARTS)}.")
        if not name or not (region := element.get("tectonicRegion", "").strip()):
            raise InputError("it lacks an id or a tectonicRegion. Add it.")
        magnitudes, rates = _rates(element)
        for part in element:
            if part.tag not in (*_PARTS[element.tag], *_DISTRIBUTIONS, "magScaleRel", "ruptAspectRatio"):
                raise InputError(f"<{part.tag}> is not supported. Remove it.")
        if (scaling := (child(element, "magScaleRel").text or "").strip()) not in RELATIONS:
            raise InputError(
                f"the scaling relation {quoted(scaling)} is not supported. These are: {listed(RELATIONS, 20)}."
            )
        shape, more = _geometry(element)
        aspect, title = figure(element, "ruptAspectRatio", 1e-3, 1e3), " ".join(element.get("name", "").split())
        return Source(
            name, region, shape, magnitudes, rates, scaling, aspect, name=title, file=file, weight=weight, **more
        )
    except InputError as error:
        raise InputError(
            f"in the source {quoted(name)}, {error} Or leave the source out with `skip_sources`."
        ) from None


def _rates(source: Element) -> tuple[Floats, Floats]:
    """The middle of each bin of magnitude, and its annual rate."""
    found = [part for part in source if part.tag.lower().endswith("mfd")]
    if len(found) != 1:
        raise InputError(
            f"it has {len(found) or 'no'} distributions of magnitude. Give it one of {listed(_DISTRIBUTIONS)}."
        )
    if (law := found[0]).tag not in _DISTRIBUTIONS:
        raise InputError(f"the distribution {quoted(law.tag)} is not supported. These are: {listed(_DISTRIBUTIONS)}.")
    if law.tag == "truncGutenbergRichterMFD":
        least, most = figure(law, "minMag", 0, 10), figure(law, "maxMag", 0, 10)
        if most <= least:
            raise InputError("its maxMag is not above its minMag. Correct them.")
        edges = np.append(least + _BIN * np.arange(math.ceil((most - least) / _BIN - 1e-6)), most)
        rates = -np.diff(10 ** (figure(law, "aValue", -20, 20) - figure(law, "bValue", 1e-6, 5) * edges))
        return ((edges[:-1] + edges[1:]) / 2).round(6), rates
    rates = figures(child(law, "occurRates").text, "occurRates", 0)
    if law.tag == "arbitraryMFD":
        magnitudes = figures(child(law, "magnitudes").text, "magnitudes", 0, 10)
    else:
        magnitudes = (figure(law, "minMag", 0, 10) + figure(law, "binWidth", 1e-3, 2) * np.arange(len(rates))).round(6)
    if len(magnitudes) != len(rates) or (magnitudes[rates > 0] > 10).any():
        raise InputError("it needs one rate for each magnitude, and no magnitude above 10. Correct its occurRates.")
    return magnitudes, rates


def _geometry(source: Element) -> tuple[Area | Fault | tuple[float, float], dict[str, Any]]:
    drawn = child(source, _PARTS[source.tag][0])
    if "rake" in _PARTS[source.tag]:
        return _fault(drawn), {"planes": np.array([[1, 0, 90, figure(source, "rake", -180, 180)]])}
    layer = _layer(drawn)
    planes = _weighted(source, "nodalPlane", {"strike": (0, 360), "dip": (1e-3, 90), "rake": (-180, 180)})
    more = {"layer_km": layer, "planes": planes, "depths": _weighted(source, "hypoDepth", {"depth": (-10, 800)})}
    if source.tag == "pointSource":
        lon, lat = _points(child(drawn, ".//pos"), 2, 1)[0].tolist()
        return (lon, lat), more
    if drawn.find(".//interior") is not None:
        raise InputError("a polygon with a hole is not supported. Cut it in two.")
    return Area(_points(child(drawn, ".//posList"), 2, 3)), more


def _layer(drawn: Element) -> tuple[float, float]:
    upper, lower = (figure(drawn, f"{side}SeismoDepth", -10, 800) for side in ("upper", "lower"))
    if lower < upper:
        raise InputError("its lowerSeismoDepth is above its upperSeismoDepth. Exchange them.")
    return upper, lower


def _weighted(source: Element, tag: str, bounds: dict[str, tuple[float, float]]) -> Floats:
    rows = [
        [figure(one, "probability", 0, 1), *(figure(one, name, *ends) for name, ends in bounds.items())]
        for one in child(source, f"{tag}Dist").iterfind(tag)
    ]
    if abs((total := sum(row[0] for row in rows)) - 1) > 2e-3:
        raise InputError(f"the probabilities of its {tag}Dist sum to {total:g}. Make them sum to 1.")
    return np.asarray(np.array(rows) / [total, *[1] * len(bounds)])


def _points(element: Element, width: int, fewest: int) -> Floats:
    found = figures(element.text, element.tag)
    if (
        len(found) % width
        or len(found) < width * fewest
        or (np.abs(found.reshape(-1, width)) > [360, 90, 800][:width]).any()
    ):
        parts = ("longitude and latitude", "longitude, latitude and depth in km")[width - 2]
        raise InputError(f"its {element.tag} is not {fewest} or more points. Give each as {parts}.")
    return found.reshape(-1, width)


def _fault(drawn: Element) -> Fault:
    if drawn.tag == "simpleFaultGeometry":
        return Fault.dipping(_points(child(drawn, ".//posList"), 2, 2), figure(drawn, "dip", 1, 90), *_layer(drawn))
    if drawn.tag == "planarSurface":
        return Fault(
            [np.array([_place(child(drawn, edge + end)) for end in ("Left", "Right")]) for edge in ("top", "bottom")]
        )
    edges = [child(drawn, "faultTopEdge"), *drawn.iterfind("intermediateEdge"), child(drawn, "faultBottomEdge")]
    return Fault([_points(child(edge, ".//posList"), 3, 2) for edge in edges])


def _place(element: Element) -> list[float]:
    return [figure(element, "lon", -360, 360), figure(element, "lat", -90, 90), figure(element, "depth", -10, 800)]


def read_rupture(path: options.Source) -> tuple[SourceSet, Ruptures]:
    found = [element for element in nrml_root(path) if element.tag.endswith("Rupture")]
    if len(found) != 1:
        raise InputError(f"it holds {len(found) or 'no'} ruptures. Give an NRML file with one.")
    if (rupture := found[0]).tag not in _RUPTURES:
        raise InputError(f"the type {quoted(rupture.tag)} is not supported. These are: {listed(_RUPTURES)}.")
    if len(rupture.findall(_RUPTURES[rupture.tag])) > 1:
        raise InputError("a rupture of several surfaces is not supported. Join them into one complexFaultRupture.")
    fault = _fault(child(rupture, _RUPTURES[rupture.tag]))
    return SourceSet.of_one(figure(rupture, "magnitude", 0, 10), _place(child(rupture, "hypocenter")), fault)
