"""What the wildfire stages share: their features, their maps on a lattice, and what they say of cells left out."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from perilmap.geo.base import InMemory, Notes, counted
from perilmap.geo.grids import Lattice
from perilmap.geo.places import WGS84, Places
from perilmap.models.wildfire import RESPONSES
from perilmap.pipeline.formats import FEATURES, checked_features, regions_of
from perilmap.pipeline.inputs import open_stored
from perilmap.pipeline.options import Source
from perilmap.pipeline.results import INK, Classes, Layer, Look, Raster

IGNITIONS = "The probability is that of an ignition in a cell in a year. It is not area burned, and no fire spreads."
PER_YEAR = "per year"


def read_features(source: Source) -> xr.Dataset:
    """Lazily. One in memory is copied, so that loading or closing it leaves the user's as it was."""
    features: xr.Dataset = open_stored(source, FEATURES)
    return checked_features(features.copy(), source) if isinstance(source, InMemory) else features


def raster_of(lattice: Lattice, bands: Mapping[str, tuple[np.ndarray, str]], classes: Classes) -> Raster:
    """From each band's values and unit, by name. The first is shown."""
    cells = lattice.labelled(np.broadcast_to(np.float32(0), lattice.shape))
    found = {
        name: cells.copy(data=values.astype(np.float32)).assign_attrs(units=unit)
        for name, (values, unit) in bands.items()
    }
    return Raster(xr.Dataset(found), Look(next(iter(bands)), classes))


def regions_layer(features: xr.Dataset, figures: pd.DataFrame | None = None) -> Layer:
    names, shapes = regions_of(features)
    table = pd.DataFrame({"region": names, "kind": "region"})
    return Layer(
        Places.of_geometries(shapely.segmentize(shapes, 0.1), WGS84),
        table if figures is None else table.join(figures, on="region"),
        Look("kind", {"region": ("Region", INK, 0.3)}, mark="outline"),
    )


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
            " count as in it. It is in no table."
        )


def report_edge(name: str, on_edge: float, total: float, notes: Notes) -> None:
    if on_edge >= 1:
        say = notes.warn if on_edge > total / 100 else notes.remark
        say(
            f"Of the {name} of {total:,.0f}, {on_edge:,.0f} is in cells that the region's edge cuts, and whose centres"
            " are outside it. They count whole: that is right on a coast, and too many where the file goes on over a"
            " border."
        )


def report_outside(outside: int, cells: int, notes: Notes, detail: str = "", *, usual: float = 0.05) -> None:
    if outside:
        say = notes.warn if outside > usual * cells else notes.remark
        say(f"Outside the training range: {outside:,} of {counted(cells, 'cell')}{detail}. See the band outside_range.")
