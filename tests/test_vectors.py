"""Vector files in, GeoPackage out."""

import datetime
import json
import struct
import zipfile

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyogrio
import pytest
import shapely

from perilmap.geo import InputError, read_vector, write_geopackage


@pytest.fixture
def frame():
    points = gpd.points_from_xy([233_500.5, 233_600.5], [582_000.0, 582_100.0])
    return gpd.GeoDataFrame({"id": ["007", "Café"], "v": [1.5, 2.0]}, geometry=points, crs=28992)


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson", "a.fgb", "a.parquet", "arrow.parquet", "a.zip"])
def test_every_format_gives_the_same_features(frame, tmp_path, name):
    if name.endswith("parquet"):
        frame.to_parquet(tmp_path / name, geometry_encoding="geoarrow" if "arrow" in name else "WKB")
    elif name.endswith("zip"):
        frame.to_file(tmp_path / "a.shp", encoding="cp1252")
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            for part in set(tmp_path.glob("a.*")) - {tmp_path / name}:
                archive.write(part, f"folder/{part.name}")
    else:
        frame.to_file(tmp_path / name)
    found = read_vector(tmp_path / name).sort_values("v")
    assert found.crs == frame.crs
    assert found.to_dict("list") == frame.to_dict("list")


@pytest.mark.filterwarnings("ignore:.*Several features with id")
def test_geojson_loses_neither_features_nor_ids(tmp_path):
    feature = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [6, 53]}, "properties": {"n": "é"}}
    collection = {"type": "FeatureCollection", "features": [feature | {"id": 70}, feature | {"id": 70}]}
    (tmp_path / "a.geojson").write_text(json.dumps(collection, ensure_ascii=False), "utf-16")
    assert read_vector(tmp_path / "a.geojson")[["id", "n"]].to_numpy().tolist() == [[70, "é"]] * 2
    collection["features"][0]["type"] = "feature "
    (tmp_path / "a.geojson").write_text(json.dumps(collection))
    with pytest.raises(InputError, match="lists 2 features, but only 1"):
        read_vector(tmp_path / "a.geojson")


def test_wkt_in_a_csv(tmp_path):
    (tmp_path / "a.csv").write_text('WKT,v\n"POLYGON ((6 53, 6.1 53, 6 53.1, 6 53))",1\nPOINT (6 53),2\nnonsense,3\n')
    with pytest.warns(UserWarning, match="unreadable geometry: row 4"):
        assert read_vector(tmp_path / "a.csv", skip_invalid=True).geom_type.tolist() == ["Polygon", "Point"]


def test_a_missing_crs_is_never_guessed(frame, tmp_path):
    frame.to_file(tmp_path / "a.shp")
    (tmp_path / "a.prj").unlink()
    with pytest.raises(InputError, match=r"not degrees.*`crs`"):
        read_vector(tmp_path / "a.shp")
    assert read_vector(tmp_path / "a.shp", crs=28992).crs == frame.crs


def test_several_layers_are_never_guessed(frame, tmp_path):
    write_geopackage(tmp_path / "a.gpkg", {"one": frame, "two": frame[:1]}, styles={"one": "<qgis/>"})
    with pytest.raises(InputError, match=r"`layer` from: 'one', 'two'\."):
        read_vector(tmp_path / "a.gpkg")
    assert len(read_vector(tmp_path / "a.gpkg", layer="TWO")) == 1


def test_a_geopackages_key_may_be_the_id(frame, tmp_path):
    frame.assign(id=[70, 80]).to_file(tmp_path / "a.gpkg", FID="id")
    assert read_vector(tmp_path / "a.gpkg").id.tolist() == [70, 80]


@pytest.mark.parametrize("part", ["shp", "dbf", "fgb"])
def test_a_truncated_file_loses_no_rows_quietly(frame, tmp_path, part):
    path = tmp_path / ("a.fgb" if part == "fgb" else "a.shp")
    pd.concat([frame] * 50).to_file(path)
    cut = path.with_suffix(f".{part}")
    cut.write_bytes(cut.read_bytes()[:-400])
    with pytest.raises(InputError):
        read_vector(path)


def test_any_attribute_is_written(frame, tmp_path):
    frame = frame.assign(
        fid=[1.5, 1.5],
        V=["x", None],
        big=pd.array([2**60, None], "Int64"),
        day=[datetime.date(1627, 1, 1)] * 2,
        moment=pd.to_datetime(["2020-04-03 10:30"] * 2),
        tags=[["a"], []],
        kind=pd.Categorical(["p", "q"]),
        geometry=[shapely.box(0, 0, 1, 1), shapely.MultiPolygon([shapely.box(2, 2, 3, 3)])],
    )
    with pytest.warns(UserWarning, match="is called"):
        write_geopackage(tmp_path / "a.gpkg", {"it's": frame, "none": frame[:0]})
    meta, table = pyogrio.read_arrow(tmp_path / "a.gpkg", layer="it's")
    assert meta["geometry_type"] == "MultiPolygon"
    expected = {"fid_2": 1.5, "V_2": "x", "big": 2**60, "day": datetime.date(1627, 1, 1), "tags": "['a']", "kind": "p"}
    assert table.to_pylist()[0].items() >= expected.items()
    assert table["moment"][0].as_py().hour == 10


@pytest.mark.parametrize("name", ["New!/a.gpkg", "a;v2!.shp"])
def test_paths_that_look_like_urls(frame, tmp_path, name):
    frame.to_file(tmp_path / "a.shp")
    for part in list(tmp_path.glob("a.*")):
        part.rename(part.with_stem("a;v2!"))
    write_geopackage(tmp_path / "New!/a.gpkg", {"one": frame.set_index("id").assign(mixed=[1, "x"])})
    assert read_vector(tmp_path / name).id.tolist() == ["007", "Café"]


def test_shapefile_records_may_be_deleted_but_not_unmatched(frame, tmp_path):
    frame.to_file(tmp_path / "a.shp")
    content = bytearray((tmp_path / "a.dbf").read_bytes())
    content[int.from_bytes(content[8:10], "little")] = ord("*")
    (tmp_path / "a.dbf").write_bytes(content)
    assert read_vector(tmp_path / "a.shp").v.tolist() == [2]
    pd.concat([frame] * 2).to_file(tmp_path / "b.shp")
    (tmp_path / "b.dbf").replace(tmp_path / "a.dbf")
    with pytest.raises(InputError, match="another number"):
        read_vector(tmp_path / "a.shp")


def test_curves_are_straightened(tmp_path):
    arc = [(233_500, 582_000), (233_520, 582_000), (233_500, 582_000)]  # A whole circle of radius 10.
    circle = struct.pack("<BII", 1, 10, 1) + struct.pack("<BII6d", 1, 8, 3, *(value for xy in arc for value in xy))
    options = {"geometry_name": "g", "geometry_type": "Unknown", "crs": "EPSG:28992"}
    pyogrio.write_arrow(pa.table({"g": [circle], "v": [1]}), tmp_path / "a.gpkg", **options)
    assert read_vector(tmp_path / "a.gpkg").area.tolist() == pytest.approx([314.16], rel=0.002)


def test_parquet_with_half_precision_and_categories(tmp_path):
    pd.DataFrame(
        {"lon": [6.5], "lat": [53.2], "v": pd.Series([1.5], dtype="float16"), "k": pd.Categorical(["a"])}
    ).to_parquet(tmp_path / "a.parquet")
    write_geopackage(tmp_path / "a.gpkg", {"one": read_vector(tmp_path / "a.parquet")})
    assert read_vector(tmp_path / "a.gpkg")[["v", "k"]].to_numpy().tolist() == [[1.5, "a"]]
