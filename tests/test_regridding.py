"""Rasters onto cells of degrees, against exactextract, closed forms and brute force."""

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr
from exactextract import exact_extract
from pyproj import Geod
from rasterio.transform import from_origin

from perilmap.geo import Grid, InputError, class_shares, read_grid, regrid
from perilmap.geo.grids.focal import means_around, slopes, with_halo
from perilmap.geo.grids.lattice import Lattice

ALBERS, BOX = "EPSG:5070", (-110.0, 43.0, -109.6, 43.3)


def raster(path, values, crs=ALBERS, corner=(-1_140_000, 2_350_000), size=200, **more):
    shape = {"height": values.shape[0], "width": values.shape[1], "count": 1, "dtype": values.dtype}
    with rasterio.open(
        path, "w", "GTiff", crs=crs, transform=from_origin(*corner, size, size), **shape, **more
    ) as file:
        file.write(values, 1)
    return read_grid(path)


def in_degrees(values, x, y):
    return Grid.from_array(xr.DataArray(values, {"y": y, "x": x}, ("y", "x")).rio.write_crs(4326))


def cells(found):
    lon, lat = (axis.ravel() for axis in np.meshgrid(found.x, found.y))
    boxes = shapely.segmentize(shapely.box(lon - 0.05, lat - 0.05, lon + 0.05, lat + 0.05), 0.002)
    return gpd.GeoDataFrame(geometry=boxes, crs=4326).to_crs(ALBERS)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
def test_shares_equal_exactextract_with_class_0_and_nodata(tmp_path, dtype):
    codes = np.random.default_rng(1).choice([0, 3, 7, 99], (40, 40)).repeat(10, 0).repeat(10, 1).astype(dtype)
    found = class_shares(raster(tmp_path / "a.tif", codes, nodata=99), [0, 3, 7], BOX, 0.1)
    theirs = exact_extract(str(tmp_path / "a.tif"), cells(found), ["unique", "frac"], output="pandas")
    expected = [[dict(zip(*row, strict=True))[code] for row in theirs.to_numpy()] for code in (0, 3, 7)]
    # Our cells have straight sides among the pixels; theirs bend with the parallels, by about a metre.
    np.testing.assert_allclose(found.to_numpy().reshape(3, -1), expected, atol=3e-4)
    np.testing.assert_allclose(found.sum("class"), 1)


def test_means_and_sums_equal_exactextract(tmp_path):
    grid = raster(tmp_path / "a.tif", np.random.default_rng(2).gamma(2, 5, (400, 400)))
    for how in ("mean", "sum"):
        found = regrid(grid, BOX, 0.1, how=how)
        theirs = exact_extract(str(tmp_path / "a.tif"), cells(found), how, output="pandas")[how]
        np.testing.assert_allclose(found.to_numpy().ravel(), theirs, rtol=2e-4)


@pytest.mark.parametrize("resolution", [1, 0.1, "1/120"])
def test_sums_conserve_the_total(tmp_path, resolution):
    counts = np.random.default_rng(3).poisson(4, (90, 70)).astype("int32")
    found = regrid(raster(tmp_path / "a.tif", counts, size=700), (-111, 42, -109, 44), resolution, how="sum")
    assert float(found.sum()) == pytest.approx(counts.sum(), rel=1e-9)
    assert found.isnull().any() or resolution == 1


def test_means_weigh_by_area_on_the_ellipsoid():
    grid = in_degrees(np.array([[1.0, 1], [0, 0]]), [2.5, 7.5], [77.5, 72.5])
    band = [
        abs(Geod(ellps="WGS84").geometry_area_perimeter(shapely.box(0, s, 10, 80).segmentize(0.01))[0])
        for s in (75, 70)
    ]
    assert regrid(grid, (0, 70, 10, 80), 10).item() == pytest.approx(band[0] / band[1], rel=1e-6)


def test_row_order_and_the_turn_of_longitudes_change_nothing():
    lon, lat = np.arange(1.25, 360, 2.5), np.arange(88.75, -90, -2.5)
    values = np.random.default_rng(4).random((len(lat), len(lon)))
    forms = [in_degrees(values, lon, lat), in_degrees(np.roll(values, 72, 1)[::-1], lon - 180, lat[::-1])]
    for bounds in ((-118, 40, -112, 44), (-3, 40, 3, 44), (177, -20, 183, -16)):
        for how in ("mean", "bilinear"):
            first, second = (regrid(grid, bounds, 0.5, how=how) for grid in forms)
            assert first.notnull().all()
            np.testing.assert_allclose(first, second, rtol=1e-9)
    assert regrid(forms[0], (-115, 40, -114.5, 40.5), 0.5).item() == pytest.approx(values[19, 98])


def test_interpolation_recovers_a_plane_from_coarse_pixels():
    lon, lat = np.arange(1.0, 20, 2), np.arange(-9.0, 10, 2)
    found = regrid(in_degrees(3 * lon + lat[:, None], lon, lat), (4, -3, 9, 3), 0.1, how="bilinear")
    np.testing.assert_allclose(found, (3 * found.x + found.y).T, atol=2e-3)  # Pixels weigh by area.


def test_a_cell_with_under_half_its_data_is_nodata_and_zero_is_not():
    values = np.array([[0.0, 0, np.nan, np.nan], [0, np.nan, np.nan, 8]])
    found = regrid(in_degrees(values, [0.5, 1.5, 2.5, 3.5], [1.5, 0.5]), (0, 0, 6, 2), 2)
    np.testing.assert_array_equal(found, [[0, np.nan, np.nan]])


def test_a_code_outside_the_legend_is_named(tmp_path):
    with pytest.raises(InputError, match=r"'5'.*not in its legend"):
        class_shares(raster(tmp_path / "a.tif", np.full((400, 400), 5, "uint8")), [1, 2], BOX, 0.1)


def test_neighbourhood_means_equal_brute_force():
    lattice = Lattice.covering((10, 60, 10.6, 60.4), 0.1)
    wide, rng = with_halo(lattice, 30), np.random.default_rng(5)
    values = np.where(rng.random(wide.shape) < 0.1, np.nan, rng.random(wide.shape))
    found, (lon, lat), sphere = means_around(lattice, wide, values, 30), np.meshgrid(wide.x, wide.y), Geod(a=6371007.2)
    for (row, column), mean in np.ndenumerate(found):
        metres = sphere.inv(lon, lat, np.full(lon.shape, lattice.x[column]), np.full(lon.shape, lattice.y[row]))[2]
        near = (metres <= 30_000) & np.isfinite(values)
        assert mean == pytest.approx(np.average(values[near], weights=np.cos(np.radians(lat[near]))), rel=1e-5)


def test_the_slope_of_a_ramp():
    lattice = Lattice.covering((0, 60, 1, 60.1), 0.01)
    metres = np.broadcast_to(lattice.x * 111_195 * np.cos(np.radians(60.05)) * np.tan(np.radians(3)), lattice.shape)
    np.testing.assert_allclose(slopes(lattice, metres), 3, rtol=2e-3)
