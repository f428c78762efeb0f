"""Footprints against GEOS."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from pyproj import CRS
from support import ORIGIN, UTM, awkward_shapes, best_of_all_buffers

from perilmap.geo import InputError
from perilmap.geo.discs.shapes import centroids
from perilmap.geo.discs.surface import SURFACES
from perilmap.geo.places import Places
from perilmap.geo.vectors.wkb import wkb_of
from perilmap.models.fire import concentration, free_centre


def in_utm(*shapes):
    return gpd.GeoSeries(shapes, crs=UTM).translate(*ORIGIN)


@pytest.mark.parametrize("seed", range(30))
def test_sums_members_and_maximum(seed):
    rng = np.random.default_rng(seed)
    shapes = in_utm(*awkward_shapes(rng, 18, 700)[rng.integers(0, 18, 22)])
    values, radius = rng.integers(1, 1000, 22).astype(float), rng.choice([200, 200, 30])
    result = concentration(shapes, values, radius_m=radius, distance="planar", top=2)
    shapes = shapes.to_numpy()

    near = shapely.distance(shapely.centroid(shapes)[:, None], shapes) <= radius
    assert np.array_equal(result.sums.value, near @ values)
    assert np.array_equal(result.sums.count, near.sum(axis=1))
    for circle in result.circles:
        low, high = best_of_all_buffers(shapes, values, radius)
        assert low <= circle.value == circle.upper_bound <= high
        reach = shapely.distance(shapely.Point(circle.x, circle.y), shapes)
        assert set(circle.members) == set(np.flatnonzero((reach <= radius) & (values > 0)))
        assert circle.distances_m == pytest.approx(reach[circle.members], abs=1e-6)
        values[circle.members] = 0


@pytest.mark.parametrize(("lon", "lat"), [(7.4, 43.7), (180, -16.8), (20, 85), (0, 51.5)])
@pytest.mark.parametrize("seed", range(4))
def test_on_the_ellipsoid_anywhere(seed, lon, lat):
    """Within 1 km of its centre an equidistant projection is true to 0.01 mm."""
    rng = np.random.default_rng(seed)
    shapes, values = awkward_shapes(rng, 15, 500), rng.integers(1, 1000, 15)
    degrees = gpd.GeoSeries(shapes, crs=f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84").to_crs(4326)
    if lon == 0:
        degrees = degrees.transform(lambda points: np.column_stack([points[:, 0] % 360, points[:, 1]]))
    result = concentration(degrees, values)
    low, high = best_of_all_buffers(shapes, values, 200)
    assert low <= result.free_centre.value == result.free_centre.upper_bound <= high
    near = shapely.distance(shapely.centroid(shapes)[:, None], shapes) <= 200
    assert np.array_equal(result.sums.value, near @ values)


@pytest.mark.parametrize(("gap", "value", "bound"), [(399.9999, 3, 3), (400, 3, 3), (400.0001, 2, 3), (400.002, 2, 2)])
def test_facing_walls(gap, value, bound):
    """The bound is open only while the second wall is within 1 mm of the circle."""
    circle = free_centre(in_utm(shapely.box(-9, 0, 0, 50), shapely.box(gap, 0, gap + 9, 50)), [1, 2], distance="planar")
    assert (circle.value, circle.upper_bound) == (value, bound)


def test_a_courtyard_is_not_inside_but_a_hall_is():
    hall, kiosk = shapely.box(-500, -500, 500, 500), shapely.box(-1, -1, 1, 1)
    assert free_centre(in_utm(hall, kiosk), 1).value == 2
    assert free_centre(in_utm(hall - shapely.box(-450, -450, 450, 450), kiosk), 1).value == 1


def test_a_lattice_of_equal_buildings():
    shapes = in_utm(*(shapely.box(x, y, x + 20, y + 20) for x in range(0, 4200, 140) for y in range(0, 4200, 140)))
    circle = free_centre(shapes, 1, distance="planar")
    low, high = best_of_all_buffers(shapes.cx[: ORIGIN[0] + 750, : ORIGIN[1] + 750].to_numpy(), np.ones(36), 200)
    assert low <= circle.value <= circle.upper_bound <= high


def test_a_column_name_and_a_bow_tie():
    frame = in_utm(shapely.Polygon([(0, 0), (20, 20), (20, 0), (0, 20)]), shapely.Point(415, 10)).to_frame("geometry")
    assert free_centre(frame.assign(tiv=[5, 7]), "tiv").value == 12


def test_a_region_is_no_building():
    with pytest.raises(InputError, match="the limit is 50 km"):
        free_centre(gpd.GeoSeries([shapely.box(5, 52, 6, 53)], crs=4326), 1)


def test_a_series_in_another_order_is_not_matched_by_position():
    frame = in_utm(shapely.Point(0, 0), shapely.Point(900, 0)).to_frame("geometry").assign(tiv=[1, 2])
    with pytest.raises(InputError, match="another index"):
        free_centre(frame[::-1], frame.tiv)


def test_the_quick_centroids_and_binary_of_plain_polygons_are_shapelys():
    rng = np.random.default_rng(0)
    clouds = rng.uniform(0, 30, (1200, 7, 2)) + rng.uniform(0, 1e5, (1200, 1, 2))
    plain = shapely.convex_hull(shapely.multipoints(clouds))
    holed = shapely.difference(plain[:50], shapely.buffer(shapely.point_on_surface(plain[:50]), 0.1))
    mixed = rng.permutation([*plain[:50], *holed, *shapely.linestrings(clouds[:50]), *shapely.points(clouds[:50, 0])])
    for shapes in (plain, shapely.reverse(plain), mixed, np.append(plain, holed), shapely.force_3d(plain, 2)):
        places = Places.of_geometries(shapes, CRS(32631))
        assert wkb_of(places).to_pylist() == shapely.to_wkb(shapes).tolist()
        expected = shapely.get_coordinates(shapely.centroid(shapes))
        assert centroids(SURFACES["planar"], shapes) == pytest.approx(expected, abs=1e-6, rel=0)
