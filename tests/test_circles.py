"""True-distance circles, Voronoi cells and kernel integrals, against GEOS, pyproj and quadrature."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from pyproj import Geod

from perilmap.geo import InputError, circle_shares, voronoi_cells
from perilmap.geo.rings.quartic import Polygons, kernel_image, kernel_sums, pair_distances

GEOD = Geod(ellps="WGS84")


def star(rng, x, y, size):
    """A ragged polygon with a hole and an island."""
    angle = np.sort(rng.uniform(0, 2 * np.pi, 40))
    rim = np.column_stack([np.cos(angle), np.sin(angle)]) * rng.uniform(0.4, 1, (40, 1))
    shape = shapely.Polygon(rim).buffer(0) - shapely.box(-0.1, -0.1, 0.2, 0.1) | shapely.box(1.1, 0, 1.3, 0.4)
    return shapely.transform(shape, lambda points: points * size + [x, y])


def by_overlay(shapes, lon, lat, radius_m):
    crs = f"+proj=laea +lon_0={lon} +lat_0={lat} +datum=WGS84"
    flat = shapes.segmentize(shapes.iloc[0].length / 20_000).to_crs(crs).make_valid()
    ones = np.ones(36_000)
    rim = GEOD.fwd(lon * ones, lat * ones, np.arange(36_000) / 100, radius_m * ones)[:2]
    circle = shapely.Polygon(gpd.GeoSeries.from_xy(*rim, crs=4326).to_crs(crs).get_coordinates())
    return (flat.intersection(circle).area / flat.area).to_numpy()


def shares(shapes, *circle):
    found = circle_shares(shapes, *circle)
    return np.bincount(found["shape"], found.share, len(shapes))


@pytest.mark.parametrize(("lon", "lat"), [(-73.5, 45.5), (179.9, -17), (10, 0), (20, 78)])
@pytest.mark.parametrize(("radius_m", "size"), [(300, 0.01), (40_000, 0.5), (800_000, 0.01), (900_000, 2), (4e6, 0.1)])
def test_shares_match_an_overlay_with_a_fine_geodesic_circle(lon, lat, radius_m, size):
    rng = np.random.default_rng([int(radius_m), int(lat + 90)])
    x, y, _ = GEOD.fwd(np.full(4, lon), np.full(4, lat), rng.uniform(60, 300, 4), np.full(4, radius_m))
    shapes = gpd.GeoSeries([star(rng, *at, size) for at in zip(x, y, strict=True)], crs=4326)
    expected = by_overlay(shapes, lon, lat, radius_m)
    assert ((expected > 0) & (expected < 1)).any()
    assert shares(shapes, lon, lat, radius_m) == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("lat", [-90, -35, 0, 52, 89.9])
@pytest.mark.parametrize("radius_m", [1, 30_000, 1_400_000, 5_000_000])
def test_the_rim_is_true_to_a_millimetre(lat, radius_m):
    bearings, distances = np.tile(np.arange(0, 360, 7.0), 2), radius_m + np.repeat([-1e-3, 1e-3], 52)
    x, y, _ = GEOD.fwd(np.full(104, 25), np.full(104, lat), bearings, distances)
    assert shares(gpd.GeoSeries.from_xy(x, y, crs=4326), 25, lat, radius_m).tolist() == [1] * 52 + [0] * 52


@pytest.mark.parametrize(
    ("shape", "part"),
    [
        (shapely.box(9, -1, 11, 1), 1),
        (shapely.box(10, -1, 11, 1), 1 / 2),  # An edge through the centre and due south of it.
        (shapely.box(9, -1, 10, 0), 1 / 4),  # The ring starts beside the centre.
        (shapely.Polygon([(10, 0), (10, -1), (11, -1), (11, 0)]), 1 / 4),  # It starts on the centre.
        (shapely.box(8, -2, 12, 2) - shapely.box(9, -1, 11, 1), 0),
        (shapely.box(8, -2, 12, 2) - shapely.box(10, 0, 11, 1), 3 / 4),
    ],
)
@pytest.mark.parametrize("reverse", [False, True])
def test_edges_and_corners_on_the_centre(shape, part, reverse):
    found = circle_shares(gpd.GeoSeries([shape.reverse() if reverse else shape], crs=4326), 10, 0, 5000)
    assert found.area_m2.sum() == pytest.approx(part * np.pi * 5000**2, rel=1e-6)


def test_the_antimeridian_in_each_spelling_and_a_cap_over_the_pole():
    cut = shapely.box(170, 0, 180, 5) | shapely.box(-180, 0, -172, 5)
    jumping = shapely.Polygon([(170, 0), (-172, 0), (-172, 5), (170, 5)])
    found = shares(gpd.GeoSeries([shapely.box(170, 0, 188, 5), cut, jumping], crs=4326), -179, 1, 300_000)
    assert found[0] > 0.1
    assert found == pytest.approx(found[0], rel=1e-6)
    cap = circle_shares(gpd.GeoSeries([shapely.box(-180, -90, 180, -80)], crs=4326), 40, -89.5, 100_000)
    assert cap.area_m2.sum() == pytest.approx(np.pi * 1e10, rel=1e-4)


def test_projected_shapes_and_areas_on_the_ellipsoid():
    shapes = gpd.GeoSeries([star(np.random.default_rng(1), 1e6, 2e5, 3e5)], crs=2263)  # In feet.
    assert shares(shapes, -73.5, 40.9, 60_000) == pytest.approx(by_overlay(shapes, -73.5, 40.9, 60_000), abs=1e-5)
    area = abs(GEOD.geometry_area_perimeter(shapes.segmentize(500).to_crs(4326).orient_polygons()[0])[0])
    assert circle_shares(shapes, -73.5, 40.9, 1e6).area_m2[0] == pytest.approx(area, rel=1e-5)


def test_what_circles_refuse():
    square = gpd.GeoSeries([shapely.box(0, 0, 1, 1)], crs=4326)
    assert circle_shares(square, [], [], 5).empty
    with pytest.raises(InputError, match="5,000 km"):
        circle_shares(square, 0, 0, 6e6)
    with pytest.raises(InputError, match="latitude"):
        circle_shares(square, 0, 95, 5)
    with pytest.raises(InputError, match="number 1 has no area"):
        circle_shares(square.boundary, 0, 0, 5)
    with pytest.raises(InputError, match="11,000 km"):
        circle_shares(gpd.GeoSeries([shapely.box(0, -60, 150, 60)], crs=4326), 0, 0, 5)


@pytest.mark.parametrize("layout", ["random", "lattice", "line", "one"])
def test_voronoi_cells_keep_their_order_and_tile_the_window(layout):
    rng = np.random.default_rng(2)
    window = star(rng, 5e5, 5e6, 1e5).segmentize(500)
    xy = {
        "random": rng.uniform(-1, 1, (150, 2)),
        "lattice": rng.integers(-5, 5, (150, 2)) / 5,
        "line": np.outer(rng.uniform(-1, 1, 20), [1, 1]),
        "one": np.full((3, 2), 0.3),
    }[layout] * 1e5 + [5e5, 5e6]
    cells = voronoi_cells(gpd.GeoSeries.from_xy(*xy.T, crs=32631), gpd.GeoSeries([window], crs=32631))
    assert cells.iloc[np.unique(xy, axis=0, return_index=True)[1]].area.sum() == pytest.approx(window.area)
    probes = rng.uniform(-1.3e5, 1.3e5, (2000, 2)) + np.array([5e5, 5e6])
    probes = probes[shapely.contains_xy(window, probes)]
    nearest = np.linalg.norm(probes[:, None] - xy, axis=2).argmin(axis=1)
    assert shapely.intersects_xy(cells.to_numpy()[nearest], probes).all()


def quartic(offsets, bandwidth):
    return 3 / (np.pi * bandwidth**2) * np.clip(1 - (offsets**2).sum(axis=-1) / bandwidth**2, 0, None) ** 2


@pytest.mark.parametrize("bandwidth", [0.15, 0.6, 5])
def test_kernel_integrals_match_quadrature(bandwidth):
    rng = np.random.default_rng(3)
    shape, sites = star(rng, 0, 0, 1), rng.uniform(-1, 1, (12, 2))
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(shape))
    a, b, c, _ = shapely.get_coordinates(triangles).reshape(-1, 4, 2).transpose(1, 0, 2)[:, :, None, None]
    nodes, weights = np.polynomial.legendre.leggauss(60)
    s, t = (nodes[:, None, None] + 1) / 2, (nodes[None, :, None] + 1) / 2
    areas = shapely.area(triangles)[:, None, None] * np.outer(weights, weights) * s[..., 0] / 2
    expected = [(quartic(a + s * (b - a + t * (c - b)) - site, bandwidth) * areas).sum() for site in sites]
    polygons = Polygons(np.array([shape]))
    mass, rim = polygons.around(*sites.T, bandwidth)
    assert mass == pytest.approx(expected, abs=2e-5)
    rims = shapely.boundary(shapely.buffer(shapely.points(sites), bandwidth, quad_segs=500))
    assert rim == pytest.approx(shapely.length(shapely.intersection(rims, shape)) / shapely.length(rims), abs=1e-4)
    probes = rng.uniform(-1.3, 1.3, (3000, 2))
    assert (polygons.hold(*probes.T) == shapely.contains_xy(shape, probes)).all()


@pytest.mark.parametrize("bandwidth", [0.05, 2.5, 9])
def test_kernel_sums_and_images(bandwidth):
    rng = np.random.default_rng(4)
    sites, weights = np.sort(rng.uniform(10, 20, (30, 2)), axis=0), rng.random(30)
    each = quartic(sites[:, None] - sites, bandwidth) * weights
    assert kernel_sums(sites, weights, bandwidth, sites) == pytest.approx(each.sum(axis=1))
    np.fill_diagonal(each, 0)
    assert kernel_sums(sites, weights, bandwidth, sites, others_only=True) == pytest.approx(each.sum(axis=1))
    assert kernel_image(sites, weights, float(bandwidth), 30, 31).sum() == pytest.approx(weights.sum(), rel=1e-3)


def test_ripleys_k_of_uniform_points_is_the_area_of_the_disc():
    sites = np.random.default_rng(5).uniform([0, 0], [3, 1], (1500, 2))
    distances, rises = pair_distances(sites, np.ones(1500), Polygons(np.array([shapely.box(0, 0, 3, 1)])), 0.01, 0.64)
    assert rises.sum() == pytest.approx(np.pi * 0.64**2, rel=0.02)
    assert rises[distances < 0.16].sum() == pytest.approx(np.pi * 0.16**2, rel=0.02)
