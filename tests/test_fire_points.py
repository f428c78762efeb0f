"""Points against brute force, and cases whose answer is known."""

import numpy as np
import pytest
from support import GEODS, ORIGIN, UTM, best_of_all_circles, distances, scatter

from perilmap.geo import InputError
from perilmap.geo.base.parallel import running
from perilmap.models.fire import concentration, free_centre, policy_centred_sums

PLACES = [(6.5, 53.2), (180, -16.8), (0, 0), (-70, -54.9), (15.6, 78.2), (40, 89.999), (0, -90), (-179.999, 89.99)]


def random_case(seed, count):
    rng = np.random.default_rng(seed)
    distance, radius = ("geodesic", "haversine", "planar")[seed % 3], rng.choice([200, 200, 3, 50, 1000, 10_000])
    spread = radius * rng.uniform(0.5, 6)
    if distance == "planar":
        x, y = (ORIGIN + rng.uniform(-spread, spread, (count, 2))).T
    else:
        x, y = scatter(rng, *PLACES[seed % len(PLACES)], count, spread, distance)
    repeated = np.where(rng.random(count) < 0.2, rng.integers(0, count, count), np.arange(count))
    values = rng.integers(0, rng.choice([2, 4, 10**7]), count).astype(float)
    options = {"radius_m": radius, "distance": distance, "crs": UTM if distance == "planar" else None}
    return x[repeated], y[repeated], values, options


@pytest.mark.parametrize("seed", range(48))
def test_sums_match_all_pairs(seed):
    x, y, values, options = random_case(seed, 300)
    near = distances((x, y), (x, y), options["distance"]) <= options["radius_m"]
    sums = policy_centred_sums((x, y), values, **options)
    assert np.array_equal(sums.value, near @ values)
    assert np.array_equal(sums.count, near.sum(axis=1))


@pytest.mark.parametrize("seed", range(120))
def test_each_listed_circle_is_the_best_of_what_is_left(seed):
    x, y, values, options = random_case(seed, 40)
    radius, distance, left = options["radius_m"], options["distance"], np.ones(40, bool)
    for circle in concentration((x, y), values, top=3, **options).circles:
        assert circle.value == circle.upper_bound == best_of_all_circles(x, y, values * left, radius, distance)
        reach = distances(([circle.x], [circle.y]), (x, y), distance)[0]
        assert set(circle.members) == set(np.flatnonzero((reach <= radius) & left))
        assert circle.recount_value == values[reach <= radius].sum()
        assert circle.distances_m == pytest.approx(reach[circle.members], abs=1e-4)
        left[circle.members] = False


@pytest.mark.parametrize("seed", range(60))
def test_points_on_a_coarse_grid_where_circles_touch_and_meet(seed):
    rng = np.random.default_rng(seed)
    x, y = (ORIGIN + rng.integers(0, 14, (30, 2)) * rng.choice([40, 80, 100, 200])).T
    values = rng.integers(1, 4, 30).astype(float)
    circle = free_centre((x, y), values, crs=UTM, distance="planar")
    assert circle.value == circle.upper_bound == best_of_all_circles(x, y, values, 200, "planar")


@pytest.mark.parametrize("distance", ["geodesic", "haversine"])
@pytest.mark.parametrize("radius", [200, 2000])
@pytest.mark.parametrize("place", PLACES[:5])
def test_exactly_the_radius_counts_and_a_millimetre_more_does_not(place, radius, distance):
    def ring(metres, bearings):
        return GEODS[distance].fwd(*np.tile(place, (len(bearings), 1)).T, bearings, np.full(len(bearings), metres))[:2]

    options = {"radius_m": radius, "distance": distance}
    for extra, around, opposite in ((0, 38, 2), (0.001, 1, 1)):
        lon, lat = ring(radius + extra, np.linspace(0, 360, 37, endpoint=False))
        assert policy_centred_sums((np.r_[place[0], lon], np.r_[place[1], lat]), 1, **options).count[0] == around
        circle = free_centre(ring(radius + extra, np.array([33.0, 213.0])), 1, **options)
        assert circle.value == circle.upper_bound == opposite
    assert free_centre(ring(radius, np.linspace(0, 360, 37, endpoint=False)), 1, **options).value == 37


def test_the_centre_is_as_far_inside_as_it_can_be():
    x, y = (ORIGIN + np.array([[0, 0], [300, 0], [150, 20]])).T
    circle = free_centre((x, y), 1, crs=UTM, distance="planar")
    assert (circle.x, circle.y, circle.clearance_m) == pytest.approx((ORIGIN[0] + 150, ORIGIN[1], 50), abs=1e-6)


def test_longitudes_from_0_to_360_and_feet():
    assert policy_centred_sums(([359.9995, 0.0005, 180.0005, 179.9995], [5] * 4), 1).count.tolist() == [2] * 4
    x, y = 1_000_000 + np.array([0, 656, 1313]), np.full(3, 200_000)  # 200 m is 656.17 US feet.
    assert policy_centred_sums((x, y), 1, crs=2263, distance="planar").count.tolist() == [2, 2, 1]


def test_stacks_of_policies_are_merged_even_when_interleaved():
    x, y = np.full(400_000, 6.5), np.tile([53.2, 53.20001], 200_000)
    result = concentration((x, y), 0.1)
    assert result.policy_centred.value == result.free_centre.value == result.free_centre.upper_bound == 40_000
    assert (result.sums.count == 400_000).all()


@pytest.mark.parametrize(("spacing", "most"), [(100, 14), (200, 5), (400, 2), (401, 1)])
def test_a_lattice_of_equal_values(spacing, most):
    x, y = (axis.ravel() * spacing for axis in np.meshgrid(np.arange(60.0), np.arange(60.0)))
    corner = (x <= 8 * spacing) & (y <= 8 * spacing)
    assert best_of_all_circles(x[corner], y[corner], np.ones(81), 200, "planar") == most
    circle = free_centre((x + ORIGIN[0], y + ORIGIN[1]), 1, crs=UTM, distance="planar")
    assert circle.value == circle.upper_bound == most


def test_workers_change_nothing_even_among_ties():
    rng = np.random.default_rng(1)
    points, results = scatter(rng, 6.5, 53.2, 150_000, 60_000), []
    for workers in (1, 4):
        with running(workers=workers):
            result = concentration(points, 1, top=8)
        results.append((result.sums.count.tolist(), [(c.value, c.lon, c.lat) for c in result.circles]))
    assert results[0] == results[1]


def test_a_large_search_agrees_with_searching_its_strips_apart():
    rng = np.random.default_rng(2)
    x, y = (ORIGIN + rng.uniform(0, 30_000, (100_000, 2))).T
    values, options = rng.integers(1, 100, len(x)), {"crs": UTM, "distance": "planar"}
    strips = [np.abs(x - ORIGIN[0] - middle) <= 1700 for middle in range(1500, 30_000, 3000)]
    apart = max(free_centre((x[strip], y[strip]), values[strip], **options).value for strip in strips)
    assert free_centre((x, y), values, **options).value == apart


def test_the_limit_list_ends_when_no_circle_exceeds_it():
    rng = np.random.default_rng(3)
    x, y = scatter(rng, 6.5, 53.2, 120, 1500)
    values = rng.integers(1, 100, 120).astype(float)
    result = concentration((x, y), values, limit=200)
    assert len(result.over_limit) > 3
    assert all(circle.value > 200 for circle in result.over_limit)
    values[np.concatenate([circle.members for circle in result.over_limit])] = 0
    assert best_of_all_circles(x, y, values, 200, "geodesic") == result.remaining_upper_bound <= 200
    assert concentration(([6.5], [53.2]), [200], limit=200).over_limit == ()


def test_the_list_stops_when_no_value_is_left():
    assert [c.value for c in concentration(([6.0, 7.0, 8.0], [53.0] * 3), [1, 0, 2], top=9).circles] == [2, 1]


def test_fractions_and_huge_sums_keep_their_precision():
    values = np.random.default_rng(4).lognormal(12, 2, 500)
    for scale in (1e-12, 1, 1e15):
        total = free_centre((np.full(500, 6.5), np.full(500, 53.2)), values * scale).value
        assert total == pytest.approx(values.sum() * scale, rel=1e-13)


@pytest.mark.parametrize(
    ("locations", "values", "options", "message"),
    [
        (([], []), [], {}, "no locations"),
        (([34.0], [-118.0]), [1], {}, "longitude first"),
        (([np.nan], [1.0]), [1], {}, "not on the Earth"),
        (([1.0], [1.0]), [-1], {}, "not negative"),
        (([1.0], [1.0]), [np.nan], {}, "finite"),
        (([1.0], [1.0]), [1, 2], {}, "for each of the 1 risks"),
        (([1.0], [1.0]), [1], {"radius_m": 0.2}, "in metres"),
        (([1.0], [1.0]), [1], {"margin_m": -1}, "margin"),
        (([1.0], [1.0]), [1], {"distance": "vincenty"}, "Choose geodesic"),
        (([1.0, 60.0], [1.0, 1.0]), 1, {"distance": "planar"}, "too far apart"),
    ],
)
def test_bad_arguments(locations, values, options, message):
    with pytest.raises(InputError, match=message):
        concentration(locations, values, **options)


def test_web_mercator_warns_of_its_scale():
    with pytest.warns(UserWarning, match="off true distances"):
        concentration(([730_000.0], [7_020_000.0]), 1, crs=3857, distance="planar")
