"""Premiums as layers and as a picture."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import rasterio
from scipy.ndimage import maximum_filter

from ....geo._crs import WGS84
from ....geo._io.geopackage import Layer
from ....geo._places import Places
from ....geo._plane import in_degrees
from ....geo._types import Floats
from ...review import charts, maps, rasters, styles
from ...review.choropleth import Sketch
from ...review.classes import chance_classes, ratio_classes

_SPARSE, _MOST_DOTS = 0.05, 100_000


def zone_layers(folder: Path, zones: Layer, unit: str) -> list[Layer]:
    """Zones as outlines, which leave premium.tif in view. Cells too few to see there are also dots."""
    with rasterio.open(folder / "premium.tif") as file:
        (premium, households), placing = file.read(), file.transform
    classes, field = chance_classes(premium), "premium_per_household"
    outline = styles.outlines("kind", {"zone": ("Zone", "#1a1a1a", 0.3)}, "")
    filled = {field: styles.classed(field, classes, "polygon", unit)}
    layers = [replace(zones, style=outline, other_styles=filled)]
    row, column = np.nonzero(np.isfinite(premium))
    if 0 < len(row) < min(_SPARSE * premium.size, _MOST_DOTS):
        centres = Places(placing.c + placing.a * (column + 0.5), placing.f + placing.e * (row + 0.5), WGS84)
        cells = pa.table(
            {field: premium[row, column].astype(float), "households": households[row, column].astype(float)}
        )
        layers.append(Layer("inhabited_cells", centres, cells, styles.classed(field, classes, "point", unit)))
    return layers


def draw_premiums(folder: Path, places: Places, premiums: Floats, levels: pd.DataFrame, unit: str) -> None:
    figure, (left, right) = charts.panels(2, height=5.8)
    if (folder / "premium.tif").exists():
        view = rasters.overview(folder / "premium.tif")
        classes, title = chance_classes(view.values), "Pure premium per household"
        if np.isfinite(view.values).mean() < _SPARSE and (width := max(view.values.shape) // 100) > 1:
            widened = maximum_filter(np.nan_to_num(view.values, nan=-1), width)
            view, title = view._replace(values=np.where(widened < 0, np.nan, widened)), f"{title}; cells drawn wider"
        rasters.draw(left, view, classes, title, in_degrees(places))
    else:
        sketch = Sketch(places)
        sketch.fill(left, premiums, ratio_classes(premiums), f"{unit}; grey is not priced")
        sketch.frame(left, "Pure premium")
    for colour, name in zip(charts.COLOURS, levels, strict=False):
        right.plot(range(len(levels)), levels[name], "o-", color=colour, label=name.capitalize())
    charts.label(right, "Quantiles of the premium", "Share that pays no more", unit)
    right.set_xticks(range(len(levels)), [f"{100 * level:g}%" for level in levels.index])
    maps.save(figure, folder / "map.png")
