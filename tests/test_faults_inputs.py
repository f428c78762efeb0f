"""Inputs that are cut short, or change between runs, or during one."""

import os
import zipfile
from pathlib import Path

import geopandas as gpd
import pytest
import shapely
from rasters import FLOOD, write_depths, write_flood_inputs

from perilmap.geo.base.files import files_behind

pytestmark = pytest.mark.usefixtures("no_pictures")
VRT = """<VRTDataset rasterXSize="600" rasterYSize="600"><SRS>EPSG:4326</SRS>
<GeoTransform>6, 0.001, 0, 53.6, 0, -0.001</GeoTransform><VRTRasterBand dataType="Float32" band="1"><SimpleSource>
<SourceFilename {flags}>{source}</SourceFilename><SourceBand>1</SourceBand>
</SimpleSource></VRTRasterBand></VRTDataset>"""


def write_vrt(path, source, flags='relativeToVRT="1"'):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text(VRT.format(source=source, flags=flags))


def damage(finished):
    return round(finished.summary["expected_annual_damage"], 6)


@pytest.mark.parametrize("layout", [{}, {"tiled": True, "compress": "deflate"}], ids=["strips", "tiles"])
@pytest.mark.parametrize(("kept", "name"), [(0.002, "depth.tif"), (0.7, "depth.tif"), (0.7, "depth.vrt")])
def test_a_truncated_geotiff_is_refused_and_never_read_as_dry(stage, layout, kept, name):
    write_flood_inputs(**layout)
    write_vrt("depth.vrt", "depth.tif")
    os.truncate("depth.tif", int(Path("depth.tif").stat().st_size * kept))
    finished = stage(FLOOD.replace("depth.tif", name))
    finished.refused("cannot be read", "again")
    assert not finished.folder.exists()


def test_a_changed_dbf_is_not_served_from_the_cache(fire):
    gpd.GeoDataFrame({"value": [111]}, geometry=[shapely.Point(6, 53)], crs=4326).to_file("book.shp")
    assert fire(Path("book.shp")).summary["total_value"] == 111
    assert "unchanged" in fire(Path("book.shp")).err
    stat = Path("book.dbf").stat()
    Path("book.dbf").write_bytes(Path("book.dbf").read_bytes().replace(b"111", b"222"))
    os.utime("book.dbf", ns=(stat.st_atime_ns, stat.st_mtime_ns))  # Neither its size nor its time shows it.
    assert fire(Path("book.shp")).summary["total_value"] == 222


@pytest.mark.parametrize(
    ("source", "flags"),
    [
        ("../depth.tif", 'relativeToVRT="1"'),
        ("depth.tif", 'relativeToVRT="0" shared="1"'),
        ("inner.vrt", 'relativeToVRT="1"'),
        ("/vsizip/depth.zip/depth.tif", ""),
        ("GTIFF_DIR:1:depth.tif", ""),
    ],
)
def test_a_changed_source_of_a_vrt_is_not_served_from_the_cache(stage, source, flags):
    write_vrt("maps/inner.vrt", "../depth.tif")
    write_vrt("maps/outer.vrt", source, flags)
    line = FLOOD.replace("depth.tif", "maps/outer.vrt")
    for depth in (1, 2):
        write_flood_inputs(depth)
        with zipfile.ZipFile("depth.zip", "w") as archive:
            archive.write("depth.tif")
        assert damage(stage(line)) == 25 * depth
    assert "unchanged" in stage(line).err


def test_a_changed_or_new_file_beside_a_raster_is_not_served_from_the_cache(stage):
    write_flood_inputs()
    write_depths("depth.bil", 1, driver="EHdr")
    line = FLOOD.replace("depth.tif", "depth.bil")
    assert damage(stage(line)) == 25
    Path("depth.bil.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1"><Scale>2</Scale></PAMRasterBand></PAMDataset>'
    )
    assert damage(stage(line)) == 50
    Path("depth.hdr").write_text(Path("depth.hdr").read_text() + "NODATA 1\n")
    assert damage(stage(line)) == 0


def test_the_files_that_others_name(tmp_path):
    for name in ("a.nc", "model.json", "model.npz"):
        (tmp_path / name).write_text("x")
    assert files_behind(tmp_path / "model.json") == ([tmp_path / "model.json", tmp_path / "model.npz"], [])
    for source in ('NETCDF:"a.nc":depth', "NETCDF:a.nc:depth", "vrt://a.nc?bands=1", "/vsigzip/a.nc"):
        write_vrt(tmp_path / "a.vrt", source)
        assert files_behind(tmp_path / "a.vrt") == ([tmp_path / "a.vrt", tmp_path / "a.nc"], [])
    write_vrt(tmp_path / "a.vrt", "a.vrt")
    assert files_behind(tmp_path / "a.vrt") == ([tmp_path / "a.vrt"], [])


def test_a_source_that_is_no_file_is_never_taken_as_unchanged(stage):
    from rasterio.io import MemoryFile

    for depth in (1, 2):
        write_flood_inputs(depth)
        with MemoryFile(Path("depth.tif").read_bytes(), dirname="perilmap", filename="a.tif") as held:
            write_vrt("depth.vrt", held.name, "")
            finished = stage(FLOOD.replace("depth.tif", "depth.vrt"))
        assert (damage(finished), "runs every time" in finished.err) == (25 * depth, True)


def test_a_file_renamed_within_a_folder_is_a_change(fire, cli):
    """As a Zarr chunk is, whose name is its place in the grid."""
    fire("id,lon,lat,value\na,6,53,5\n")
    line = ["capital", "combine", "--fire-from", "out", "--out", "capital"]
    assert cli(*line).status == 0
    Path("out/summary.json").rename("out/summary.json.old")
    cli(*line).refused("There is no file")


def test_a_raster_saved_while_it_is_being_read_gives_no_result(stage, monkeypatch):
    def save_again(*_):
        write_depths("depth.tif", 2, compress="deflate")
        return b""

    write_flood_inputs()
    monkeypatch.setattr("perilmap.pipeline.review.pictures.png_of", save_again)
    finished = stage(FLOOD)
    finished.refused("changed while it was being read", "depth.tif")
    assert not finished.folder.exists()


def test_a_table_saved_once_it_has_been_read_costs_nothing_and_is_noticed_next_time(stage, monkeypatch):
    def save_again(*_):
        Path("houses.csv").write_text("id,lon,lat,value\na,6.5905,53.0105,2000\n")
        return b""

    write_flood_inputs()
    monkeypatch.setattr("perilmap.pipeline.review.pictures.png_of", save_again)
    assert [damage(stage(FLOOD)) for _ in range(2)] == [25, 50]
