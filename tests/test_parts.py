"""A folder of Parquet parts, worked a part at a time, gives what the same rows give in memory; and large layers."""

import errno
import json
import os
import sqlite3
import subprocess
from contextlib import closing
from functools import partial
from pathlib import Path
from unittest import mock

import geopandas as gpd
import numpy as np
import pandas as pd
import processes
import pyogrio
import pytest
import rasterio
import shapely
from rasterio.transform import from_bounds

from perilmap.geo import InputError, OutputError, write_geopackage
from perilmap.pipeline import run_stage
from perilmap.pipeline.stages.fire import concentration_in_parts

pytestmark = pytest.mark.usefixtures("no_pictures")
FLOOD = {"return_periods": [20, 100], "unit": "m", "jrc_region": "europe"}


def book(count=3000, seed=0, middle=(6.0, 53.0)):
    rng = np.random.default_rng(seed)
    towns = rng.uniform(-0.02, 0.02, (12, 2))[rng.integers(0, 12, count)] + rng.normal(0, 0.002, (count, 2))
    return pd.DataFrame(
        {
            "id": np.arange(count),
            "lon": (towns[:, 0] + middle[0] + 180) % 360 - 180,
            "lat": towns[:, 1] + middle[1],
            "value": rng.lognormal(10, 1, count).round(2),
            "use": rng.choice(["residential", "commercial", "industrial"], count),
            "region": np.where(towns[:, 0] > 0, "east", "west"),
        }
    )


def in_parts(frame, folder, count=4):
    folder.mkdir()
    for number, rows in enumerate(np.array_split(np.arange(len(frame)), count)):
        frame.iloc[rows].to_parquet(folder / f"part-{number}.parquet", index=False)
    frame.iloc[:0].to_parquet(folder / "part-empty.parquet", index=False)
    return folder


def assert_alike(ours, theirs):
    if isinstance(theirs, dict):
        assert list(ours) == list(theirs)
        for key in theirs.keys() - {"notes", "warnings"}:
            assert_alike(ours[key], theirs[key])
    elif isinstance(theirs, list):
        assert len(ours) == len(theirs)
        list(map(assert_alike, ours, theirs))
    else:
        assert ours == (pytest.approx(theirs, rel=1e-9, abs=1e-5) if isinstance(theirs, float) else theirs)


def both_ways(stage, folder, layer, **options):
    """Gives the summary of the parts, having checked it, the large layer and the other files against the whole's."""
    whole, parts = folder.with_name("whole"), folder.with_name("parts")
    expected = run_stage(stage, folder, whole, **options | {"scheduler": None})
    found = run_stage(stage, folder, parts, large_layers="parquet", **options)
    assert_alike(found, expected)
    assert len(list((parts / f"{layer}.parquet").iterdir())) > 1
    ours, theirs = gpd.read_parquet(parts / f"{layer}.parquet"), gpd.read_file(whole / "layers.gpkg", layer=layer)
    pd.testing.assert_frame_equal(ours.to_wkb(), theirs.to_wkb(), check_dtype=False)
    for file in whole.glob("*.csv"):
        if (parts / file.name).exists() or not (parts / f"{file.stem}.parquet").is_dir():
            pd.testing.assert_frame_equal(pd.read_csv(parts / file.name), pd.read_csv(file), atol=1e-3, rtol=1e-9)
    for file in whole.glob("*.tif"):
        with rasterio.open(file) as one, rasterio.open(parts / file.name) as other:
            np.testing.assert_array_equal(other.read(), one.read())
    return found


@pytest.fixture(autouse=True)
def narrow_bands(monkeypatch):
    monkeypatch.setattr(concentration_in_parts, "_RISKS_IN_BAND", 300)


@pytest.mark.parametrize(
    ("middle", "options"),
    [
        ((6, 53), {}),
        ((6, 53), {"top": 40, "margin": 30, "radius": 100, "top_policies": 25}),
        ((180, -17), {"limit": 2e6, "reinsurance": "excess_of_loss retention=3e4 limit=1e5", "crs": "EPSG:4326"}),
        ((20, 70), {"occupancy": "use", "radius": 30, "top": 3}),
    ],
)
def test_fire_in_bands_has_the_figures_and_the_proof_of_one_search(tmp_path, middle, options):
    folder = in_parts(book(seed=len(options), middle=middle), tmp_path / "book")
    best = both_ways("fire concentration", folder, "risks", **options)["free_centre"]
    assert best["upper_bound"] == best["value"] > 0


@pytest.mark.parametrize("distance", ["geodesic", "planar"])
def test_footprints_that_reach_across_bands_count(tmp_path, distance):
    rows = book(1200)
    points = gpd.GeoSeries.from_xy(rows.pop("lon"), rows.pop("lat"), crs=4326).to_crs(32632)
    sizes = np.random.default_rng(1).lognormal(2.5, 1, len(rows))
    shapes = gpd.GeoDataFrame(rows, geometry=points.buffer(sizes, 1))
    both_ways("fire concentration", in_parts(shapes, tmp_path / "book"), "risks", top=4, distance=distance)


def test_a_book_with_little_value_lists_what_there_is(tmp_path):
    rows = book(1500).assign(value=lambda rows: rows["value"] * (rows["id"] % 500 == 0))
    assert len(both_ways("fire concentration", in_parts(rows, tmp_path / "book"), "risks", top=9)["top"]) <= 3


def write_grid(path, values):
    placing = from_bounds(5.97, 52.97, 6.02, 53.03, *values.shape[::-1])
    with rasterio.open(path, "w", "GTiff", *values.shape[::-1], 1, "EPSG:4326", placing, "float64") as file:
        file.write(values, 1)
    return path


def depths(folder):
    ground = np.random.default_rng(3).normal(0, 1, (30, 30))
    return [write_grid(folder / f"{level}.tif", (level - ground).clip(0)) for level in (0, 1)]


@pytest.mark.parametrize("zoning", ["squares", "column", "polygons"])
def test_flood_losses_add_up_over_parts(tmp_path, zoning):
    gpd.GeoDataFrame({"name": ["a"]}, geometry=[shapely.box(5.9, 52.9, 6, 53)], crs=4326).to_file(tmp_path / "z.gpkg")
    options = {"column": {"zone": "use", "basin": "region"}, "polygons": {"zones": tmp_path / "z.gpkg"}}.get(zoning, {})
    folder = in_parts(book(), tmp_path / "book")
    found = both_ways("flood losses", folder, "buildings", rasters=depths(tmp_path), **FLOOD, **options)
    assert found["expected_annual_damage"] > 0 < found["unpriced"]["buildings"]


def test_premiums_and_their_quantiles_are_those_of_the_whole(tmp_path):
    chances = write_grid(tmp_path / "p.tif", np.random.default_rng(4).uniform(0, 0.01, (30, 30)))
    found = both_ways("wildfire price", in_parts(book(), tmp_path / "book"), "policies", probability=chances)
    assert pd.read_parquet(tmp_path / "parts/premiums.parquet")["premium"].sum() == pytest.approx(
        found["total_premium"]
    )


def test_a_filter_may_empty_a_part_and_fires_risks_are_priced_as_they_come(tmp_path):
    chances = write_grid(tmp_path / "p.tif", np.full((30, 30), 0.01))
    rows = book().sort_values("region")
    folder = in_parts(rows, tmp_path / "book")
    found = both_ways("wildfire price", folder, "policies", probability=chances, where=["region=east"])
    assert found["total_premium"] == pytest.approx(
        0.01 * (rows.value[rows.region == "east"].sum() - found["unpriced"]["value"])
    )
    run_stage("fire concentration", folder, tmp_path / "fire", large_layers="parquet")
    found = run_stage("wildfire price", tmp_path / "fire", tmp_path / "out", probability=chances)
    assert found["total_premium"] == pytest.approx(0.01 * (rows.value.sum() - found["unpriced"]["value"]))


def test_workers_of_a_cluster_read_and_write_their_own_parts(tmp_path):
    with processes.cluster(tmp_path / "cluster", workers=2) as cluster:
        for stage, layer, kind, options in (
            ("fire concentration", "risks", "write_part", {"top": 3}),
            ("flood losses", "buildings", "flood_part", {"rasters": depths(tmp_path), **FLOOD}),
        ):
            (tmp_path / layer).mkdir()
            both_ways(stage, in_parts(book(), tmp_path / layer / "book"), layer, scheduler=cluster.address, **options)
            (step,) = json.loads((tmp_path / layer / "parts/run.json").read_text())["steps"].values()
            assert step["cluster"][kind]["tasks"] == 4


@pytest.mark.parametrize("where", ["gpkg", "parquet"])
def test_bad_parts_and_rows_are_named(tmp_path, where):
    rows = book(2000).assign(id=lambda rows: "R" + (rows["id"] % 1998).astype(str))
    rows.loc[[*range(500), 1006], "value"] = -1
    folder = in_parts(rows, tmp_path / "book")

    def run(**options):
        return run_stage("fire concentration", folder, tmp_path / "out", large_layers=where, **options)

    with pytest.raises(InputError, match=r"row 1 of part-0\.parquet"):
        run()
    assert run(skip_invalid=True)["rejected"]["rows"] == 501
    last = pd.read_csv(tmp_path / "out/rejected.csv").iloc[-1]
    assert (last["source_file"], last["row_in_file"], last["id"]) == ("part-2.parquet", 7, "R1006")
    rows[:500].assign(value=5.0).to_parquet(folder / "part-0.parquet", index=False)
    assert "'R0' in row 1999" in " ".join((found := run(skip_invalid=True))["warnings"])
    assert found["duplicate_ids"] == 2
    rows[:9].assign(more=1).to_parquet(folder / "part-9.parquet", index=False)
    with pytest.raises(InputError, match=r"part-9\.parquet has other columns.*'more'"):
        run()
    (folder / "part-9.parquet").write_bytes((folder / "part-1.parquet").read_bytes()[:-50])
    with pytest.raises(InputError, match=r"part-9\.parquet cannot be read"):
        run()
    assert json.loads((tmp_path / "out/summary.json").read_text()) == found


@pytest.mark.parametrize(
    ("columns", "phrase"),
    [
        ({"currency": np.repeat(["EUR", "GBP"], 1000)}, "mixes currencies"),
        ({"LocNumber": np.arange(2000) % 1999, "LocPeril": "WW1"}, "is in several parts"),
    ],
)
def test_what_only_the_whole_shows_is_refused(tmp_path, columns, phrase):
    folder = in_parts(book(2000).drop(columns="id").assign(**columns), tmp_path / "book")
    with pytest.raises(InputError, match=phrase):
        run_stage("fire concentration", folder, tmp_path / "out", large_layers="parquet")


def test_a_total_of_several_parts_is_refused_by_its_word_and_warned_of_without(tmp_path):
    rows = book().astype({"id": str})
    for name, last in (("named", "Total"), ("plain", "x")):
        in_parts(pd.concat([rows, rows[:1].assign(id=last, value=rows.value.sum())]), tmp_path / name)
    with pytest.raises(InputError, match="row 3001, counted through the parts, is what looks like a total"):
        run_stage("fire concentration", tmp_path / "named", tmp_path / "out", large_layers="parquet")
    summary = run_stage("fire concentration", tmp_path / "plain", tmp_path / "out", large_layers="parquet")
    assert "plain: row 3001 is the sum of the others. If it is their total, remove it." in summary["warnings"]
    blocks = [rows[start : start + 130] for start in range(0, 3000, 130)]
    both = [one for block in blocks for one in (block, block[:1].assign(id="Subtotal", value=block.value.sum()))]
    summary = both_ways("fire concentration", in_parts(pd.concat(both), tmp_path / "sub"), "risks", skip_invalid=True)
    assert summary["risks"] == 3000


@pytest.mark.parametrize("nothing", [None, ""])
def test_a_part_with_no_currency_is_left_out_if_another_has_one(tmp_path, nothing):
    options = {"currency": "EUR", "skip_invalid": True}
    rows = book().assign(currency=pd.array([nothing] * 750 + ["EUR"] * 2250, "string"))
    assert both_ways("fire concentration", in_parts(rows, tmp_path / "b"), "risks", **options)["risks"] == 2250
    folder = in_parts(book().assign(currency=pd.array([nothing] * 3000, "string")), tmp_path / "none")
    assert run_stage("fire concentration", folder, tmp_path / "out", large_layers="parquet", **options)["risks"] == 3000


def test_parts_are_in_the_order_of_their_numbers_and_another_file_is_named(tmp_path):
    folder = in_parts(book().drop(columns="id"), tmp_path / "b", 12)
    run_stage("fire concentration", folder, tmp_path / "out")
    assert gpd.read_file(tmp_path / "out/layers.gpkg", layer="risks").gross_value.tolist() == book().value.tolist()
    (folder / "part-3.parquet").rename(folder / "part-3")
    with pytest.raises(InputError, match="holds Parquet parts, but also 'part-3'"):
        run_stage("fire concentration", folder, tmp_path / "out")


def test_a_large_layer_goes_where_it_is_told_and_the_next_stage_finds_it(tmp_path):
    book(50).to_csv(tmp_path / "book.csv", index=False)
    for where, files in (("parquet", {"risks.parquet", "risks.qml"}), ("none", set())):
        run_stage("fire concentration", tmp_path / "book.csv", tmp_path / where, large_layers=where)
        assert {path.name for path in (tmp_path / where).glob("risks.*")} == files
        assert "risks" not in pyogrio.list_layers(tmp_path / where / "layers.gpkg")
    assert run_stage("vector select", tmp_path / "parquet", tmp_path / "next", where="risk_count > 0")["rows"] == 50


@pytest.mark.parametrize("shaped", [False, True])
def test_a_layer_filled_in_bulk_is_the_one_that_gdal_writes(tmp_path, monkeypatch, shaped):
    rows = book(6000, middle=(0, 0)).assign(
        flag=lambda rows: rows["id"] % 2 == 0,
        day=pd.Timestamp("2020-02-29").date(),
        moment=pd.Timestamp("2020-02-29 12:30:05.25"),
        gap=lambda rows: rows["value"].where(rows["id"] % 3 > 0).astype("float32"),
        **{'a "name"': lambda rows: rows["use"].where(rows["id"] % 5 > 0)},
    )
    points = shapely.points(rows[["lon", "lat"]])
    frame = gpd.GeoDataFrame(rows, geometry=shapely.buffer(points, 1e-4, quad_segs=1) if shaped else points, crs=4326)
    write_geopackage(tmp_path / "gdal.gpkg", {"rows": frame})
    monkeypatch.setattr("perilmap.geo.vectors.geopackage._MANY", 10)
    monkeypatch.setattr("perilmap.geo.vectors.bulk._BLOCK", 2500)
    write_geopackage(bulk := tmp_path / "bulk.gpkg", {"rows": frame})
    for query in ("* FROM rows", "* FROM gpkg_ogr_contents", "name, sql FROM sqlite_master ORDER BY name"):
        found = []
        for path in (bulk, tmp_path / "gdal.gpkg"):
            with closing(sqlite3.connect(path)) as database:
                found.append(database.execute(f"SELECT {query}").fetchall())
                assert database.execute("SELECT rtreecheck('rtree_rows_geom')").fetchone() == ("ok",)
        assert found[0] == found[1]
    assert pyogrio.read_info(bulk, "rows")["total_bounds"] == pytest.approx(frame.total_bounds)
    pyogrio.write_dataframe(frame[:100], bulk, layer="rows", append=True)
    box = shapely.box(-0.01, -0.015, 0.012, 0.004)
    expected = frame["id"][frame.intersects(box)]
    assert sorted(gpd.read_file(bulk, layer="rows", mask=box)["id"]) == sorted([*expected, *expected[expected < 100]])


def test_gdals_validator_passes_a_large_layer_and_qgis_edits_it(tmp_path):
    book(25_000).to_csv(tmp_path / "book.csv", index=False)
    run_stage("fire concentration", tmp_path / "book.csv", tmp_path / "out")
    script = """
import sys
from osgeo_utils.samples.validate_gpkg import check
from qgis.core import QgsApplication, QgsGeometry, QgsRectangle, QgsVectorLayer, edit
check(sys.argv[1], extra_checks=True)
(app := QgsApplication([], False)).initQgis()
layer, far = QgsVectorLayer(sys.argv[1] + "|layername=risks"), QgsRectangle(9, 9, 11, 11)
with edit(layer):
    assert layer.changeGeometry(7, QgsGeometry.fromWkt("POINT (10 10)")) and layer.deleteFeatures(list(range(8, 900)))
print([one.id() for one in layer.getFeatures(far)], layer.featureCount())
"""
    command, path = ["/usr/bin/python3", "-I", "-c"], tmp_path / "out/layers.gpkg"
    if not Path(command[0]).exists() or subprocess.run([*command, "import qgis.core"], check=False).returncode:
        pytest.skip("QGIS is not installed.")
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    finished = subprocess.run([*command, script, path], capture_output=True, text=True, env=environment, check=False)
    assert finished.stdout.strip() == f"[7] {25_000 - 892}", finished.stderr
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("SELECT rtreecheck('rtree_risks_geom')").fetchone() == ("ok",)


def die_while_writing():
    def write(path, *_):
        path.write_bytes(b"half a file")
        os._exit(1)

    mock.patch("perilmap.geo.vectors.geoparquet.write_geoparquet", write).start()


def test_a_worker_that_dies_while_writing_changes_nothing(tmp_path):
    with processes.cluster(tmp_path / "cluster", workers=1) as cluster:
        (doomed,) = cluster.add_workers(1, die_while_writing)
        both_ways("fire concentration", in_parts(book(), tmp_path / "book", 8), "risks", scheduler=cluster.address)
        assert doomed.exitcode == 1


def test_a_full_disk_under_one_part_leaves_the_old_results(tmp_path, monkeypatch):
    def write(path, *_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def files():
        return {path: path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()}

    run = partial(
        run_stage, "fire concentration", in_parts(book(), tmp_path / "book"), tmp_path / "out", large_layers="parquet"
    )
    run()
    before = files()
    monkeypatch.setattr("perilmap.geo.vectors.geoparquet.write_geoparquet", write)
    with pytest.raises(OutputError, match="No space left"):
        run(radius=100)
    assert files() == before
