"""The vector and raster stages, against GeoPandas, SQLite, exactextract and brute force, on synthetic inputs."""

import sqlite3
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod
from support import ORIGIN, UTM, awkward_shapes

from perilmap.geo import InputError
from perilmap.geo.grids import located, write_geotiff
from perilmap.pipeline import transform

pytestmark = [pytest.mark.usefixtures("no_pictures", "cli"), pytest.mark.filterwarnings("ignore::UserWarning")]


def polygons(count=25):
    shapes = awkward_shapes(np.random.default_rng(1), 2 * count, 900)
    shapes = shapely.transform(shapes[shapely.area(shapes) > 0][:count], lambda xy: xy + ORIGIN)
    return gpd.GeoDataFrame({"id": range(count), "value": np.arange(count) * 10.0}, geometry=shapes, crs=UTM)


def risks(count=3000):
    rng = np.random.default_rng(2)
    points = gpd.points_from_xy(*(ORIGIN + rng.uniform(-1300, 1300, (count, 2))).T, crs=UTM).to_crs(4326)
    return gpd.GeoDataFrame({"policy_id": range(count), "sum_insured": rng.integers(1, 999, count)}, geometry=points)


def raster(size=120, cell=20.0):
    rng, along = np.random.default_rng(3), (np.arange(size) - size / 2 + 0.5) * cell
    values = np.where(rng.random((size, size)) < 0.1, np.nan, rng.uniform(1e6, 1e6 + 9, (size, size)))
    return located(values, ORIGIN[0] + along, ORIGIN[1] - along, UTM, "people")


@pytest.mark.parametrize(
    "where",
    [
        "a > 3 and not kind = 'shop' or b <= -0.5",
        "not (a between 2 and 6 or b > 0)",
        "kind not in ('shop', 'it''s') and a is not null",
        "kind like 's%' or kind is null or a <> 4 and b < a",
        "\"day of cover\" >= '2020-03-01' and a in (1, 2, 3e0)",
    ],
)
def test_a_condition_selects_what_sql_does(where):
    rng = np.random.default_rng(4)
    table = pd.DataFrame({"id": range(200), "lon": 5.1, "lat": 52.1, "a": rng.choice([*range(9), np.nan], 200)})
    table = table.assign(b=rng.normal(size=200), kind=rng.choice(["shop", "home", "it's", None], 200))
    table["day of cover"] = pd.date_range("2020", periods=200).astype(str)
    table.to_csv("t.csv", index=False, sep=";", decimal=",")
    table.to_sql("t", database := sqlite3.connect(":memory:"))
    wanted = pd.read_sql(f"SELECT id FROM t WHERE {where}", database)["id"].astype(str).tolist()
    assert 0 < len(wanted) < 200
    assert transform("vector select", "t.csv", where=where).layers["selected"]["id"].tolist() == wanted


@pytest.mark.parametrize(
    ("where", "phrase"),
    [
        ("open('made', 'w') = 1", "in place of"),
        ("tiv > 1; DROP TABLE t", "in place of"),
        ("tiv > 1,000", "in place of"),
        ("tvi > 1", "no column 'tvi'"),
        ("tiv > 1", "'tbc', which is no number"),
        ("(" * 99 + "tiv = 1" + ")" * 99, "nested"),
    ],
)
def test_a_bad_condition_is_refused(stage, where, phrase):
    stage("vector select t.csv --where", where, t_csv="lon,lat,tiv\n5,52,7\n5,52,tbc\n").refused(phrase)
    assert not Path("made").exists()


def test_selecting_by_place_and_selecting_nothing(stage):
    inside = risks().to_crs(UTM).intersects(polygons().union_all())
    assert transform("vector select", risks(), within=polygons()).summary["rows"] == inside.sum()
    fiji = pd.DataFrame({"lon": [179.5, -179.5, 178.1], "lat": -16.5})
    astride = gpd.GeoSeries([shapely.Polygon([(179, -17), (-179, -17), (-179, -16), (179, -16)])], crs=4326)
    for place in ({"bounds": [179, -17, -179, -16]}, {"within": astride}):
        assert transform("vector select", fiji, **place).layers["selected"]["source_row"].tolist() == [1, 2]
    summary = stage("vector select t.csv --where tiv>9", t_csv="lon,lat,tiv\n5,52,7\n").summary
    assert (summary["rows"], len(summary["warnings"])) == (0, 1)


def test_a_join_agrees_with_sjoin_and_with_geodesics(monkeypatch):
    monkeypatch.setattr("perilmap.geo.vectors.matching._CANDIDATES_IN_TASK", 100)
    result = transform("vector join", risks(), polygons=polygons(), nearest_m=60)
    ours, pairs = result.layers["joined"], risks().to_crs(UTM).sjoin(polygons()).groupby(level=0)["id"]
    assert ours["polygon_id"][ours["join_distance_m"] == 0].to_dict() == pairs.min().to_dict()
    assert result.summary["in_several"] == (pairs.size() > 1).sum() > 0
    rim = polygons().boundary.segmentize(1).to_crs(4326).get_coordinates()
    for row in ours[ours["join_distance_m"] != 0][:120].itertuples():
        near = rim[np.hypot(rim.x - row.geometry.x, rim.y - row.geometry.y) < 0.0012]
        metres = Geod(ellps="WGS84").inv(near.x, near.y, *np.tile(row.geometry.coords[0], (len(near), 1)).T)[2]
        if row.join_match == "none":
            assert min(metres, default=99) > 60
        else:
            assert row.join_distance_m == pytest.approx(min(metres[near.index == row.polygon_id]), abs=0.5)
            assert row.join_distance_m < min(metres) + 0.01
    assert min(result.summary["by_nearest"], result.summary["unmatched"]) > 100


@pytest.mark.parametrize(
    ("cells", "options", "total", "currency"),
    [
        (["1.234", "2.000.000"], {}, 1234, None),
        (["1.234", "2.500"], {"decimal": ","}, 1234, None),
        (["€ 1.234,50", "€ 7"], {}, 1234.5, "EUR"),
        (["1.234", "tbc"], {"decimal": ","}, 1234, None),
    ],
)
def test_the_next_stage_reads_what_passes_through_with_no_options(cells, options, total, currency):
    x, y = polygons().representative_point()[0].coords[0]
    pd.DataFrame({"policy_id": ["007", "008"], "E": round(x), "N": round(y), "TIV": cells}).to_csv("t.csv", sep=";")
    step = transform("vector select", "t.csv", x="E", y="N", crs=UTM, where="policy_id = '007'", **options)
    step = transform("vector join", step.write("one"), polygons=polygons().assign(currency="USD"))
    step = transform("raster sample", step, rasters={"amount": raster()})
    for source in (step, step.write("two")):
        summary = transform("fire concentration", source).summary
        assert (summary["total_value"], summary["currency"], summary["policy_centred"]["id"]) == (
            total,
            currency,
            "007",
        )


def test_samples_are_the_cells_under_the_points():
    result, points = transform("raster sample", risks(), rasters=raster()), risks().to_crs(UTM).get_coordinates()
    on = (abs(points - ORIGIN) < 1200).all(axis=1)
    right = raster().sel(x=points.x.to_xarray(), y=points.y.to_xarray(), method="nearest").to_series().where(on)
    np.testing.assert_array_equal(result.layers["sampled"]["people"], right)
    assert (result.summary["outside"], result.summary["nodata"]) == ((~on).sum(), right[on].isna().sum())


def test_zonal_statistics_agree_with_exactextract(monkeypatch):
    exact_extract = pytest.importorskip("exactextract").exact_extract
    monkeypatch.setattr("perilmap.geo.grids.grid.Grid._large_block", (50, 32))
    write_geotiff("r.tif", raster())
    right = exact_extract("r.tif", polygons(), ["count", "sum", "mean", "min", "max", "stdev"], output="pandas")
    names = ["count", "sum", "mean", "min", "max", "std"]
    for source, zones in (("r.tif", polygons()), (raster(), polygons().segmentize(5).to_crs(4326))):
        ours = transform("raster zonal", source, zones=zones, statistics=names).tables["zones"]
        some = right["count"] > 0
        np.testing.assert_allclose(ours[names][some], right[some], rtol=1e-5, atol=1e-5)
        assert ours["sum"][~some].isna().all()
    np.testing.assert_allclose(ours["coverage"], right["count"] * 400 / polygons().area, atol=1e-5)
    under = transform("raster sample", polygons(), rasters="r.tif").layers["sampled"]["r"]
    np.testing.assert_allclose(under[some], right["mean"][some], rtol=1e-11)


def test_zones_on_a_world_grid_from_0_to_360():
    lat = np.arange(89.5, -90, -1)
    world = located(np.tile(1.0 * (lat > 30)[:, None], 360), np.arange(0.5, 360), lat, "EPSG:4326")
    zones = gpd.GeoSeries([shapely.box(-10.5, 0, 10, 60)], crs=4326)
    row = transform("raster zonal", world, zones=zones, statistics="count,mean,area_mean").tables["zones"].iloc[0]
    north, whole = (
        Geod(ellps="WGS84").geometry_area_perimeter(shapely.box(0, y, 1, 60).segmentize(0.01))[0] for y in (30, 0)
    )
    assert row[["count", "mean", "area_mean"]].tolist() == pytest.approx([20.5 * 60, 0.5, north / whole])
    with pytest.raises(InputError, match="No zone"):
        transform("raster zonal", raster(), zones=gpd.GeoSeries([shapely.box(5, 40, 6, 41)], crs=4326))


def test_regridding_keeps_totals_and_means():
    def regridded(**options):
        return transform("raster regrid", raster(), **options).grids["regridded"]

    blocks = raster().coarsen(x=5, y=5)
    np.testing.assert_allclose(regridded(resolution="100m", method="sum"), blocks.sum(), rtol=1e-12)
    np.testing.assert_allclose(regridded(resolution=100), blocks.mean(), rtol=1e-12)
    np.testing.assert_array_equal(regridded(like=raster(240, 10), method="nearest")[::2, ::2], raster())
    in_degrees = regridded(resolution="1/600", method="sum")
    assert np.nansum(in_degrees) == pytest.approx(np.nansum(raster()), rel=1e-9)
    back = transform("raster regrid", in_degrees, like=raster(10, 400), method="sum").summary
    assert (back["cells"], back["sum"]) == (100, pytest.approx(np.nansum(raster()), rel=1e-9))
    slope = raster().copy(data=np.tile(raster().x, (120, 1)))
    fine = transform("raster regrid", slope, resolution="5m", method="bilinear").grids["regridded"][4:-4, 4:-4]
    np.testing.assert_allclose(fine, np.tile(fine.x, (len(fine), 1)), rtol=1e-12)
    for resolution, phrase in ((5, "5m or 5deg"), ("0.1m", "limit is 100,000,000"), ("0.5", "No new cell")):
        with pytest.raises(InputError, match=phrase):
            regridded(resolution=resolution)
