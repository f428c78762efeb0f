"""`portfolio accumulate` and `portfolio check`, on synthetic books."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod

from perilmap.geo import InputError
from perilmap.pipeline import transform

pytestmark = [pytest.mark.usefixtures("no_pictures", "cli"), pytest.mark.filterwarnings("ignore::UserWarning")]


def book(count=400, lon=5.5, lat=52.0):
    rng = np.random.default_rng(1)
    place = {"lon": (lon + rng.uniform(-0.2, 0.2, count) + 180) % 360 - 180, "lat": lat + rng.uniform(-0.1, 0.1, count)}
    return pd.DataFrame(
        {"id": range(count), **place, "tiv": rng.integers(100, 999, count), "line": rng.choice(["a", "b"], count)}
    )


def located(table):
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table.lon, table.lat), crs=4326)


def test_zones_agree_with_sjoin_and_the_totals_reconcile():
    shapes = shapely.buffer(shapely.points([[5.4, 52], [5.48, 52], [5.53, 52], [7, 52]]), 0.07)
    zones = gpd.GeoDataFrame({"name": ["w", "e", "e", "far"], "cap": [1e4, 1e9, 1e9, 0]}, geometry=shapes, crs=4326)
    result = transform("portfolio accumulate", book(), zones=zones.to_crs(28992), by="line", limit="cap")
    pairs = located(book()).sjoin(zones).sort_values("index_right").drop_duplicates(["id", "name"])
    first, summary = pairs.drop_duplicates("id"), result.summary
    right = first.groupby("name")["tiv"].sum()
    assert result.tables["zones"].set_index("zone")["value"].to_dict() == {**right, "far": 0}
    assert (summary["largest"]["id"], summary["largest"]["value"]) == (right.idxmax(), right.max())
    assert (summary["breaches"], summary["over_limit"][0]["excess"]) == (1, right["w"] - 1e4)
    assert summary["outside_value"] == book().tiv.sum() - right.sum() == result.layers["outside"]["value"].sum()
    assert summary["overlaps"]["value"] == pairs.tiv.sum() - right.sum() > 0
    parts = result.tables["breakdown"].set_index(["zone", "line"])["value"]
    assert parts.drop("(outside)", level=0).to_dict() == first.groupby(["name", "line"])["tiv"].sum().to_dict()
    assert parts.sum() == summary["total_value"]


@pytest.mark.parametrize(("lon", "lat"), [(0, 0), (-73, -45), (180, 71)])
def test_cells_have_one_area_and_hold_their_risks(lon, lat):
    cells = transform("portfolio accumulate", risks := book(lon=lon, lat=lat), cell_km=4).layers["zones"]
    assert (
        located(risks).sjoin(cells).groupby("zone")["tiv"].sum().to_dict() == cells.set_index("zone")["value"].to_dict()
    )
    whole = cells.geometry[cells.bounds.abs().max(axis=1) < 179.99999].segmentize(0.001)
    np.testing.assert_allclose([Geod(ellps="WGS84").geometry_area_perimeter(one)[0] for one in whole], 16e6, rtol=1e-5)
    assert set(transform("portfolio accumulate", risks[:9], cell_km=4).layers["zones"]["zone"]) <= set(cells["zone"])


def test_classes_alone_and_a_zone_at_its_limit(stage):
    text = "lon,lat,tiv,postcode\n5,52,0.1,01\n5,52,0.2,01\n5,52,0.31,1\n5,52,0.1,\n"
    summary = stage("portfolio accumulate b.csv --by postcode --limit 0.3", b_csv=text).summary
    assert (summary["zones"], summary["breaches"], summary["largest"]["id"]) == (3, 1, "1")
    stage("portfolio accumulate b.csv --by postcode --limit 250.000").refused("plain digits")
    stage("portfolio accumulate b.csv").refused("--cell-km")


def test_zones_that_cannot_be_used():
    zones = gpd.GeoDataFrame({"cap (USD)": [5]}, geometry=[shapely.box(5, 51, 6, 53)], crs=4326)
    for options, phrase in (
        ({"zones": zones, "limit": "cap", "currency": "EUR"}, "one currency"),
        ({"zones": zones.translate(10)}, "lies in any zone"),
        ({"zones": zones.boundary}, "Give polygons"),
    ):
        with pytest.raises(InputError, match=phrase):
            transform("portfolio accumulate", book(), **options)


def test_each_planted_fault_is_found_and_nothing_else():
    risks = book().assign(country="NLD")
    planted = {"stacked": range(6), "coarse": [10, 11], "at_sea": [20], "outside_country": [30], "duplicates": [41, 43]}
    planted |= {"outliers": [50, 51], "zero_value": [60]}
    risks.loc[:5, ["lon", "lat"]] = 5.12345, 52.09876
    risks.loc[[10, 11], ["lon", "lat"]] = [[5.5, 52.05], [round(5 + 31 / 60, 6), round(52 + 1 / 60, 6)]]
    risks.loc[[20, 21, 30], ["lon", "lat"]] = [
        [3.7123, 52.6123],
        [4.2712, 52.1071],
        [2.3512, 48.8571],
    ]  # 21 is on the beach.
    risks.loc[41, "id"], risks.iloc[43, 1:] = 40, risks.iloc[42, 1:]
    risks.loc[[50, 51, 60], "tiv"] = 900_000, 1, 0
    result = transform("portfolio check", risks)
    for name, rows in planted.items():
        assert (result.layers[name]["source_row"] - 1).tolist() == list(rows), name
        assert result.summary["findings"][name] == {"rows": len(rows), "value": risks.tiv[list(rows)].sum()}
    assert transform("portfolio check", book(), country="Netherlands").summary["flagged"] == {"rows": 0, "value": 0}


def test_fire_says_when_its_peak_rests_on_stacked_geocodes():
    risks = book(30)
    assert not transform("fire concentration", risks).summary["warnings"]
    risks.loc[:4, ["lon", "lat"]] = 5.1, 52.3
    assert "stacked geocodes: 100% of it is in 5 risks" in transform("fire concentration", risks).summary["warnings"][0]
