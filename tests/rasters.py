"""A flood small enough to price by hand: 1 m of water takes a quarter of 1,000, once in ten years."""

from pathlib import Path

import numpy as np
import rasterio
from rasterio.transform import Affine

FLOOD = "flood losses houses.csv --rasters depth.tif --probabilities 0.1 --curves curves.csv --unit m"


def write_depths(path, depth, **options):
    """600 cells a side, with the house in the last block."""
    profile = {"width": 600, "height": 600, "count": 1, "dtype": "float32", "crs": "EPSG:4326"} | options
    with rasterio.open(path, "w", transform=Affine(0.001, 0, 6, 0, -0.001, 53.6), **profile) as file:
        file.write(np.full((1, 600, 600), depth, "float32"))


def write_flood_inputs(depth=1, **options):
    Path("houses.csv").write_text("id,lon,lat,value\na,6.5905,53.0105,1000\n")
    Path("curves.csv").write_text("depth,fraction\n0,0\n4,1\n")
    write_depths("depth.tif", depth, **options)
