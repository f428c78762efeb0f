"""Rasters and fire records that `wildfire features` could misread without a word."""

import calendar

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from wildfire_support import FIRES, SMALL, features_in, raster

pytestmark = pytest.mark.usefixtures("no_pictures")
ONES, SUMMER = np.ones((4, 8)), (6 * 30 + 7 * 31 + 8 * 31) / 92


@pytest.fixture
def small(stage):
    raster("dem.tif", 500 * ONES)
    return lambda more="", fires=FIRES: stage(f"{SMALL} {more}", fires_csv=fires)


def first(run, name):
    assert run.status == 0, run.err
    return features_in(run.folder)[name][0, 0].item()


@pytest.mark.parametrize(
    ("unit", "density"),
    [("Persons per square kilometer", 100), ("km**-2", 100), ("people/ha", 10_000), ("per sq mi", 38.61)],
)
def test_a_density_is_read_in_its_unit(small, unit, density):
    raster("people.tif", 100 * ONES, unit=unit)
    assert first(small("--population people.tif"), "population_density") == pytest.approx(density, rel=1e-4)


def test_a_density_in_doubt_is_refused(small):
    raster("people.tif", ONES, unit="people per furlong")
    small("--population people.tif").refused("unknown", "/km2")
    raster("density.tif", ONES, unit="people")
    small("--population density.tif").refused("named as a density")
    assert first(small("--population density.tif --raster-unit population=count"), "population") == 4


@pytest.mark.parametrize("name", ["tavg_{}".format, "2020-{:02}".format, calendar.month_abbr.__getitem__])
def test_twelve_bands_are_months_by_their_names(small, name):
    months = [1, 10, 11, 12, *range(2, 10)]
    raster("air.tif", [month * ONES for month in months], names=list(map(name, months)), unit="C")
    assert first(small("--temperature air.tif --season 6,8"), "temperature_in_season") == pytest.approx(SUMMER)


def test_twelve_years_are_no_months(small):
    raster("ndvi.tif", [ONES] * 12, names=[str(year) for year in range(2008, 2020)])
    small("--rasters ndvi.tif").refused("not the months", "--raster-layer ndvi=")


def test_a_month_that_is_stamped_at_its_end_and_a_series_of_other_years(small):
    ends = pd.date_range("2050-01-01", periods=25, freq="MS")
    place = {"time": ends[1:], "lat": 50.175 - 0.05 * np.arange(4), "lon": 10.025 + 0.05 * np.arange(8)}
    air = xr.DataArray([month * ONES for month in ends[:-1].month], place, attrs={"units": "C"})
    file = xr.Dataset({"air": air, "ends": (("time", "side"), np.column_stack([ends[:-1], ends[1:]]))})
    file["time"].attrs["bounds"] = "ends"
    file.to_netcdf("air.nc", encoding={"time": {"units": "days since 2000-01-01"}})
    run = small("--temperature air.nc --season 6,8")
    assert first(run, "temperature_in_season") == pytest.approx(SUMMER)
    assert "2050 to 2051. It has under half" in run.summary["warnings"][0]


def test_monthly_lightning_is_averaged(small):
    raster("strikes.tif", [ONES * (month == 7) for month in range(1, 13)], unit="flashes/km2/day")
    assert first(small("--lightning strikes.tif"), "lightning") == pytest.approx(31)


@pytest.mark.parametrize("option", ["--elevation", "--population", "--rasters"])
def test_one_pixel_of_undeclared_nodata_is_refused(small, option):
    values = np.full((40, 80), 500.0)
    values[3, 3] = -9999
    raster("void.tif", values, size=0.005)
    small(f"{option} void.tif").refused("-9999", "nodata")


@pytest.mark.parametrize("tile", [1, 512])
def test_people_in_edge_cells_are_kept(stage, tile):
    coast = 'name,wkt\nA,"POLYGON((10 50,10.23 50,10.23 50.1,10.03 50.12,10 50.12,10 50))"\n'
    people = "lon,lat,population\n10.1,50.05,40\n10.21,50.05,9\n10.21,50.15,0\n"
    run = stage("wildfire features --region a.csv --population b.csv --tile", tile, a_csv=coast, b_csv=people)
    assert [run.summary[key]["population"] for key in ("totals", "in_edge_cells", "left_out")] == [49, 9, 0]
    assert features_in(run.folder)["population"].sum() == 49
    assert "9 is in cells" in run.summary["warnings"][0]


def fires_of(column, cells):
    return f"lon,lat,year,{column}\n" + "".join(f"10.05,50.15,{2000 + i},{cell}\n" for i, cell in enumerate(cells))


def test_causes(small):
    causes = ["Natural", "Lightning", "Non-natural", "Natural gas leak", "Not determined", "Unspecified", "Other"]
    years = small("--unknown-cause Other", fires_of("cause", causes)).summary["cell_years"]
    assert years == {"any": 7, "natural": 2, "human": 2}


def test_a_year_is_the_one_that_is_written(small):
    fires = "lon,lat,date\n10.05,50.15,2003-01-01T01:00:00+09:00\n10.05,50.15,2004-12-31T20:00:00-07:00\n"
    summary = small("", fires).summary
    assert (summary["since"], summary["until"]) == (2003, 2004)


def test_a_gap_has_no_fire_in_any_year(small):
    fires = "lon,lat,year\n10.05,50.15,2020\n" + "".join(f"10.{x}5,50.{y}5,2000\n" for x in range(4) for y in range(2))
    assert small("--gap-km 12 --since 2020", fires).summary["cells"] == 8


def test_doubtful_records_are_named(small):
    assert "'GIS_ACRES' has the sizes" in small("", fires_of("GIS_ACRES", [1, 2])).summary["warnings"][0]
    years = [*range(2000, 2005), *range(2010, 2013)] * 3
    fires = "lon,lat,year\n" + "".join(f"10.05,50.15,{year}\n" for year in years)
    assert "no fire in" in small("", fires).summary["warnings"][0]
    small("", FIRES.replace("lon,lat", "lat,lon")).refused("swapped")
