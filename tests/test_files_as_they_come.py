"""Synthetic files in the shapes that catalogues, satellites, reanalyses and spreadsheets give them."""

import json
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest
import xarray as xr
import xlwt
from pyproj import Geod
from rasters import FLOOD, write_depths, write_flood_inputs
from scipy.sparse.csgraph import connected_components

from perilmap.geo import InputError, read_grid, read_table, read_vector
from perilmap.geo.base import Notes
from perilmap.models.wildfire import first_detections
from perilmap.pipeline import transform
from perilmap.pipeline.inputs import read_catalogue
from perilmap.pipeline.options import CatalogueOptions

pytestmark = [pytest.mark.usefixtures("no_pictures", "cli"), pytest.mark.filterwarnings("ignore::UserWarning")]
ROWS = [["id", "lon", "lat", "sum_insured"], ["a", 4.9, 52.37, 100], ["b", 4.901, 52.37, 250], ["c", 4.95, 52.37, 300]]
BOOK = pd.DataFrame(ROWS[1:], columns=ROWS[0])


def worst(source, **options):
    summary = transform("fire concentration", source, **options).summary
    return summary["free_centre"]["value"], summary["total_value"]


def quakes(count=40):
    rng = np.random.default_rng(1)
    time = pd.Timestamp("1960-01-01") + pd.to_timedelta(np.sort(rng.integers(0, 18e8, count)), "s")
    place = {"lon": rng.uniform(12, 14, count).round(4), "lat": rng.uniform(41, 43, count).round(4)}
    size = {"depth": rng.integers(2, 30, count) * 1.0, "mag": (4 + rng.exponential(0.4, count)).round(1)}
    return pd.DataFrame({"time": time, **place, **size})


def events(file, **options):
    if isinstance(file, pd.DataFrame):
        file.to_csv("quakes.csv", index=False)
        file = "quakes.csv"
    given = CatalogueOptions(input=file, **options)
    found = read_catalogue(given, given, Notes()).events
    return np.column_stack([found.geometry.x, found.geometry.y, found[["time", "magnitude", "depth"]]])


@pytest.mark.parametrize(
    ("column", "kept", "dropped"),
    [
        ("type", ["earthquake", "induced or triggered event", ""], ["quarry blast", "ice quake", "Nuclear Explosion"]),
        ("EventType", ["eq", "ke", "not reported"], ["qb", "km", "not_existing"]),
    ],
)
def test_only_earthquakes_are_fitted(column, kept, dropped):
    table = quakes().assign(**{column: dropped + kept + kept[:1] * 34})
    table.loc[0, "mag"] = np.nan  # What is left out cannot be a bad row.
    summary = transform("earthquake fit", table, min_magnitude=4).summary
    assert (summary["events"], summary["left_out"]["other_types"]) == (37, 3)
    assert len(events(table[1:], event_types="all")) == 39
    assert len(events(table, event_types=[kept[0], dropped[1]])) == 36


def test_a_blast_pays_nothing_unless_it_is_asked_for():
    cube = {"west": 12, "east": 14, "south": 41, "north": 43, "min_depth": 0, "max_depth": 50}
    cover = pd.DataFrame([cube | {"threshold": 4, "payout": 10}])
    seen = quakes(3).assign(type=["earthquake", "explosion", "earthquake"])
    for types, due in ((None, 20), ("all", 30)):
        assert (
            transform("parametric evaluate", seen, payment_table=cover, event_types=types).summary["total_payout"]
            == due
        )


def test_quakeml_gives_the_preferred_origin_and_magnitude():
    def origin(name, row, shift):
        values = {"time": f"{row.time.isoformat()}Z", "latitude": row.lat + shift, "longitude": row.lon}
        inner = "".join(
            f"<{key}><value>{one}</value></{key}>" for key, one in (values | {"depth": row.depth * 1000}).items()
        )
        size = f"<mag><value>{row.mag + shift}</value></mag>"
        return f'<origin publicID="o{name}">{inner}</origin><magnitude publicID="m{name}">{size}</magnitude>'

    preferred = "<preferredOriginID>o2</preferredOriginID><preferredMagnitudeID>m2</preferredMagnitudeID>"
    body = "".join(f"<event>{origin(1, row, 1)}{origin(2, row, 0)}{preferred}</event>" for row in quakes().itertuples())
    Path("q.xml").write_text(
        f'<quakeml xmlns="http://quakeml.org/xmlns/bed/1.2"><eventParameters>{body}</eventParameters></quakeml>'
    )
    np.testing.assert_allclose(events("q.xml"), events(quakes()), rtol=1e-12)
    for text, phrase in (('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"), ("<a/>", "no QuakeML event")):
        Path("q.xml").write_text(text)
        with pytest.raises(InputError, match=phrase):
            events("q.xml")


def test_depths_and_times_in_other_units():
    table, right = quakes(), events(quakes())
    seconds = (table.time - pd.Timestamp(0)).dt.total_seconds().astype(int)
    features = [
        {"type": "Feature", "properties": {"mag": row.mag, "time": time * 1000}}
        | {"geometry": {"type": "Point", "coordinates": [row.lon, row.lat, row.depth]}}
        for row, time in zip(table.itertuples(), seconds, strict=True)
    ]
    Path("feed.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    np.testing.assert_allclose(events("feed.geojson"), right, rtol=1e-12)
    for time in (seconds, seconds / 86400 + 25569, table.time.dt.strftime("%Y%m%d%H%M%S")):
        np.testing.assert_allclose(events(table.assign(time=time)), right, rtol=1e-12)
    metres = table.assign(depth=table.depth * 1000)
    np.testing.assert_allclose(events(metres, depth_unit="m"), right, rtol=1e-12)
    with pytest.raises(InputError, match="--depth-unit m"):
        events(metres, skip_invalid=True)
    with_units = pd.concat([pd.DataFrame([["UTC", "degrees_east", "deg N", "m", "Mw"]], columns=table.columns), metres])
    np.testing.assert_allclose(events(with_units, depth="depth"), right, rtol=1e-12)


def test_clocks_that_run_over():
    Path("t.csv").write_text("n,t\n1,1999-12-31 23:59:60\n2,1999-12-31 23:60:00\n3,1999-12-31T24:00:00Z\n")
    assert set(read_table("t.csv", dates="t")["t"]) == {pd.Timestamp("2000-01-01")}
    for cells, phrase in (("1999-12-31 25:00", "no date"), ("43831\n2,43832\n3,1755", "could be a year")):
        Path("t.csv").write_text(f"n,t\n1,{cells}\n")
        with pytest.raises(InputError, match=phrase):
            read_table("t.csv", dates="t")


@pytest.mark.parametrize(
    ("lon", "lat"),
    [
        ("0°30'36.0\"W", "51°22'12\"N"),
        ("W 0 30 36", "N 51 22 12"),
        ("-0:30:36", "51:22:12"),
        ("0º 30,6\u2032 w", "51º 22,2\u2032 n"),
        ("0d30m36sW", "51d22m12s"),
        ("0.51 West", "51.37°N"),
        ("0003036W", "512212N"),
    ],
)
def test_degrees_minutes_and_seconds(lon, lat):
    for columns in (
        {"lon": lon, "lat": lat},
        {"Lat/Long": f"{lat}; {lon}"},
        {"Position (lon, lat)": f"({lon}, {lat})"},
    ):
        pd.DataFrame([{"id": 1, **columns}]).to_csv("d.csv", index=False)
        np.testing.assert_allclose(read_vector("d.csv").get_coordinates(), [[-0.51, 51.37]], atol=1e-11)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("id,lon,lat\n1,52 22 N,4 54 E\n", "other coordinate"),
        ("id,lon,lat\n1,4 75 0 E,52 22 N\n", "unreadable coordinates"),
        ('id,coordinates\n1,"52.37, 4.9"\n', "which coordinate comes first"),
    ],
)
def test_coordinates_in_doubt_are_refused(text, phrase):
    Path("d.csv").write_text(text)
    with pytest.raises(InputError, match=phrase):
        read_vector("d.csv")


def test_workbooks_of_every_kind():
    new, old = openpyxl.Workbook(), xlwt.Workbook()
    for title, rows in {
        "Read me": [["Notes"], ["Version", 2]],
        "Sites": [ROWS[0], ["", "°", "°", "EUR"], *ROWS[1:]],
    }.items():
        page, sheet = new.create_sheet(title), old.add_sheet(title)
        for i, row in enumerate(rows):
            page.append(row)
            for j, cell in enumerate(row):
                sheet.write(i, j, cell)
    new.save("book.xlsx")
    old.save("book.xls")
    pyogrio.write_dataframe(BOOK, "book.ods")
    BOOK.to_csv("text.xls", sep="\t", index=False)
    assert {worst(name) for name in ("book.xlsx", "book.xls", "book.ods", "text.xls")} == {(350, 650)}
    assert transform("fire concentration", "book.xls", value="sum_insured").summary["currency"] == "EUR"
    new.copy_worksheet(new["Sites"])
    new.save("book.xlsx")
    with pytest.raises(InputError, match="several sheets"):
        worst("book.xlsx")


def test_an_error_in_a_workbook_is_no_zero():
    sheet = (book := xlwt.Workbook()).add_sheet("Sites")
    for i, row in enumerate(ROWS):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    sheet.write(0, 4, "stock")
    sheet.row(1).set_cell_error(4, "#DIV/0!")
    book.save("book.xls")
    with pytest.raises(InputError, match="no number in 'stock'"):
        worst("book.xls", value="sum_insured,stock")
    pyogrio.write_dataframe(BOOK.assign(stock=["x", "1", "2"]), "plain.ods")
    error = b'office:value-type="string" office:string-value="" calcext:value-type="error"><text:p>#DIV/0!'
    with zipfile.ZipFile("plain.ods") as plain, zipfile.ZipFile("book.ods", "w") as file:
        for part in plain.namelist():
            file.writestr(part, re.sub(rb'office:value-type="string">\s*<text:p>x', error, plain.read(part)))
    with pytest.raises(InputError, match="#DIV/0!"):
        worst("book.ods", value="sum_insured,stock")


def test_google_earth_folders_are_one_book():
    marks = [
        f'<Folder><name>{name}</name><Placemark id="p{name}"><ExtendedData><Data name="policy_id"><value>{name}</value>'
        f'</Data><Data name="TIV"><value>{value}</value></Data></ExtendedData>'
        f"<Point><coordinates>{lon},{lat},0</coordinates></Point></Placemark></Folder>"
        for name, lon, lat, value in ROWS[1:]
    ]
    with zipfile.ZipFile("book.kmz", "w") as file:
        file.writestr(
            "doc.kml", f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{"".join(marks)}</Document></kml>'
        )
    assert (worst("book.kmz"), worst("book.kmz", layer="b")) == ((350, 650), (250, 250))


def test_a_kmz_keeps_the_fields_of_its_schema():
    marks = "".join(
        f'<Placemark><ExtendedData><SchemaData schemaUrl="#s"><SimpleData name="sum_insured">{row.sum_insured}'
        f"</SimpleData></SchemaData></ExtendedData><Point><coordinates>{row.lon},{row.lat}</coordinates></Point></Placemark>"
        for row in BOOK.itertuples()
    )
    schema = '<Schema name="s" id="s"><SimpleField name="sum_insured" type="float"/></Schema>'
    Path("doc.kml").write_text(
        f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{schema}<Folder><name>s</name>{marks}</Folder></Document></kml>'
    )
    with zipfile.ZipFile("book.kmz", "w") as file:
        file.write("doc.kml")
    assert worst("book.kmz") == worst("doc.kml") == (350, 650)


def test_a_folder_of_parquet_parts():
    Path("parts").mkdir()
    Path("parts/_SUCCESS").touch()
    BOOK[:1].to_parquet("parts/part.0.parquet")
    BOOK[1:].assign(sum_insured=[250.5, 300]).to_parquet("parts/part.1.parquet", index=False)
    assert worst("parts") == (350.5, 650.5)
    BOOK.assign(currency="USD").to_parquet("parts/part.2.parquet")
    with pytest.raises(InputError, match="other columns"):
        worst("parts")


def test_nodata_that_a_raster_does_not_declare(stage):
    write_flood_inputs(9999)
    Path("houses.csv").write_text("id,lon,lat,value\na,6.5905,53.0105,1000\nb,6.0005,53.5995,1000\n")
    for mark, options in ((9999, ["--raster-nodata", "9999"]), (np.finfo("f4").min, [])):
        write_depths("depth.tif", np.where(np.arange(600) < 300, mark, 1))
        assert stage(FLOOD, *options).summary["expected_annual_damage"] == pytest.approx(25)
    assert np.isnan(read_grid("depth.tif").values[0, 0])
    write_depths("depth.tif", 9999)
    stage(FLOOD).refused("--raster-nodata")


def climate():
    axes = {
        "time": pd.date_range("2016", periods=36, freq="MS"),
        "latitude": [41.0, 40, 39],
        "longitude": [-9.0, -8, -7],
    }
    kelvin = np.random.default_rng(2).uniform(275, 300, (36, 3, 3))
    return xr.DataArray(kelvin, axes, name="t2m", attrs={"units": "K"})


def features(fires=None, **options):
    return transform("wildfire features", fires, bounds=[-9, 39, -7, 41], resolution=1, **options)


def test_one_series_from_era5_in_any_of_its_layouts():
    whole = climate()
    final = whole.time < np.datetime64("2018-10")
    xr.concat([whole.where(final), whole.where(~final)], pd.Index([1, 5], name="expver")).to_netcdf("split.nc")
    for year in "678":
        whole.sel(time=f"201{year}").rename(time="time" if year == "6" else "valid_time").to_netcdf(f"y{year}.nc")
    right = features(temperature=whole).model["temperature_in_season"]
    for given in ("split.nc", "y*.nc", ["y8.nc", "y6.nc", "y7.nc"]):
        np.testing.assert_allclose(features(temperature=given).model["temperature_in_season"], right, rtol=1e-6)
    whole.assign_attrs(units="degC").to_netcdf("other.nc")
    for given, phrase in (
        (["y6.nc", "split.nc"], "each time once"),
        (["y6.nc", "other.nc"], "degC"),
        ("z*.nc", "no file"),
    ):
        with pytest.raises(InputError, match=phrase):
            features(temperature=given)


def test_detections_are_joined_into_fires_that_start_at_their_first():
    rows = [(-7.99, "2017-01-01", 5, 0), (-8.005, "2016-12-31", 2350, 0), (-7.975, "2017-01-02", 1340, 0)]
    rows += [(-8.005, "2018-07-01", 1340, 0), (-8.5, "2017-03-02", 2215, 2)]
    table = pd.DataFrame(rows, columns=["longitude", "acq_date", "acq_time", "type"]).assign(latitude=40.5, frp=9)
    result = features(table, temperature=climate())
    assert (result.summary["fires"], result.summary["since"]) == (2, 2016)
    assert result.summary["detections"] == {"rows": 5, "not_vegetation": 1, "joined": 2}
    assert result.model["years_any"].to_numpy().tolist() == [[2, 0], [0, 0]]
    assert features(table, temperature=climate(), detections=False).summary["fires"] == 5


def test_joining_detections_agrees_with_all_pairs(monkeypatch):
    monkeypatch.setattr("perilmap.models.wildfire.detections._BLOCK", 37)
    rng = np.random.default_rng(3)
    lon, lat, days, reach = rng.uniform([179.8, 60, 0, 1], [180.2, 60.2, 60, 3], (400, 4)).T
    i, j = np.indices((400, 400))
    km = Geod(a=6371e3, b=6371e3).inv(lon[i], lat[i], lon[j], lat[j])[2] / 1000
    count, fire = connected_components((km <= np.maximum(reach[i], reach[j])) & (abs(days[i] - days[j]) <= 4))
    assert 20 < count < 300
    first = pd.Series(days).groupby(fire).transform("idxmin")
    assert first_detections(lon, lat, days, reach, 4).tolist() == first.tolist()
