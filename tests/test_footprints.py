"""`portfolio losses` from ShakeMaps, rasters and polygons, with exact and with sampled damage."""

import gzip

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

from perilmap.geo import InputError
from perilmap.geo.grids import located
from perilmap.geo.places import WGS84
from perilmap.pipeline import transform

pytestmark = [pytest.mark.usefixtures("no_pictures"), pytest.mark.filterwarnings("ignore::UserWarning")]
RISKS = pd.DataFrame({"id": list("abcd"), "lon": [10.1, 10.9, 10.1, 14], "lat": [50.9, 50.9, 50.1, 50], "value": 1000})
MMI = pd.DataFrame({"MMI": [6, 8], "fraction": [0.1, 0.5]})
SHAKEMAP = """<?xml version="1.0"?>{}<shakemap_grid xmlns="urn:x"><event magnitude="6" event_description="Synthetic"/>
<grid_specification lon_min="10" lat_min="50" lon_max="11" lat_max="51" nlon="2" nlat="2"/>
<grid_field index="1" name="LON"/><grid_field index="2" name="LAT"/><grid_field index="3" name="PGA" units="pctg"/>
<grid_field index="4" name="MMI"/><grid_data>
10 51 40 8\n11 51 20 7\n10 50 5 5\n11 50 1 4
</grid_data></shakemap_grid>"""


def grid(values, **about):
    return located(np.array(values, float), np.array([10.0, 11]), np.array([51.0, 50]), WGS84, **about)


def losses(risks=RISKS, **options):
    return transform("portfolio losses", risks, **options)


@pytest.fixture
def shakemap(tmp_path):
    (tmp_path / "grid.xml").write_text(SHAKEMAP.format(""))
    return tmp_path / "grid.xml"


def test_loma_prieta_reaches_the_people_that_were_counted_independently(data):
    people = pd.read_csv(data / "wildfire/usa/population_block_groups_2000.csv.gz").dropna().query("STATEFP in (6, 32)")
    result = losses(people, value="POPULATION", footprints=data / "events/lomaprieta_1989_grid.xml.gz", curves=MMI)
    assert result.summary["total_value"] - result.summary["events"][0]["outside_value"] == 12_733_881
    bands = result.tables["bands"].set_index("at_least")["value"]
    assert bands.loc[6:].tolist() == [5_404_751, 903_608, 17_476]
    assert result.headlines[0] == ("Event", "Loma Prieta, California, magnitude 6.9, 1989-10-18")


def test_a_shakemap_is_read_at_the_nearest_node_in_the_curves_unit(shakemap):
    result = losses(footprints=shakemap, curves=MMI)
    assert result.tables["losses"]["ground_up"].tolist() == pytest.approx([500, 300, 0])
    assert (result.summary["events"][0]["outside_value"], result.summary["peril"]) == (1000, "QEQ")
    for column, top in (("PGA_g", 1), ("PGA (%g)", 100), ("PGA", 100)):
        curves = pd.DataFrame({column: [0, top], "fraction": [0, 1]})
        assert losses(footprints=shakemap, curves=curves).summary["events"][0]["net"] == pytest.approx(650)
    with pytest.raises(InputError, match="looks like g"):
        losses(footprints=shakemap, curves=pd.DataFrame({"PGA": [0, 1], "fraction": [0, 1]}))
    with pytest.raises(InputError, match="Make them agree"):
        losses(footprints=shakemap, curves=MMI, measure="PGA")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHAKEMAP.format('<!DOCTYPE a [<!ENTITY b "c">]>'), "entities"),
        (SHAKEMAP.format("")[:-30], "not sound XML"),
        (SHAKEMAP.format("").replace("11 50 1 4", ""), "2 x 2 rows"),
        (SHAKEMAP.format("").replace("10 51 40", "10 50 40"), "north-west"),
        (SHAKEMAP.format(" " * 5000), "the limit"),
        ("<a/>", "no ShakeMap"),
    ],
    ids=range(6),
)
def test_unsound_xml_is_refused(tmp_path, monkeypatch, text, message):
    monkeypatch.setattr("perilmap.pipeline.inputs.shakemap.LARGEST_XML_BYTES", 4000)
    (tmp_path / "grid.xml.gz").write_bytes(gzip.compress(text.encode()))
    with pytest.raises(InputError, match=message):
        losses(footprints=tmp_path / "grid.xml.gz", curves=MMI)


def test_rasters_count_what_they_do_not_reach():
    curves = pd.DataFrame({"depth_m": [0, 3.048], "fraction": [0, 1]})
    result = losses(footprints=grid([[5, np.nan], [1, 1]], units="ft"), curves=curves)
    event = result.summary["events"][0]
    assert (event["ground_up"], event["nodata_value"], event["outside_value"]) == (pytest.approx(600), 1000, 1000)
    assert len(result.summary["warnings"]) == 2
    assert losses(footprints=grid([[0.5, 0], [0.1, 1]])).summary["events"][0]["ground_up"] == 600
    for values, message in (([[1.5, 0], [0, 0]], "runs from 0 to 1"), ([[-9999, 0], [0, 0]], "its nodata")):
        with pytest.raises(InputError, match=message):
            losses(footprints=grid(values))


def test_the_highest_of_overlapping_polygons_counts_in_any_crs():
    boxes = [shapely.box(10, 50, 11, 51), shapely.box(10, 50.5, 10.5, 51)]
    zones = gpd.GeoDataFrame({"MMI": [6, 8]}, geometry=boxes, crs=4326).to_crs(3857)
    assert losses(footprints=zones, curves=MMI).tables["losses"]["ground_up"].tolist() == [500, 100, 100]
    assert losses(footprints=zones, footprint_ratio=0.8).summary["events"][0]["ground_up"] == 2400
    with pytest.raises(InputError, match="damage ratio outside 0 to 1"):
        losses(footprints=zones, measure="MMI")


def test_curves_go_by_type_and_coverage(shakemap):
    risks = RISKS.assign(type=["wood", "brick", "wood", "wood"], stock=100)
    curves = pd.DataFrame({"MMI": 6, "type": ["wood", "brick", ""], "coverage": ["building", "building", "contents"]})
    curves["fraction"] = [0.1, 0.2, 0.5]
    found = losses(risks, footprints=shakemap, curves=curves, contents="stock", value="value")
    assert found.tables["losses"]["ground_up"].tolist() == [150, 250, 0]
    with pytest.raises(InputError, match="no curve for the 'contents'"):
        losses(risks, footprints=shakemap, curves=curves[:2], contents="stock", value="value")


@pytest.mark.parametrize(("mean", "sd"), [(0.1, 0.15), (0.02, 0.08), (0.8, 0.3)])
def test_terms_apply_to_draws_and_not_to_the_mean(shakemap, mean, sd):
    """With a correlation of 1, two equal risks are one Beta, whose figures are known."""
    curves, size = pd.DataFrame({"MMI": [6], "fraction": mean, "sd": sd}), mean * (1 - mean) / sd**2 - 1
    beta = stats.beta(mean * size, (1 - mean) * size)
    options = {"footprints": shakemap, "curves": curves, "samples": 20_000}
    event = losses(RISKS.assign(deductible=200), **options, correlation=1).summary["events"][0]
    assert event["ground_up"] == pytest.approx(2000 * mean, rel=0.005)
    assert event["insured"] == pytest.approx(2000 * beta.sf(np.linspace(0.2, 1, 9999)).mean() * 0.8, rel=0.02)
    assert event["ground_up_high"] == pytest.approx(2000 * beta.ppf(0.95), rel=0.08)


def test_correlation_widens_the_range_and_the_seed_repeats_it(shakemap):
    risks, curves = pd.concat([RISKS[:1]] * 400, ignore_index=True).drop(columns="id"), MMI.assign(sd=0.2)

    def high(correlation):
        options = {"footprints": shakemap, "curves": curves, "samples": 500, "correlation": correlation}
        return losses(risks, **options).summary["events"][0]["net_high"]

    assert high(0) == pytest.approx(200_000 + 1.645 * 200 * 20, rel=0.005)
    assert high(0.3) == high(0.3) > 250_000
