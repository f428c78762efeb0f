"""Flood losses do once what all the floods share."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from rasters import FLOOD, write_depths, write_flood_inputs

from perilmap.geo import Grid, read_grid
from perilmap.models import flood


@pytest.mark.parametrize("cells_at_once", [1, 1 << 21])
def test_the_terrain_is_sampled_once_for_all_floods(tmp_path, monkeypatch, cells_at_once):
    for level in (10, 11, 12, 13):
        write_depths(tmp_path / f"{level}.tif", level)
    terrain, *levels = (read_grid(tmp_path / f"{level}.tif") for level in (10, 11, 12, 13))
    sample, asked = Grid.sample, []

    def counting(grid, x, y, **keywords):
        asked.extend(x if grid is terrain else ())
        return sample(grid, x, y, **keywords)

    monkeypatch.setattr(Grid, "sample", counting)
    monkeypatch.setattr("perilmap.models.flood.damage._CELLS_AT_ONCE", cells_at_once)
    houses = gpd.GeoSeries.from_xy([6.1, 6.2], [53.1, 53.2], crs=4326)
    found = flood.losses(houses, 1, dict(enumerate(levels)), flood.DamageCurves.jrc("europe"), terrain=terrain)
    assert np.array_equal(found.depth, [[1, 2, 3]] * 2)
    assert asked == [6.1, 6.2]


def test_a_value_by_area_leaves_out_a_row_without_a_footprint(stage, no_pictures):
    write_flood_inputs()
    shapes = gpd.GeoSeries([shapely.box(310_000, 5_900_000, 310_010, 5_900_020), None], crs=32632)
    gpd.GeoDataFrame({"id": ["a", "b"]}, geometry=shapes).to_file("houses.gpkg")
    summary = stage(FLOOD.replace("houses.csv", "houses.gpkg"), "--value-per-m2", 5, "--skip-invalid").summary
    assert (summary["buildings"], summary["total_value"]) == (1, pytest.approx(1000, rel=1e-3))
