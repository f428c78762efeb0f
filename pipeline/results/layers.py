"""Layers and rasters, each with the one description of how it looks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from perilmap.geo import grids, tables, vectors
from perilmap.geo.base import Floats, InputError, Notes, library, listed, quoted
from perilmap.geo.places import Places, as_crs
from perilmap.geo.tables import as_text, is_number

from .classes import COLOURS, GREY, OTHERS, SEQUENTIAL, Categories, Classes, fitting_classes
from .names import phrase

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
else:
    pd = library("pandas")  # The process that draws does without it.

LAYERS = "layers.gpkg"
Shape = Literal["point", "cross", "line", "polygon"]


@dataclass(frozen=True)
class Look:
    """How a layer or a grid looks, in QGIS, the report, the pictures and the app alike.

    `column` is the column or band that colours it. `classes` is a list of rising breaks, or a colour for each value,
    such as {"high": "#d55e00"}; by default they are chosen from the values. `label` and `unit` word the legend.

    `mark` draws shapes as outlines, points as crosses, or a grid as a smooth ramp. `names` is a column that labels
    the outlines, at their middle or `on_rim`. A layer that is not `shown` starts unticked, and a step's map opens on
    the one in `focus`.
    """

    column: str
    classes: Classes | Categories | Sequence[float] | Mapping[str, str] | None = None
    _: KW_ONLY
    unit: str | None = None
    label: str = ""
    mark: Literal["fill", "outline", "cross", "ramp"] = "fill"
    names: str = ""
    on_rim: bool = False
    shown: bool = True
    focus: bool = False

    @property
    def title(self) -> str:
        return self.label or phrase(self.column)

    @property
    def ranges(self) -> Classes:
        assert isinstance(self.classes, Classes)
        return self.classes

    @property
    def categories(self) -> Categories:
        """Nothing, if it is in ranges of numbers."""
        return self.classes if isinstance(self.classes, dict) else {}

    def _over_numbers(self, values: Floats) -> "Look":
        """Values beyond a user's breaks get a class of their own, or else widen the last, and so stay on the map."""
        if self.classes is None:
            return replace(self, classes=fitting_classes(values))
        breaks, known = [float(edge) for edge in self.classes], values[np.isfinite(values)]  # type: ignore[arg-type]
        if not 2 <= len(breaks) <= len(SEQUENTIAL) + 1 or not (np.diff(breaks) > 0).all():
            raise InputError(f"The classes of {quoted(self.column)} are {breaks}. Give 2 to 8 rising breaks.")
        low, high = float(known.min(initial=breaks[0])), float(known.max(initial=breaks[-1]))
        for beyond, edge in ((high > breaks[-1], high), (low < breaks[0], low)):
            if beyond and len(breaks) > len(SEQUENTIAL):
                breaks.pop(-1 if edge == high else 0)
            breaks = sorted([*breaks, edge]) if beyond else breaks
        gaps = len(known) < len(values)
        return replace(self, classes=Classes(breaks, SEQUENTIAL[1 - len(breaks) :], gaps=gaps))

    def _over(self, cells: pa.ChunkedArray) -> "Look":
        """With its classes settled."""
        if isinstance(self.classes, Classes) or isinstance(next(iter(self.categories.values()), None), tuple):
            return self
        if is_number(cells) and not isinstance(self.classes, Mapping) and self.mark == "fill":
            return self._over_numbers(np.asarray(cells.to_numpy(), float))
        counts = sorted(pc.value_counts(as_text(cells)).to_pylist(), key=lambda one: -one["counts"])
        values = [one["values"] for one in counts]
        given = self.classes if isinstance(self.classes, Mapping) else dict(zip(values, COLOURS[:6], strict=False))
        found = {
            str(value): (str(value), str(colour), 0.4 * (self.mark == "outline"))
            for value, colour in given.items()
            if value != ""
        }
        return replace(
            self, classes=found | ({OTHERS: ("Other", GREY, 0.0)} if set(values) - set(found) or not found else {})
        )


class Layer:
    """Places with their attributes. The first look is the one that it opens with.

    `file` is where it is written. A layer that is `large` has a row for each row of the input, and may go elsewhere.
    """

    file: str | None = LAYERS
    large = False
    _count: int | None = None

    def __init__(self, places: Places, data: "pa.Table | pd.DataFrame | Mapping[str, Any]", *looks: Look) -> None:
        self.places, self.data = places, as_arrow(data)
        if not self.data.num_columns:
            self.data = pa.table({"number": np.arange(1, len(places) + 1)})
        names = self.data.column_names
        for column in {name for look in looks for name in (look.column, look.names) if name} - set(names):
            raise InputError(f"A Look names the column {quoted(column)}, but its layer has {listed(names, 30)}.")
        usual = [name for name in names if pa.types.is_floating(self.data[name].type)] or names
        self.looks = tuple(look._over(self.data[look.column]) for look in looks or [Look(usual[-1])])

    @classmethod
    def of(cls, frame: Any, *looks: Look) -> Self:
        """From a GeoDataFrame."""
        if getattr(frame, "crs", None) is None:
            raise InputError("A layer must be a GeoDataFrame with a CRS. Set one with set_crs().")
        places = Places.of_geometries(frame.geometry.to_numpy(), as_crs(frame.crs))
        return cls(places, pd.DataFrame(frame).drop(columns=frame.geometry.name), *looks)

    def per_input(self, count: int | None = None) -> Self:
        """With a `count`, it holds only a glimpse of so many features, which workers have written in parts."""
        self.large, self._count = True, count
        return self

    @property
    def in_parts(self) -> bool:
        return self._count is not None

    @property
    def count(self) -> int:
        return self._count or len(self.places)

    @property
    def look(self) -> Look:
        return self.looks[0]

    @cached_property
    def shape(self) -> Shape:
        shapes = self.places.shapes
        dimension = 0 if shapes is None else int(shapely.get_dimensions(shapes).max(initial=0 if len(shapes) else 2))
        return "polygon" if dimension == 2 else "line" if dimension == 1 else "point"

    def by(self, column: str) -> "Layer":
        """In another of its looks."""
        return Layer(self.places, self.data, *(look for look in self.looks if look.column == column))

    def frame(self) -> Any:
        return vectors.with_places(self.data.to_pandas(), self.places, Notes())


class Raster:
    """Bands on one grid, which may be lazy. `preview` is a sample of the first, for one that is slow to read."""

    def __init__(self, bands: "xr.Dataset | xr.DataArray", look: Look | None = None, preview: Any = None) -> None:
        self.bands: xr.Dataset = grids.as_bands(bands)
        self._previews = {} if preview is None else {self.names[0]: preview}
        self.look = look or Look(self.names[0])
        if self.look.column not in self.names:
            raise InputError(
                f"A Look names the band {quoted(self.look.column)}, but its grid has {listed(self.names)}."
            )
        if self.look.unit is None:
            self.look = replace(self.look, unit=self.bands[self.look.column].attrs.get("units"))
        if not isinstance(self.look.classes, Classes):
            self.look = self.look._over_numbers(self.preview().ravel())

    @property
    def names(self) -> list[str]:
        return list(map(str, self.bands.data_vars))

    def by(self, look: Look) -> "Raster":
        other = Raster(self.bands, replace(look, classes=look.classes or self.look.classes))
        other._previews = self._previews
        return other

    def preview(self, band: str = "", most: int = 1400) -> Floats:
        """Every so many cells of a band, by default the one that is shown, with the north row first."""
        if (band := band or self.look.column) not in self._previews:
            values = grids.Grid.from_array(self.bands[band]).values
            step = math.ceil(max(values.shape) / most)
            self._previews[band] = values[::step, ::step].to_numpy()
        return np.asarray(self._previews[band], float)


def as_arrow(table: "pa.Table | pd.DataFrame | Mapping[str, Any]") -> pa.Table:
    """A frame's index, if it has a name or holds text, becomes columns, and its geometry is left out."""
    if not isinstance(table, pd.DataFrame):
        return table if isinstance(table, pa.Table) else pa.table(dict(table))
    if table.index.name is None and table.index.inferred_type == "string" and "name" not in table.columns:
        table = table.rename_axis("name")
    columns = [(name, cells) for name, cells in tables.columns_in(table) if cells.dtype.name != "geometry"]
    return pa.table([tables.as_cells(cells) for _, cells in columns], names=[name for name, _ in columns])


def columns_of(table: "pa.Table | pd.DataFrame") -> dict[str, pa.ChunkedArray]:
    data = as_arrow(table)
    return dict(zip(data.column_names, data.columns, strict=True))
