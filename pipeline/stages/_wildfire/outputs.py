"""What the wildfire stages write for review: styled GeoTIFFs, and the regions' outlines."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from ....geo._crs import WGS84
from ....geo._io.geopackage import Layer, write_layers
from ....geo._io.geotiff import growing_geotiff
from ....geo._lattice import Lattice
from ....geo._notes import Notes, counted
from ....geo._parallel import progress
from ....geo._places import Places
from ....models.wildfire._features import RESPONSES, predictors_in
from ..._results import as_arrow
from ...review import rasters, styles
from ...review.classes import Classes, chance_classes, spanning_classes
from .pictures import draw_features
from .stored import read_features, regions_of

PER_YEAR = "per year"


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
            " count as in it, as on a coast. It is in no table."
        )


def report_outside(outside: int, cells: int, notes: Notes, detail: str = "", *, usual: float = 0.05) -> None:
    if outside:
        say = notes.warn if outside > usual * cells else notes.remark
        say(f"Outside the training range: {outside:,} of {counted(cells, 'cell')}{detail}. See the band outside_range.")


def write_bands(path: Path, lattice: Lattice, bands: Mapping[str, tuple[np.ndarray, str]], classes: Classes) -> None:
    """Each band's values and unit, by name. The first is styled."""
    units = [(name, unit) for name, (_, unit) in bands.items()]
    style = styles.classed_raster(classes, units[0][1])
    with growing_geotiff(path, WGS84, lattice.transform, lattice.shape, units, style=style) as put:
        for band, (values, _) in enumerate(bands.values()):
            put(band, lattice.window(lattice), values)


def write_regions(folder: Path, features: xr.Dataset, notes: Notes, figures: pd.DataFrame | None = None) -> None:
    names, shapes = regions_of(features)
    table = pd.DataFrame({"region": names, "kind": "region"})
    table = table if figures is None else table.join(figures, on="region")
    style = styles.outlines("kind", {"region": ("Region", "#1a1a1a", 0.3)}, "")
    write_layers(
        folder / "layers.gpkg",
        [Layer("regions", Places.of_geometries(shapely.segmentize(shapes, 0.1), WGS84), as_arrow(table), style)],
        notes,
    )


def review_features(folder: Path, notes: Notes) -> None:
    """features.tif has the observed probabilities, and then the predictors."""
    with read_features(folder / "features.nc") as features:
        lattice, path = Lattice.of(features), folder / "features.tif"
        observed = [kind for kind in RESPONSES if f"years_{kind}" in features]
        bands = {f"observed {band_name(kind)}": (f"years_{kind}", PER_YEAR) for kind in observed}
        ranked = sorted(predictors_in(features), key=lambda name: name != "elevation")
        bands |= {name: (name, str(features[name].attrs["units"])) for name in ranked}
        with growing_geotiff(
            path, WGS84, lattice.transform, lattice.shape, [(a, b) for a, (_, b) in bands.items()]
        ) as put:
            for band, (name, _) in enumerate(bands.values()):
                progress("Writing features.tif", band, len(bands))
                for tile in lattice.tiles(2048):
                    window = lattice.window(tile)
                    put(band, window, features[name][window].to_numpy() / features[name].attrs.get("years", 1))
        first = rasters.overview(path).values
        classes = chance_classes(first) if observed else spanning_classes(first)
        path.with_suffix(".qml").write_text(styles.classed_raster(classes, next(iter(bands.values()))[1]), "utf-8")
        write_regions(folder, features, notes)
        draw_features(folder / "map.png", path, list(bands), regions_of(features)[1])
