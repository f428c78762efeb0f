"""Published and independently recomputed values, through the command line. See docs/validation.md."""

import geopandas as gpd
import pandas as pd
import pytest
from support import ROOT, best_of_all_circles

from perilmap.models.fire import free_centre, policy_centred_sums
from perilmap.pipeline import run_recipe

pytestmark = pytest.mark.usefixtures("no_pictures")


def figures(circle, *keys):
    return tuple(circle[key] for key in keys)


def test_valencia_haversine_with_both_margins(fire, data):
    summary = fire(data / "portfolios/valencia_cluster.csv", "--distance", "haversine", "--margin", 20).summary
    assert figures(summary["policy_centred"], "value", "count", "id") == (41_431_645, 29, "2266")
    assert figures(summary["margin"]["same_centre"], "value", "count") == (44_695_192, 33)
    assert figures(summary["margin"]["new_centre"], "value", "count", "id") == (45_090_147, 34, "667")
    # The sphere admits another set than the ellipsoid does; no source prints it.
    table = pd.read_csv(data / "portfolios/valencia_cluster.csv")
    best = best_of_all_circles(*table[["lon", "lat", "sum_insured"]].to_numpy().T, 200, "haversine")
    assert summary["free_centre"]["value"] == best == 43_573_742


@pytest.mark.parametrize("distance", ["geodesic", "planar"])
def test_valencia_on_the_ellipsoid(fire, data, distance):
    summary = fire(data / "portfolios/valencia_cluster.csv", "--distance", distance, "--margin", 20).summary
    assert summary["crs"] == ("EPSG:32630" if distance == "planar" else "EPSG:4326")
    assert figures(summary["policy_centred"], "value", "count", "id") == (41_925_568, 30, "2266")
    assert figures(summary["margin"]["new_centre"], "value", "count", "id") == (45_090_147, 34, "667")
    assert figures(summary["free_centre"], "value", "count", "upper_bound") == (43_514_997, 31, 43_514_997)


def test_valencia_sums_never_exceed_the_papers_over_all_its_risks(data):
    table = pd.read_csv(data / "portfolios/valencia_cluster.csv")
    sums = policy_centred_sums((table.lon, table.lat), table.sum_insured, radius_m=220, distance="haversine")
    assert (sums.count <= table.paper_count_220m).all()
    complete = sums.count == table.paper_count_220m
    assert complete.sum() >= 3
    # The paper prints each sum insured rounded to a euro.
    assert sums.value[complete] == pytest.approx(table.paper_sum_220m[complete], abs=3)


def test_the_example_recipe(data, tmp_path):
    steps = run_recipe(ROOT / "examples/fire.yml", tmp_path, variables={"data": data})
    for name, policy_centred, free in (("groningen", 64_172, 64_438), ("piwind", 169_323_750, 171_720_000)):
        assert steps[name]["policy_centred"]["value"] == policy_centred
        assert figures(steps[name]["free_centre"], "value", "upper_bound") == (free, free)
    assert figures(steps["monaco"]["free_centre"], "value", "upper_bound") == (455, 455)

    # A recount as in QGIS: select the risks that meet the drawn circle.
    assert steps.pop("groningen-cells")["inside_value"] == steps["groningen"]["total_value"]
    assert steps.pop("groningen-check")["findings"]["outside_country"]["rows"] == 0
    for name, summary in steps.items():
        circles, risks = (gpd.read_file(tmp_path / name / "layers.gpkg", layer=part) for part in ("circles", "risks"))
        assert risks.gross_value[risks.intersects(circles.geometry[0])].sum() == summary["free_centre"]["value"]


def test_monaco_centroids(data):
    centroids = gpd.read_file(data / "portfolios/monaco_buildings.geojson").to_crs(32632).centroid
    assert free_centre(centroids, 1).value == 432


def test_the_oed_example_has_no_values(fire, data):
    fire(data / "portfolios/oed_example/location.csv", "--skip-invalid").refused("500 rows", "BITIV blank", "Fill in")
