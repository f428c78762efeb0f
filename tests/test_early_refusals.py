"""What can be known to be wrong before the work is refused before it."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from support import ORIGIN, UTM

from perilmap.geo import InputError
from perilmap.models import fire, parametric


@pytest.mark.parametrize("pairs", [False, True])
def test_a_limit_that_too_many_circles_exceed_is_refused_before_any_search(monkeypatch, pairs):
    monkeypatch.setattr("perilmap.models.fire.book.PeakSearch", None)
    lon, lat = (axis.ravel() for axis in np.meshgrid(np.arange(101) / 50, np.arange(100) / 50))
    points = (np.append(lon, lon + 0.001), np.append(lat, lat)) if pairs else (lon, lat)
    with pytest.raises(InputError, match=r"More than 10,000 circles exceed the limit of 150\.00.* 200\.00"):
        fire.concentration(points, 100 if pairs else 200, limit=150)


@pytest.mark.parametrize("seed", range(12))
def test_a_limit_that_few_enough_circles_exceed_is_never_refused(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    x, y = (rng.uniform(0, rng.choice([1500, 4000, 20_000]), (60, 2)) + ORIGIN).T
    places = gpd.GeoSeries(shapely.box(x, y, x + rng.uniform(5, 900, 60), y + 9) if seed % 2 else shapely.points(x, y))
    book = places.set_crs(UTM), rng.integers(1, 10, 60)
    count = len(fire.concentration(*book, limit=seed % 7).over_limit)
    monkeypatch.setattr("perilmap.models.fire.maximum.MOST_CIRCLES", count)
    assert len(fire.concentration(*book, limit=seed % 7).over_limit) == count


def cubes(*rows):
    sides = ["west", "east", "south", "north", "min_depth", "max_depth"]
    return pd.DataFrame(rows, columns=sides).assign(threshold=6, payout=1)


FAR = pd.DataFrame({"lon": [100], "lat": -50, "depth": 5, "magnitude": 7})


@pytest.mark.parametrize(
    ("other", "overlaps"),
    [
        ((-59.95, -59, 10.5, 12, 9, 20), True),
        ((300.05, 301, 10, 11, 0, 10), True),
        ((-59.9, -59, 10, 11, 0, 10), False),
        ((300.1, 301, 10, 11, 0, 10), False),
        ((-60, -59.9, 11, 12, 0, 10), False),
        ((-60, -59.9, 10, 11, 10, 20), False),
    ],
)
def test_cubes_may_touch_but_not_overlap_wherever_the_events_are(other, overlaps):
    table = cubes((-60, -59.9, 10, 11, 0, 10), other)
    if overlaps:
        with pytest.raises(InputError, match="cubes 1 and 2 overlap"):
            parametric.evaluate(table, FAR)
    else:
        assert parametric.evaluate(table, FAR)["decision"].tolist() == ["no_cube"]
