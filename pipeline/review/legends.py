"""A look, read back from the QGIS style that stores it, for the report and the app."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal
from xml.etree.ElementTree import Element, fromstring

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from perilmap.geo.base import Floats, Ints
from perilmap.geo.tables import as_text
from perilmap.pipeline.results import OTHERS, Classes

from .styles import IN_FOCUS, LABEL, SWITCHED_OFF, UNIT

Mark = Literal["area", "outline", "line", "dot", "cross"]
Colour = tuple[int, ...]  # Red, green, blue and opacity, from 0 to 255.


@dataclass(frozen=True)
class Entry:
    """A line of a legend. It holds a `value`, or the numbers from `lower` to `upper`. Sizes are in mm."""

    label: str
    colour: Colour
    edge: Colour = (0, 0, 0, 0)
    width: float = 0
    size: float = 0
    level: int = 0
    value: str = ""
    lower: float = -np.inf
    upper: float = np.inf


@dataclass(frozen=True)
class Legend:
    kind: Literal["ranges", "categories", "steps", "ramp"]
    mark: Mark
    entries: list[Entry]
    switched_off: bool
    span: tuple[float, float]
    field: str = ""
    label_field: str = ""
    band: int = 1
    opacity: float = 1
    gaps: bool = False
    in_focus: bool = False
    label: str = ""
    unit: str = ""

    @property
    def classes(self) -> Classes:
        """Those of a look in ranges or steps."""
        ranges = [entry for entry in self.entries if entry.upper > entry.lower]
        return Classes(
            [self.span[0], *(entry.upper for entry in ranges[:-1]), self.span[1]],
            tuple(f"#{bytes(entry.colour[:3]).hex()}" for entry in ranges),
        )

    def classes_of(self, cells: pa.ChunkedArray) -> Ints:
        """Each feature's entry, or -1 where QGIS draws nothing. A value on a break is in the lower class."""
        if self.kind == "categories":
            named = [entry.value for entry in self.entries]
            found = pc.index_in(as_text(cells).cast(pa.string()), pa.array(named, pa.string()))
            return np.asarray(found.fill_null(named.index(OTHERS) if OTHERS in named else -1).to_numpy(), np.int64)
        values = np.asarray(cells.to_numpy(), float)
        return self.classes_of_numbers(
            np.where(np.isnan(values), self.entries[0].upper, values) if self.gaps else values
        )

    def classes_of_numbers(self, values: Floats) -> Ints:
        number = np.searchsorted([entry.upper for entry in self.entries], values)
        return np.where(values >= np.array([*(entry.lower for entry in self.entries), np.nan])[number], number, -1)

    def colours_of(self, values: Floats) -> NDArray[np.uint8]:
        """Rows of red, green, blue and opacity for a raster's values."""
        colours = np.array([*(entry.colour for entry in self.entries), (0, 0, 0, 0)], np.uint8)
        if self.kind == "steps":
            return colours[self.classes_of_numbers(values)]
        stops = [entry.upper for entry in self.entries]
        return np.column_stack([np.interp(values, stops, part) for part in colours[:-1].T]).round().astype(np.uint8)


@lru_cache(64)
def read_legend(style: str) -> Legend:
    """Of a style made by `styles`."""
    root = fromstring(style)
    marks = {option.get("name"): option.get("value", "") for option in root.iterfind("customproperties//Option")}
    off, label = SWITCHED_OFF in marks, marks.get(LABEL, "")
    if (painter := root.find("pipe/rasterrenderer")) is not None:
        entries = [
            Entry(item["label"], (*bytes.fromhex(item["color"][1:]), int(item["alpha"])), upper=float(item["value"]))
            for item in (element.attrib for element in painter.iter("item"))
        ]
        stepped = painter.find(".//colorrampshader[@colorRampType='DISCRETE']") is not None
        band, opacity = int(painter.attrib["band"]), float(painter.attrib["opacity"])
        span = float(painter.attrib["classificationMin"]), float(painter.attrib["classificationMax"])
        return Legend(
            "steps" if stepped else "ramp", "area", entries, off, span, band=band, opacity=opacity, label=label
        )
    symbols = {symbol.attrib["name"]: symbol for symbol in root.iterfind("renderer-v2/symbols/symbol")}
    ranges, categories = root.findall("renderer-v2/ranges/range"), root.findall("renderer-v2/categories/category")
    shown = root.findall("renderer-v2")[0].attrib["attr"]
    filled = re.fullmatch(r'coalesce\("(.*)", .*\)', shown)
    entries = [_entry(line.attrib, symbols[line.attrib["symbol"]]) for line in ranges or categories]
    return Legend(
        "ranges" if ranges else "categories",
        _mark(symbols["0"]),
        entries,
        off,
        (next((entry.lower for entry in entries if entry.upper > entry.lower), 0), entries[-1].upper),
        filled[1] if filled else shown,
        next((text.attrib["fieldName"] for text in root.iterfind("labeling/settings/text-style")), ""),
        gaps=bool(filled),
        in_focus=IN_FOCUS in marks,
        label=label,
        unit=marks.get(UNIT, ""),
    )


def _look(symbol: Element) -> dict[str, str]:
    return {option.attrib["name"]: option.attrib["value"] for option in symbol.iterfind("layer/Option/Option")}


def _mark(symbol: Element) -> Mark:
    if symbol.get("type") == "marker":
        return "cross" if _look(symbol)["name"] == "cross" else "dot"
    return "line" if symbol.get("type") == "line" else "outline" if _look(symbol).get("style") == "no" else "area"


def _entry(line: dict[str, str], symbol: Element) -> Entry:
    look = _look(symbol)
    return Entry(
        line["label"],
        tuple(map(int, look["color"].split(","))),
        tuple(map(int, look.get("line_color", look["outline_color"]).split(","))),
        float(look.get("line_width", look["outline_width"])),
        float(look.get("size", 0)),
        int(symbol.findall("layer")[0].attrib["pass"]),
        line.get("value", ""),
        float(line.get("lower", "-inf")),
        float(line.get("upper", "inf")),
    )
