"""Depth to loss, against sums on paper, rasterio and exactextract."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from exactextract import exact_extract
from support import ROOT
from test_circles import star

from perilmap.geo import read_grid, read_table
from perilmap.models import flood
from perilmap.pipeline import run_recipe

pytestmark = pytest.mark.usefixtures("no_pictures")
X, Y, DRY = 500_000, 5_700_000, -9999
CURVES = "type,depth,fraction\nhome,0,0.2\nhome,2,0.6\nshop,-0.5,0\nshop,1.5,1\n"
HOMES = "id,x,y,value,type,floor_height\n" + "".join(
    f"{name},{X + east},{Y + 5},1000,{kind},{floor}\n"
    for name, east, kind, floor in [
        ("01", 5, "home", 0),
        ("02", 15, "Home", 0.3),
        ("03", 25, "shop", 0),
        ("04", 35, "home", 0),
        ("05", 45, "home", 0),
    ]
)
LOSSES = "flood losses b.csv --crs EPSG:32631 --curves c.csv --unit m"


def raster(path, rows, cell=10, crs=32631, **more):
    values = np.atleast_2d(np.array(rows, "float32"))
    shape = {"height": len(values), "width": values.shape[1], "count": 1, "dtype": "float32", "nodata": DRY, "crs": crs}
    with rasterio.open(
        path, "w", transform=rasterio.Affine(cell, 0, X, 0, -cell, Y + cell * len(values)), **shape | more
    ) as file:
        file.write(values, 1)
    return path


def test_depth_to_loss_on_paper(stage):
    raster("rare.tif", [3, 1.3, 0.5, 0.5]), raster("often.tif", [1, 0.3, DRY, 0])
    line = f"{LOSSES} --rasters rare.tif,often.tif --return-periods 100,10"
    summary = stage(line, b_csv=HOMES, c_csv=CURVES).summary
    found = pd.read_csv("out/buildings.csv")
    assert found.loss_rp10.tolist() == pytest.approx([400, 200, 0, 0, np.nan], nan_ok=True)
    assert found.loss_rp100.tolist() == pytest.approx([600, 400, 500, 300, np.nan], nan_ok=True)
    assert summary["expected_annual_damage"] == pytest.approx(0.09 * (600 + 1800) / 2 + 0.01 * 1800)
    assert summary["unpriced"] == {"buildings": 1, "value": 1000}
    assert all(phrase in " ".join(summary["warnings"]) for phrase in ("Not priced", "--nodata", "--zero-depth"))
    scenarios = flood.Scenarios(read_table("out/scenarios.csv"))
    assert (list(scenarios.locations), scenarios.annual_loss.sum()) == (["01", "02", "03", "04"], pytest.approx(126))
    other = stage(f"{line} --zero-depth wet --nodata unknown --no-damage-at 5 --zone type").summary
    assert other["expected_annual_damage"] == pytest.approx(0.1 * 800 / 2 + 0.09 * (800 + 1300) / 2 + 0.01 * 1300)


def test_levels_and_terrain_in_other_grids_units_and_crs(stage):
    raster("ground.tif", [[10] * 2 + [11] * 2 + [14] * 2 + [DRY] * 2] * 2, cell=5)
    raster("level.tif", [12 / 0.3048] * 2, cell=2000, crs=25831)
    summary = stage(
        f"{LOSSES} --rasters level.tif --probabilities 0.01 --terrain ground.tif --terrain-unit m".replace(
            "--unit m", "--unit ft"
        ),
        b_csv=HOMES,
        c_csv=CURVES,
    ).summary
    assert summary["expected_annual_damage"] == pytest.approx(0.01 * (600 + 340))
    assert {state: one["buildings"] for state, one in summary["floods"]["level"]["states"].items()} == {
        "wet": 2,
        "dry": 1,
        "no_terrain": 2,
    }


@pytest.mark.parametrize(
    ("rule", "loss"), [("mean", 0.2 + 0.2 * 4 / 3), ("max", 0.6), ("area", (2 * 0.4 + 0.6) / 4), ("point", 0.6)]
)
def test_each_rule_for_a_footprint(stage, rule, loss):
    raster("d.tif", [1, 1, 2, DRY])
    shapes = [shapely.box(X, Y + 1, X + 41, Y + 9), shapely.box(X + 35, Y, X + 50, Y + 5)]
    gpd.GeoDataFrame({"zone": ["a", "b"]}, geometry=shapes, crs=32631).to_file("b.gpkg")
    summary = stage(
        "flood losses b.gpkg --curves c.csv --type-map *=home --value-per-m2 10 --rasters d.tif --return-periods 1"
        f" --footprint {rule} --zones b.gpkg",
        c_csv=CURVES,
    ).summary
    assert summary["expected_annual_damage"] == pytest.approx(loss * 3280 / 0.9996**2, rel=5e-5)
    assert summary["unpriced"]["buildings"] == 1
    assert pd.read_csv("out/zones.csv").annual_damage.isna().tolist() == [False, True]


@pytest.mark.parametrize("layout", [{}, {"tiled": True, "blockxsize": 16, "blockysize": 16}])
def test_points_match_rasterio_and_footprints_match_exactextract(tmp_path, layout):
    rng, curves = np.random.default_rng(0), flood.DamageCurves.jrc("europe")
    path = raster(
        tmp_path / "d.tif",
        np.where(rng.random((700, 1100)) < 0.3, DRY, rng.uniform(0.1, 5, (700, 1100))),
        cell=2,
        **layout,
    )
    xy, grids = rng.uniform(0, [2200, 1400], (3000, 2)) + [X, Y], {"d": read_grid(path)}  # noqa: RUF005
    with rasterio.open(path) as file:
        expected = np.array(list(file.sample(xy)))[:, 0]
    points = flood.losses(gpd.GeoSeries.from_xy(*xy.T, crs=32631).to_crs(4326), 1, grids, curves)
    assert points.depth["d"].fillna(DRY).tolist() == expected.tolist()
    shapes = [
        star(rng, *at, size)
        for at, size in zip(xy[:150].clip([X + 5, Y + 5], [X + 2190, Y + 1395]), rng.uniform(0.5, 12, 150), strict=True)
    ]
    shapes = gpd.GeoDataFrame(
        geometry=[*shapes, shapely.box(X + 2, Y + 2, X + 8, Y + 6), shapely.box(X - 1, Y - 1, X + 9, Y + 9)], crs=32631
    )
    theirs = exact_extract(str(path), shapes, ["mean", "max"], output="pandas")
    for rule in ("mean", "max"):
        ours = flood.losses(shapes, 1, grids, curves, footprint=rule).depth["d"]
        assert ours.tolist() == pytest.approx(theirs[rule].tolist(), rel=1e-5, nan_ok=True)


@pytest.mark.parametrize(
    ("options", "files", "phrases"),
    [
        ("", {"c_csv": CURVES.replace("shop", "barn")}, ["'shop' has no curve"]),
        ("", {"c_csv": CURVES + "home,3,0.5\n"}, ["'home' falls", "row 6"]),
        ("", {"c_csv": "depth,home,shop\n0,0,0\n1,40,50\n"}, ["from 0 to 1"]),
        ("", {"b_csv": HOMES.replace("0.3", "")}, ["floor height", "row 3"]),
        ("", {"b_csv": HOMES.replace("5700005", "5800005")}, ["No building can be priced"]),
        ("--return-periods 100", {}, ["one number for each"]),
    ],
)
def test_what_losses_refuses(stage, options, files, phrases):
    raster("d.tif", [1] * 5)
    stage(
        f"{LOSSES} --rasters d.tif --return-periods 10 {options}", **{"b_csv": HOMES, "c_csv": CURVES} | files
    ).refused(*phrases)


def test_a_raster_with_no_crs(stage):
    raster("d.tif", [1] * 5, crs=None)
    line = f"{LOSSES} --rasters d.tif --return-periods 10"
    stage(line, b_csv=HOMES, c_csv=CURVES).refused("no CRS", "--raster-crs")
    assert stage(f"{line} --raster-crs EPSG:32631").summary["floods"]["rp10"]["wet_buildings"] == 5


def test_arrivals_are_geometric_and_keep_their_mean():
    table = flood.pool_scenarios(pd.DataFrame([[3.0, 8.0]]), [0.015, 0.005], arrivals=10)
    assert (table.probability.sum(), table.probability @ table.arrival) == pytest.approx((1, 50))
    years, first = np.arange(1, 6), table[table.arrival == table.arrival.min()]
    chances = 0.02 * 0.98 ** (years - 1)
    assert (first.probability.sum(), first.arrival.iloc[0]) == pytest.approx(
        (chances.sum(), np.average(years, weights=chances))
    )
    assert flood.pool_scenarios(pd.DataFrame([[3.0]]), [1.0])[["arrival", "probability"]].values.tolist() == [[1, 1]]


def test_the_shipped_curves_are_the_jrcs(data):
    theirs = pd.read_csv(data / "flood/curves/jrc_depth_damage.csv").filter(like="_Mean")
    ours = pd.read_csv(ROOT / "data/jrc_depth_damage.csv", skiprows=1)
    assert np.array_equal(ours.iloc[:, 2:], theirs, equal_nan=True)
    assert all(flood.DamageCurves.jrc(region).types for region in ours.columns[2:])


def test_philadelphias_falling_depths_are_counted(stage, data):
    paths = [data / f"flood/philadelphia/Depth_{chance}pct_clip.tif" for chance in ("10", "02", "01", "0_2")]
    with rasterio.open(paths[0]) as file:
        rows, columns = (axis[::400] for axis in np.nonzero(file.read_masks(1)))
        points = gpd.GeoSeries.from_xy(*file.xy(rows, columns), crs=file.crs)
    points.to_file("b.gpkg")
    feet = np.array(
        [[cell[0] for cell in rasterio.open(path).sample(shapely.get_coordinates(points))] for path in paths]
    ).clip(0)
    line = "flood losses b.gpkg --value-each 1 --jrc-region north-america --unit ft"
    line += " --return-periods 10,50,100,500 --rasters"
    summary = stage(line, ",".join(map(str, paths))).summary
    assert summary["falling_depths"] == (np.diff(feet, axis=0) * 0.3048 < -0.001).any(axis=0).sum() > 300
    assert "Depth falls" in " ".join(summary["warnings"])


def test_the_chilliwack_example(data, tmp_path):
    found = run_recipe(ROOT / "examples/chilliwack-flood.yml", tmp_path, variables={"data": data})
    assert {one["states"]["wet"]["buildings"] for one in found["homes"]["floods"].values()} <= {30, 31}
    assert found["pool"]["annual_loss"] == pytest.approx(found["losses"]["expected_annual_damage"])
    assert found["pool"]["insolvency_probability"] <= 0.1
    assert gpd.read_file(tmp_path / "pool/layers.gpkg", layer="premiums").premium.sum() == pytest.approx(
        found["pool"]["total_premium"]
    )


def test_terrain_with_no_unit_and_undeclared_nodata(stage):
    raster("water.tif", [13] * 5), raster("ground.tif", [12] * 5), raster("holes.tif", [1, DRY, 1, 1, 1], nodata=None)
    line = f"{LOSSES} --return-periods 100 --rasters"
    assert (
        "--terrain-unit"
        in stage(f"{line} water.tif --terrain ground.tif", b_csv=HOMES, c_csv=CURVES).summary["warnings"][0]
    )
    stage(f"{line} holes.tif").refused("-9,999 m deep", "nodata")


def test_awkward_zone_names_reach_the_pool(stage, cli):
    raster("d.tif", [1] * 5)
    homes = "x,y,value,type,z\n" + "".join(f"{X + 5},{Y + 5},10,home,{zone}\n" for zone in ("-A", "=x", "1", "1.0"))
    stage(f"{LOSSES} --return-periods 100 --rasters d.tif --zone z", b_csv=homes, c_csv=CURVES)
    assert cli("flood", "pool", "out/scenarios.csv", "--locations", "out/layers.gpkg", "--out", "pool").summary
    assert sorted(gpd.read_file("pool/layers.gpkg", layer="premiums").location) == ["-A", "1", "=x"]
