"""Small synthetic inputs for the wildfire stages, and their results."""

import numpy as np
import rasterio
import xarray as xr
from rasterio.transform import from_origin

FIRES = "lon,lat,year,size_acres,cause\n10.3,50.1,2001,600,Lightning\n10.35,50.15,2001,5,Arson\n10.05,50.05,2002,494,\n"
SMALL = "wildfire features fires.csv --bounds 10,50,10.4,50.2 --elevation dem.tif --raster-unit elevation=m"


def raster(path, values, crs="EPSG:4326", corner=(10, 50.2), size=0.05, names=(), unit=None, **more):
    values = np.array(values, np.float32, ndmin=3)
    shape = dict(zip(("count", "height", "width"), values.shape, strict=True))
    place = {"crs": crs, "transform": from_origin(*corner, size, size)}
    with rasterio.open(path, "w", "GTiff", dtype="float32", **shape, **place, **more) as file:
        file.write(values)
        file.descriptions, file.units = names or file.descriptions, [unit] * len(values)


def features_in(folder):
    return xr.load_dataset(folder / "features.nc")


def band(path, number=1):
    with rasterio.open(path) as file:
        return file.read(number).astype(float)
