"""The grid.xml of the US Geological Survey's ShakeMap."""

import gzip
import io
import zlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, NoReturn
from xml.parsers import expat

import numpy as np

from perilmap.geo import grids
from perilmap.geo.base import InputError, existing, listed, quoted
from perilmap.geo.places import WGS84
from perilmap.geo.tables import named

LARGEST_XML_BYTES = 256 << 20
_UNITS = {"pctg": "%g", "cms": "cm/s", "intensity": "", "dd": ""}


class ShakeMap(NamedTuple):
    """`event` has what the file says of the earthquake."""

    grid: "grids.Grid"
    event: dict[str, object]


def is_shakemap(name: str) -> bool:
    return name.lower().endswith((".xml", ".xml.gz"))


def shakemap_fields(path: Path) -> list[str]:
    return [one.get("name", "") for tag, one in _parsed(existing(path))[0] if tag == "grid_field"]


def read_shakemap(path: Path, measure: str) -> ShakeMap:
    """Each node stands for the cell around it. The spacing comes from the bounds, since the stated one is rounded."""
    elements, text = _parsed(existing(path))
    try:
        fields = {one["name"]: one for tag, one in elements if tag == "grid_field"}
        spec = next(one for tag, one in elements if tag == "grid_specification")
        west, south, east, north = (float(spec[name]) for name in ("lon_min", "lat_min", "lon_max", "lat_max"))
        width, height, position = int(spec["nlon"]), int(spec["nlat"]), {n: int(fields[n]["index"]) for n in fields}
        columns = [position[name] - 1 for name in ("LON", "LAT")]
    except (StopIteration, KeyError, ValueError):
        raise InputError("it is no ShakeMap grid: it lacks the grid's bounds or fields. Give the grid.xml.") from None
    if not (found := named(list(fields), measure)):
        raise InputError(f"it has no field {quoted(measure)}. Set --measure to one of {listed(list(fields)[2:], 20)}.")
    try:
        if min(width, height) < 2 or not text.strip():
            raise ValueError
        lon, lat, values = np.loadtxt(io.StringIO(text), usecols=[*columns, position[found[0]] - 1], ndmin=2).T
        lon, lat, values = (column.reshape(height, width) for column in (lon, lat, values))
    except ValueError:
        raise InputError(f"its data are not {width:,} x {height:,} rows of numbers. Download it again.") from None
    x, y = np.linspace(west, east + 360 * (east < west), width), np.linspace(north, south, height)
    off = np.abs((lon - x + 180) % 360 - 180) / (x[1] - x[0]), np.abs(lat - y[:, None]) / (y[0] - y[1])
    if not all(((apart >= 0) & (apart < 0.5)).all() for apart in off):
        raise InputError("its nodes do not run from the north-west over its stated bounds. Download it again.")
    unit = fields[found[0]].get("units", "")
    array = grids.located(values, x, y, WGS84, found[0], units=_UNITS.get(unit, unit))
    return ShakeMap(grids.Grid.from_array(array), _event(dict(elements)))


def _event(elements: dict[str, dict[str, str]]) -> dict[str, object]:
    given = elements.get("event", {}) | elements.get("shakemap_grid", {})
    texts = {"description": "event_description", "time": "event_timestamp", "kind": "shakemap_event_type"}
    event: dict[str, object] = {ours: given[theirs] for ours, theirs in texts.items() if given.get(theirs)}
    for ours, theirs in {"magnitude": "magnitude", "lon": "lon", "lat": "lat", "depth_km": "depth"}.items():
        with suppress(KeyError, ValueError):
            event[ours] = float(given[theirs])
    return event


def _parsed(path: Path) -> tuple[list[tuple[str, dict[str, str]]], str]:
    """Each element's name and attributes, and all the text."""

    def refuse_entities(*_: object) -> NoReturn:
        raise InputError("it declares a document type or entities, which no ShakeMap does. Download it again.")

    def start(tag: str, attributes: dict[str, str]) -> None:
        elements.append((tag.rpartition(":")[2], attributes))
        if len(elements) > 1000:
            raise InputError("it is no ShakeMap grid: it has over 1,000 elements. Give the grid.xml.")

    elements, parts, parser = list[tuple[str, dict[str, str]]](), list[str](), expat.ParserCreate()
    parser.buffer_text, parser.buffer_size = True, 1 << 20
    parser.StartDoctypeDeclHandler = parser.EntityDeclHandler = refuse_entities
    parser.StartElementHandler, parser.CharacterDataHandler = start, parts.append
    try:
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            if (
                path.stat().st_size > LARGEST_XML_BYTES
                or len(data := stream.read(LARGEST_XML_BYTES + 1)) > LARGEST_XML_BYTES
            ):
                raise InputError(
                    f"it holds over {LARGEST_XML_BYTES >> 20} MB of XML, the limit. Use its raster instead."
                )
        parser.Parse(data, True)
    except (expat.ExpatError, EOFError, zlib.error, gzip.BadGzipFile, LookupError) as error:
        raise InputError(f"it is not sound XML ({error}). Download it again.") from None
    return elements, "".join(parts)
