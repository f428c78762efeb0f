"""Weights that fall with distance, the table of policy-centred circles, and Article 132(4)."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from support import BOOK, ORIGIN, UTM, awkward_shapes, distances, scatter

from perilmap.pipeline import transform

pytestmark = pytest.mark.usefixtures("no_pictures")


def weigh(metres, curve):
    return np.interp(metres, list(curve), list(curve.values())) * (metres <= 200)


@pytest.mark.parametrize("curve", [{0: 1, 200: 0}, {50: 1, 120: 0.5, 180: 0.4}])
@pytest.mark.parametrize("place", [(6.5, 53.2), (180, -40)])
def test_weighted_maxima_agree_with_all_pairs_and_many_centres(curve, place):
    rng = np.random.default_rng(1)
    points, values = scatter(rng, *place, 40, 500), rng.lognormal(10, 0.5, 40).round()
    book = gpd.GeoDataFrame({"sum_insured": values}, geometry=gpd.points_from_xy(*points), crs=4326)
    found = transform("fire concentration", book, distance_weights=curve).summary["weighted"]

    def around(centres):
        return weigh(distances(centres, points, "geodesic"), curve) @ values

    best = found["free_centre"]
    assert found["policy_centred"]["value"] == pytest.approx(around(points).max())
    assert best["value"] == pytest.approx(around(([best["lon"]], [best["lat"]]))[0])
    tried = np.hstack([scatter(rng, *place, 3000, 600), scatter(rng, best["lon"], best["lat"], 1000, 5)])
    assert around(tried).max() <= best["upper_bound"] <= best["value"] * 1.00011


def test_footprints_take_the_weight_of_their_nearest_point():
    rng, curve = np.random.default_rng(2), {0: 1, 200: 0.2}
    shapes = shapely.transform(awkward_shapes(rng, 15, 600), lambda xy: xy + ORIGIN)
    book = gpd.GeoDataFrame({"sum_insured": rng.integers(1, 99, 15)}, geometry=shapes, crs=UTM)
    summary = transform("fire concentration", book, distance_weights=curve, distance="planar").summary
    best = summary["weighted"]["free_centre"]
    centres = shapely.points([(best["x"], best["y"]), *(ORIGIN + rng.uniform(-900, 900, (4000, 2)))])
    sums = weigh(shapely.distance(centres[:, None], shapes), curve) @ book.sum_insured.to_numpy()
    assert best["value"] == pytest.approx(sums[0])
    assert sums.max() <= best["upper_bound"] <= best["value"] * 1.00011


def test_a_level_weight_gives_the_plain_maximum(fire):
    summary = fire(BOOK, "--distance-weights", "0=1,200=1").summary
    assert summary["weighted"]["free_centre"]["value"] == summary["free_centre"]["value"] == 170


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        ("0=0.5,100=0.4,200=1", "rises from 0.4 at 100 m to 1 at 200 m"),
        ("0=100,200=20", "0.6 for 60%"),
        ("0=1,300=0", "--radius"),
        ("linear", "metres=weight"),
        ("0=1,0=0.5", "two weights"),
        ("0=1", "two distances"),
    ],
)
def test_bad_weights_are_refused(fire, weights, words):
    fire(BOOK, "--distance-weights", weights).refused("--distance-weights", words)


@pytest.mark.parametrize(("radius", "ids"), [(200, [2266, 2940, 667]), (220, [667, 3111, 2266])])
def test_the_top_policy_circles_are_the_first_rows_of_tables_2_and_3(fire, data, radius, ids):
    paper = pd.read_csv(path := data / "portfolios/valencia_cluster.csv").set_index("id").loc[ids]
    assert fire(path, "--distance", "haversine", "--radius", radius, "--top-policies", 3).summary
    table = pd.read_csv("out/policy_circles.csv")
    assert table.risk_id.tolist()[:1] == ids[:1]
    assert table.value[0] == paper[f"paper_sum_{radius}m"].iloc[0]
    if radius == 200:  # At 220 m, the second circle holds risks that the paper does not print.
        assert table.risk_id.tolist() == ids
        assert table.value.tolist() == pytest.approx(paper.paper_sum_200m.tolist(), abs=3)
        assert table["count"].tolist() == paper.paper_count_200m.tolist()


def test_policy_circles_overlap_and_stop_at_the_size_of_the_book(fire):
    assert fire(BOOK, "--top-policies", 9).summary
    table = pd.read_csv("out/policy_circles.csv")
    assert table[["risk_id", "value", "in_largest"]].to_numpy().tolist() == [
        ["b", 170, True],
        ["d", 160, False],
        ["a", 120, True],
        ["c", 70, True],
    ]


def test_article_132_4_keeps_the_buildings_that_are_worst_net(fire, cli):
    book = "id,lon,lat,sum_insured\na,6.5,53.2,100\nb,6.5,53.201,70\nc,6.6,53.3,900\n"
    summary = fire(book, "--reinsurance", "excess_of_loss retention=80 limit=1000").summary
    assert summary["article_132_4"]["free_centre"] == {"value": 170, "net_value": 150, "risk_mitigating_effect": 20}
    step = transform("fire concentration", "book.csv", reinsurance="excess_of_loss retention=80 limit=1000")
    for basis, scr in {"net": 150, "gross": 900, "article-132-4": 170}.items():
        assert transform("capital combine", fire_from=step, basis=basis).summary["scr"] == scr
    line = "capital combine --fire-from out --basis article-132-4 --fire-figure article-90c --out c"
    cli(*line.split()).refused("Article 90c", "--basis gross")
