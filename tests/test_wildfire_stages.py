"""The wildfire stages from the command line: on small synthetic files, the demo and the real data."""

import json
import shutil
from decimal import Decimal

import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import xarray as xr
from pyproj import Transformer
from support import ROOT
from wildfire_support import FIRES, SMALL, band, features_in, raster

from perilmap.pipeline import run_stage

pytestmark = pytest.mark.usefixtures("no_pictures")
TOWNS = "-121.3,49.6,-120.8,50"
CLASSES = "0=water,1=forest,10=grassland,13=urban,16=barren"


@pytest.fixture
def small(stage, tmp_path):
    raster(tmp_path / "dem.tif", np.arange(32).reshape(4, 8))
    return lambda *more, fires=FIRES: stage(SMALL, *more, fires_csv=fires)


@pytest.fixture
def fine(demo, tmp_path):
    """Fine features of the demo's landscape, with changes to their options."""

    def make(name="fine", **changes):
        files = {key: demo / f"inputs/synthetic_{key}.tif" for key in ("land_cover", "elevation", "population")}
        options = files | {"bounds": TOWNS, "resolution": "1/120", "class_map": CLASSES} | changes
        run_stage("wildfire features", None, tmp_path / name, **options)
        return tmp_path / name / "features.nc"

    return make


def downscaled(stage, demo, fine, *more):
    return stage(
        "wildfire downscale",
        fine,
        "--model",
        demo / "wildfire-fit/model.json",
        "--coarse",
        demo / "wildfire-features/features.nc",
        *more,
    )


def test_features_by_hand(small):
    run = small()
    assert run.summary["cells"] == 8
    assert run.summary["cell_years"] == {"large": 1, "any": 2, "natural": 1, "human": 1}  # 494 acres is 199.9 ha.
    found = features_in(run.folder)
    assert found["years_large"].to_numpy().tolist() == [[0, 0, 0, 1], [0, 0, 0, 0]]
    np.testing.assert_allclose(found["elevation"][0], [4.5, 6.5, 8.5, 10.5], atol=0.01)
    np.testing.assert_array_equal(band(run.folder / "features.tif"), found["years_large"] / 2)


def test_nodata_cells_are_counted(small, tmp_path):
    raster(tmp_path / "dem.tif", [[-9999, 0, 5, 5], [5, 5, 5, 5]], size=0.1, nodata=-9999)
    run = small()
    assert run.summary["cells_missing"] == 1
    assert "1 cell of the region's 8" in run.err
    np.testing.assert_array_equal(features_in(run.folder)["elevation"][0, :2], [np.nan, 0])


def test_a_raster_as_the_region_and_points_as_counts(stage, tmp_path):
    raster(tmp_path / "mask.tif", [[1, 1, 0, 7]], size=0.1)
    people = "lon,lat,population\n10.1,50.1,40\n10.15,50.15,2\n10.25,50.15,9\n"
    run = stage("wildfire features --region mask.tif --population people.csv", people_csv=people)
    assert (run.summary["cells"], run.summary["totals"]["population"]) == (3, 42)
    assert features_in(run.folder)["population_density"][0, 1] == pytest.approx(42 / 79.5, rel=1e-3)


def test_bad_rasters_and_fires_are_refused(small, tmp_path):
    small(fires=FIRES.replace("size_acres", "size")).refused("no stated unit", "--size-unit")
    small(fires=FIRES.replace("2002", "02")).refused("year")
    small("--land-cover", "dem.tif").refused("no meaning", "--legend")
    small("--land-cover", "dem.tif", "--legend", "igbp").refused("not in its legend")
    small("--temperature", "dem.tif").refused("states no unit", "--raster-unit temperature=")
    small("--temperature", "dem.tif", "--raster-unit", "temperature=K").refused("cannot be")
    raster(tmp_path / "dem.tif", np.ones((4, 8)), corner=(-10, 50.2))
    small().refused("dem.tif misses the region")
    raster(tmp_path / "dem.tif", np.ones((4, 8)), crs=None)
    small().refused("CRS", "--raster-crs elevation=")
    assert small("--raster-crs", "elevation=EPSG:4326").summary["cells_missing"] == 0


def test_tiles_and_workers_change_no_feature(demo, fine):
    more = {"resolution": "0.05", "neighbourhoods_km": "12", "slope": True, "interpolate": True}
    more |= {"temperature": demo / "inputs/synthetic_climate.nc", "raster_layer": "temperature=temperature"}
    whole, tiled = fine("whole", **more), fine("tiled", tile=3, workers=1, **more)
    xr.testing.assert_identical(features_in(whole.parent), features_in(tiled.parent))


@pytest.mark.parametrize("rule", ["sum", "union"])
def test_the_fine_map_conserves_its_parents_for_any_tile(stage, demo, fine, rule):
    path, maps = fine(), []
    for tile in (480, 25, 1):
        run = downscaled(stage, demo, path, "--rule", rule, "--tile", tile)
        assert run.summary["cells"] == 60 * 48
        maps.append(band(run.folder / "probability.tif"))
        np.testing.assert_array_equal(maps[0], maps[-1])
    children = maps[0].reshape(4, 12, 5, 12)
    kept = children.sum(axis=(1, 3)) if rule == "sum" else 1 - (1 - children).prod(axis=(1, 3))
    np.testing.assert_allclose(kept, band(demo / "wildfire-predict/probability.tif")[12:16, 19:24], rtol=1e-6)
    with rasterio.open(run.folder / "probability.tif") as file:
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert tuple(file.bounds) == pytest.approx((-121.3, 49.6, -120.8, 50))


def test_a_cut_parent_is_warned_of_and_whole_cells_mend_it(stage, demo, fine):
    assert "cover only part of 4 parent cells" in downscaled(stage, demo, fine(bounds="-121.25,49.6,-120.8,50")).err
    assert not downscaled(stage, demo, fine(bounds="-121.25,49.6,-120.8,50", whole_cells="0.1")).summary["warnings"]


def test_a_parent_that_lacks_one_column_of_children_is_cut(stage, demo, fine):
    assert downscaled(stage, demo, fine(bounds="-121.29,49.6,-120.8,50")).summary["parents_cut"] == 4


def test_an_effect_is_half_the_difference_of_opposite_shocks(demo):
    table = pd.read_csv(demo / "wildfire-predict/sensitivities.csv").query("region == 'All regions'")
    mean, effect = (table.set_index("scenario")[name] for name in ("mean", "effect"))
    half = (mean["temperature_plus_2"] - mean["temperature_minus_2"]) / 2
    assert effect["temperature_plus_2"] == pytest.approx(half / mean["base"]) == -effect["temperature_minus_2"]
    with rasterio.open(path := demo / "wildfire-predict/sensitivities.tif") as file:
        number = file.descriptions.index("effect of temperature_plus_2") + 1
    assert np.nanmean(band(path, number)) == pytest.approx(half, rel=1e-4)


def test_a_model_of_another_size_of_fire_is_refused(stage, demo, tmp_path):
    changed = features_in(demo / "wildfire-features")
    changed["years_large"].attrs["large_ha"] = 5
    changed.to_netcdf(tmp_path / "small.nc")
    stage("wildfire predict small.nc --model", demo / "wildfire-fit").refused("from 200 ha", "from 5 ha")


def test_a_model_refuses_other_predictors_units_and_legends(stage, demo, fine, tmp_path):
    model = "--model", demo / "wildfire-fit/model.json"
    stage("wildfire predict", fine(resolution="0.1"), *model).refused("needs the predictors", "temperature_in_season")
    stage("wildfire predict", fine(), *model).refused("cells of 1/10 degree")
    downscaled(stage, demo, fine(class_map=CLASSES.replace("forest", "taiga"))).refused("legend", "cover_taiga")
    changed = features_in(demo / "wildfire-features")
    changed["elevation"].attrs["units"] = "ft"
    changed.to_netcdf(tmp_path / "feet.nc")
    stage("wildfire predict feet.nc", *model).refused("'ft'", "trained on 'm'")
    shutil.copy(model[1], tmp_path)
    stage("wildfire predict feet.nc --model model.json").refused("model.npz is missing")


def test_the_demo_recovers_what_its_fires_were_drawn_from(demo):
    summary = json.loads((demo / "wildfire-fit/summary.json").read_text())
    for kind in ("random", "spatial"):
        assert summary["cv"][kind]["random_forest"]["rmse"] < 0.8 * summary["cv"][kind]["baseline"]["rmse"]
        assert summary["cv"][kind]["random_forest"]["correlation"] > 0.65
    people = pd.read_csv(demo / "wildfire-predict/population.csv").set_index(["basis", "region"])
    total = features_in(demo / "wildfire-features")["population"].sum().item()
    np.testing.assert_allclose(people[["low", "medium", "high"]].sum(axis=1), total, rtol=1e-5)


def test_two_causes_combine_as_independent_chances(stage, demo, tmp_path):
    features, quick = demo / "wildfire-features/features.nc", {"models": "poisson", "block_degrees": 0.5, "folds": 2}
    for cause in ("natural", "human"):
        run_stage("wildfire fit", features, tmp_path / cause, response=cause, **quick)
    run = stage("wildfire predict", features, "--model", "natural/model.json,human/model.json")
    either, _, human, natural = (band(run.folder / "probability.tif", number) for number in (1, 2, 3, 4))
    np.testing.assert_allclose(either, human + natural - human * natural, rtol=1e-5)
    assert natural.mean() == pytest.approx(features_in(features.parent)["years_natural"].mean().item() / 30, rel=0.01)


def test_a_premium_is_probability_times_value_and_unknown_is_not_zero(stage, tmp_path):
    raster(tmp_path / "p.tif", [[0.002, 0, np.nan]], size=0.01, nodata=np.nan)
    book = "id,lon,lat,value\n007,10.005,50.195,1000\nb,10.01,50.195,200\nc,10.025,50.195,30\nd,10.03,50.195,4\n"
    run = stage("wildfire price book.csv --probability p.tif --damage-ratio 0.5", book_csv=book)
    assert run.summary["total_premium"] == pytest.approx(1)
    assert run.summary["unpriced"] == {"rows": 2, "value": 34}
    layer = pyogrio.read_dataframe(run.folder / "layers.gpkg").set_index("risk_id")
    np.testing.assert_allclose(layer["premium"][["007", "b", "c", "d"]], [1, 0, np.nan, np.nan], rtol=1e-6)
    raster(tmp_path / "p.tif", [[20, 0, 0]], size=0.01)
    stage("wildfire price book.csv --probability p.tif").refused("no probability")


def test_zone_totals_follow_the_people(stage, tmp_path):
    raster(tmp_path / "p.tif", [[0.001, 0.004]], size=0.01)
    zones = 'name,wkt,value,homes\nA,"POLYGON((10 50.19,10.02 50.19,10.02 50.2,10 50.2,10 50.19))",1000000,10\n'
    people = "lon,lat,population\n10.005,50.195,90\n10.015,50.195,10\n"
    line = "wildfire price zones.csv --probability p.tif --households homes --population people.csv"
    summary = stage(line, zones_csv=zones, people_csv=people).summary
    assert summary["total_premium"] == pytest.approx(900 + 400)
    assert [summary["quantiles"]["households"][level] for level in ("0.75", "0.95")] == pytest.approx([100, 400])


def test_the_released_features_and_model_still_predict_the_same(stage, tmp_path):
    stored = ROOT / "tests/stored/wildfire-1"
    summary = stage("wildfire predict", stored / "features.nc", "--model", stored / "model.json").summary
    assert summary["mean_probability"] == pytest.approx(
        json.loads((stored / "summary.json").read_text())["mean_probability"]
    )
    record = json.loads((stored / "model.json").read_text()) | {"format_version": 99}
    stage("wildfire predict", stored / "features.nc", "--model", "m.json", m_json=json.dumps(record)).refused(
        "99", "pgrade"
    )
    features_in(stored).assign_attrs(format_version=99).to_netcdf(tmp_path / "new.nc")
    stage("wildfire predict new.nc --model", stored / "model.json").refused("99", "pgrade")


def test_wyoming_from_the_real_files(data, tmp_path):
    """Sinusoidal classes stored as floats, with 0 for water; kelvin on Gaussian latitudes, 0-360, in the year 1."""
    cover = data / "wildfire/wyoming/landcover_mcd12q1_umd_us-wy_2014-2022.tif"
    air = data / "wildfire/global/air.2m.mon.ltm.1991-2020.nc"
    options = {
        "land_cover": cover,
        "legend": "umd",
        "temperature": air,
        "raster_layer": "land_cover=2019,temperature=air",
    }
    summary = run_stage("wildfire features", None, tmp_path, bounds="-111,44,-110,45", **options)
    assert (summary["cells"], summary["cells_missing"], summary["warnings"]) == (100, 0, [])
    lake = features_in(tmp_path).sel(x=-110.35, y=44.45, method="nearest")  # Yellowstone Lake.
    with rasterio.open(cover) as file:
        lon, lat = np.meshgrid(np.linspace(-110.4, -110.3, 200), np.linspace(44.4, 44.5, 200))
        x, y = Transformer.from_crs(4326, file.crs, always_xy=True).transform(lon.ravel(), lat.ravel())
        water = (file.read(6)[rasterio.transform.rowcol(file.transform, x, y)] == 0).mean()
    assert water > 0.5
    assert lake["cover_water"] == pytest.approx(water, abs=0.005)
    kelvin = xr.load_dataset(air, decode_times=False)["air"].sel(lon=249.65, lat=44.45, method="nearest").squeeze()
    days = [31, 30, 31, 30, 31, 31, 30]
    assert lake["temperature_in_season"] == pytest.approx(np.average(kelvin[2:9], weights=days) - 273.15, abs=1e-3)


def test_albertas_fires_on_cell_edges_equal_decimal_arithmetic(data, tmp_path):
    fires = data / "wildfire/alberta/alberta_wildfires_2006_2024.csv"
    options = {"land_cover": data / "wildfire/global/MCD12C1.A2019001.006.2020220162300.tif", "legend": "igbp"}
    run_stage("wildfire features", fires, tmp_path, bounds="-121,48,-109,61", size_unit="ha", **options)
    table, expected = pd.read_csv(fires, dtype=str), np.zeros((130, 120))
    cell = {
        axis: [int((Decimal(text) + 200) * 10) - 2000 for text in table[axis]] for axis in ("longitude", "latitude")
    }
    for _, column, row in set(zip(table["year"], cell["longitude"], cell["latitude"], strict=True)):
        expected[609 - row, column + 1210] += 1
    np.testing.assert_array_equal(features_in(tmp_path)["years_any"], expected)
