"""What a picture shows: charts of marks, and maps of layers. `review` draws them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

from perilmap.geo.base import Floats
from perilmap.geo.places import Places

from .classes import COLOURS, GREY
from .layers import Layer, Raster

Range = tuple[float | None, float | None]  # None leaves an end to the data.


class Line(NamedTuple):
    """A mark with a `label` is in the legend."""

    x: Any
    y: Any
    label: str = ""
    colour: str = COLOURS[0]
    width: float = 1.5
    dotted: bool = False  # With a dot at each point.


class Dots(NamedTuple):
    x: Any
    y: Any
    label: str = ""
    colour: str = COLOURS[0]
    size: float = 12
    crosses: bool = False


class Band(NamedTuple):
    x: Any
    low: Any
    high: Any
    label: str = ""
    colour: str = GREY


class Steps(NamedTuple):
    """There is one more edge than there are heights."""

    edges: Any
    heights: Any
    label: str = ""
    colour: str = COLOURS[0]
    filled: bool = False


class Bars(NamedTuple):
    """Lying bars, at 0, 1, 2 and so on."""

    lengths: Any
    label: str = ""
    colour: str = COLOURS[0]


class Rule(NamedTuple):
    """A line across the chart at `x` or at `y`; with neither, the line on which they are equal."""

    x: float | None = None
    y: float | None = None
    label: str = ""
    colour: str = GREY
    dashed: bool = False


class Text(NamedTuple):
    x: float
    y: float
    text: str


Mark = Line | Dots | Band | Steps | Bars | Rule | Text


@dataclass(frozen=True)
class Chart:
    """`x` and `y` name the axes. `x_names` and `y_names` label the positions 0, 1, 2 and so on."""

    title: str
    x: str
    y: str
    marks: Sequence[Mark]
    _: KW_ONLY
    log_x: bool = False
    log_y: bool = False
    x_range: Range = (None, None)
    y_range: Range = (None, None)
    x_names: Sequence[str] = ()
    y_names: Sequence[str] = ()


class Bubbles(NamedTuple):
    """Dots whose area follows a value, over all that lies at each position. `key` adds three sizes to the legend."""

    places: Places
    values: Floats
    label: str = ""
    colour: str = COLOURS[1]
    key: bool = False


@dataclass(frozen=True)
class Map:
    """What it `shows` is drawn in order, each layer by its look. It spans them, unless it has a place and a reach."""

    title: str
    shows: Sequence[Layer | Raster | Bubbles]
    _: KW_ONLY
    centre: tuple[float, float] | None = None  # Longitude and latitude.
    reach_m: float = 0


class Picture:
    """Panels side by side, in rows of up to three or four."""

    def __init__(self, *panels: Chart | Map, title: str = "") -> None:
        self.panels, self.title = panels, title
