"""Faults with grids and the antimeridian that users of similar tools have met, through the command line."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import TERMS, write_raster, write_samples

# Each cell of three rows and four columns has its own value.
CELLS = np.arange(1, 13).reshape(3, 4) / 16
LINEAR = "depth,fraction\n0,0\n1,1\n"


@pytest.fixture(autouse=True)
def samples(tmp_path, no_pictures):
    write_samples(tmp_path)


def write_grid(name, west, north, step, values=CELLS, *, south_first=False):
    if name.endswith(".tif"):
        write_raster(name, np.nan_to_num(values, nan=-9999), west, north, step, nodata=-9999, south_first=south_first)
        return
    lon, lat = (start + way * step * (np.arange(count) + 0.5) for start, way, count in ((west, 1, 4), (north, -1, 3)))
    array = xr.DataArray(values, {"lat": np.float32(lat), "lon": np.float32(lon)}, name="value")
    (array[::-1] if south_first else array).to_netcdf(name)


def _book(points):
    return "lon,lat,value\n" + "".join(f"{lon},{lat},1\n" for lon, lat in points)


def flooded(stage, grid, points):
    line = f"flood losses at.csv --rasters {grid} --probabilities 1 --unit m --nodata unknown --curves linear.csv"
    assert stage(line, "--crs", "EPSG:4326", at_csv=_book(points), linear_csv=LINEAR).status == 0
    return pd.read_csv("out/buildings.csv")["annual_damage"].tolist()


def priced(stage, grid, points):
    assert stage(f"wildfire price at.csv --probability {grid} --crs EPSG:4326", at_csv=_book(points)).status == 0
    return pd.read_csv("out/premiums.csv")["premium"].tolist()


def gridded(stage, grid, points):
    """The predictor of the small cell whose south-west corner is each point."""
    (west, south), (east, north) = np.min(points, axis=0), np.max(points, axis=0) + 0.05
    line = f"wildfire features --elevation {grid} --resolution 0.05 --bounds {west},{south},{east},{north}"
    assert stage(line).status == 0
    with xr.open_dataset("out/features.nc") as cells:
        return [float(cells["elevation"].sel(x=lon + 0.02, y=lat + 0.02, method="nearest")) for lon, lat in points]


each_sampler = pytest.mark.parametrize("values_at", [flooded, priced, gridded])


@each_sampler
def test_assets_at_minus_179_5_with_hazard_at_181(stage, values_at):
    write_grid("grid.tif", 178, -16, 1)
    assert values_at(stage, "grid.tif", [(-179.5, -16.5), (-178.75, -17.5)]) == [CELLS[0, 2], CELLS[1, 3]]


@each_sampler
@pytest.mark.parametrize(("grid", "south_first"), [("grid.nc", True), ("grid.nc", False), ("grid.tif", True)])
def test_a_grid_from_0_to_360_in_both_row_orders(stage, values_at, grid, south_first):
    write_grid(grid, 243, 52, 1, south_first=south_first)
    assert values_at(stage, grid, [(-115, 51.5), (-116.5, 49.5)]) == [CELLS[0, 2], CELLS[2, 0]]


@each_sampler
@pytest.mark.parametrize("grid", ["grid.tif", "grid.nc"])
def test_a_point_at_0_3_outside_and_on_nodata_beside_zero(stage, values_at, grid):
    """0.3 / 0.1 is just under 3. Neither nodata nor the outside is zero."""
    values = CELLS.copy()
    values[2, :2] = 0, np.nan
    write_grid(grid, 0, 0.4, 0.1, values)
    outside = 0.4 if values_at is gridded else 0.4000001
    found = values_at(stage, grid, [(0.3, 0.3), (0.05, 0.15), (0.15, 0.15), (outside, 0.25)])
    assert found == pytest.approx([CELLS[0, 3], 0, np.nan, np.nan], nan_ok=True)


def test_value_is_spread_by_any_such_grid_as_by_its_points(stage):
    def loss(spread):
        line = f"earthquake scenario unit.csv --lon 180.6 --lat -16.6 --magnitude 7 {TERMS} --no-draw-damage"
        unit = 'value,wkt\n1000,"POLYGON ((-180 -19, -178 -19, -178 -16, -180 -16, -180 -19))"\n'
        return stage(line, "--spread", spread, unit_csv=unit).summary["loss"]

    values = np.where(CELLS[1, 2] == CELLS, np.nan, CELLS * (CELLS[2, 2] != CELLS))
    rows = [(-179.5 + j, -16.5 - i, values[i, 2 + j]) for i in range(3) for j in range(2)]
    pd.DataFrame(rows, columns=["lon", "lat", "weight"]).dropna().to_csv("points.csv", index=False)
    write_grid("grid.tif", 178, -16, 1, values)
    write_grid("grid.nc", 178, -16, 1, values, south_first=True)
    assert 0 < loss("points.csv") == pytest.approx(loss("grid.tif")) == pytest.approx(loss("grid.nc"))


def test_the_antimeridian_divides_no_circle_and_no_earthquake(stage):
    pair = "lon,lat,value\n179.9995,-16.8,1\n-179.9995,-16.8,2\n180.0004,-16.8,4\n"
    assert stage("fire concentration pair.csv", pair_csv=pair).summary["free_centre"]["value"] == 7
    line, near = f"earthquake scenario at.csv --lat -16.8 --magnitude 7.5 {TERMS} --lon", _book([(-179.5, -16.8)])
    assert stage(line, "181", at_csv=near).summary["loss"] == stage(line, "-179").summary["loss"] > 0


def test_a_catalogue_at_181_shakes_assets_at_minus_179_5(stage, cli):
    catalogue = pd.read_csv("catalogue.csv")
    catalogue.assign(lon=catalogue["lon"] + 302, lat=catalogue["lat"] - 66).to_csv("fiji.csv", index=False)
    fit = "earthquake fit fiji.csv --crs EPSG:4326 --bounds 179,-17,-178,-16 --bandwidth-km 30 --pixel-km 50 --out fit"
    assert cli(*fit.split()).status == 0
    line = f"earthquake simulate at.csv --model fit --years 300 {TERMS}"
    west, east = (stage(line, at_csv=_book([(lon, -16.5)])).summary["aal"] for lon in (-179.5, 180.5))
    assert west == pytest.approx(east)
    assert west > 0


@pytest.mark.parametrize(
    ("event", "bounds", "cells", "cube"),
    [("-179.5,-16.5", "179,-17,182,-16", "3x1x1", (180, -17)), ("0.3,0.3", "0,0,1,1", "10x10x1", (0.3, 0.3))],
)
def test_an_event_is_in_the_right_cube_and_is_paid_by_it(stage, cli, tmp_path, event, bounds, cells, cube):
    (tmp_path / "event.csv").write_text(f"lon,lat,depth,magnitude,rate,loss\n{event},10,6,1%,€500\n", "utf-8")
    line = f"parametric design event.csv --max-rate 1 --bounds {bounds} --cells {cells} --iterations 0 --years 100"
    assert cli(*line.split(), "--out", "cover").status == 0
    (paid,) = pd.read_csv("cover/payment_table.csv").to_dict("records")
    assert (paid["west"] % 360, paid["south"]) == cube
    summary = stage("parametric evaluate event.csv --payment-table cover/payment_table.csv").summary
    assert (summary["total_payout"], summary["currency"]) == (500, "EUR")


def test_a_fire_at_0_3_is_in_the_cell_that_starts_there(stage):
    write_grid("grid.tif", 0, 0.4, 0.1)
    line = "wildfire features fire.csv --bounds 0,0.1,0.4,0.4 --elevation grid.tif"
    assert stage(line, fire_csv="lon,lat,year\n0.3,0.3,2020\n").status == 0
    with xr.open_dataset("out/features.nc") as cells:
        assert cells["years_any"].sel(x=0.35, y=0.35, method="nearest") == cells["years_any"].sum() == 1
