"""The history of fires, predictors of terrain and fuel, people on the edge, and the doubts about sensitivities."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from wildfire_support import FIRES, SMALL, features_in, raster

from perilmap.geo.grids import Lattice
from perilmap.pipeline import transform

pytestmark = [pytest.mark.usefixtures("no_pictures"), pytest.mark.filterwarnings("ignore::UserWarning")]


def test_the_history_counts_the_regions_fires_by_year_cause_and_cell(stage, tmp_path):
    raster("dem.tif", np.arange(32).reshape(4, 8))
    assert stage(SMALL, "--history", fires_csv=FIRES + "11,50.1,2002,900,Arson\n").summary["fires"] == 3
    years, cells = pd.read_csv("out/fires_by_year.csv"), pd.read_csv("out/cells_by_years.csv")
    assert years[["year", "cause", "fires", "large_fires"]].to_numpy().tolist() == [
        [2001, "human", 1, 0],
        [2001, "natural", 1, 1],
        [2002, "unknown", 1, 0],
    ]
    assert years.burned_ha.tolist() == pytest.approx(np.array([5, 600, 494]) * 0.404686)
    assert (cells["any"].tolist(), cells["large"].tolist()) == ([6, 2, 0], [7, 1, 0])
    assert (tmp_path / "out/history.png").exists()


@pytest.mark.parametrize("tile", [3, 512])
def test_terrain_and_fuel_on_a_tilted_plane_with_a_checker(stage, tile):
    row, column = np.indices((160, 200))
    peak = 1000 * ((row // 2 == 38) & (column // 2 == 50))
    raster("dem.tif", 3000 + 5 * column - 2 * row + 30 * (-1) ** (row + column) + peak, corner=(5, 54))
    raster("cover.tif", 1 + column % 2, corner=(5, 54))
    raster("heat.tif", np.full((12, 160, 200), 15), corner=(5, 54), unit="degC")
    line = "wildfire features --bounds 10,50,10.4,50.2 --elevation dem.tif --raster-unit elevation=ft --terrain"
    line += f" --land-cover cover.tif --class-map 1=grass,2=rock --temperature heat.tif --tile {tile} --fuel"
    run = stage(line, "grass")
    assert run.summary["cells"] == 8
    found = features_in(run.folder)
    rough = 0.3048 * np.sqrt(30**2 + 2.5**2 + 1)
    np.testing.assert_allclose(found["roughness"], rough, rtol=2e-3)
    np.testing.assert_allclose(found["roughness_of_fuel"], rough / 2, rtol=2e-3)
    np.testing.assert_allclose(
        [found["rise_east__100km"], found["rise_north__100km"]],
        0.3048 * np.array([100, 40])[:, None, None] + np.zeros((2, 4)),
        rtol=0.01,
    )
    assert found["prominence__100km"].sel(x=10.05, y=50.15, method="nearest") == pytest.approx(304, abs=1.5)
    np.testing.assert_allclose(found["temperature_in_season__local"], 15 - 0.0065 * found["prominence__100km"], 1e-5)
    stage(line, "gras").refused("--fuel", "'grass', 'rock'")


@pytest.fixture(scope="module")
def fitted():
    """Warmth raises the hazard by a fifth a degree, and lightning does nothing. A town is on the edge, one far out."""
    rng, cells = np.random.default_rng(0), Lattice.covering((0, 40, 5, 43), 0.1)
    lon, lat = np.meshgrid(cells.x, cells.y)
    heat = 15 + 4 * np.sin(2 * lon + lat)
    where = np.repeat(np.arange(cells.size), rng.poisson(2 * np.exp(0.2 * (heat - 15))).ravel())
    fires = pd.DataFrame(
        {"lon": lon.ravel()[where], "lat": lat.ravel()[where], "year": rng.integers(1900, 2000, len(where))}
    )
    land = [shapely.box(0, 40, 2, 43), shapely.box(2, 40, 4.03, 43) | shapely.box(4.96, 41.01, 4.99, 41.02)]
    features = transform(
        "wildfire features",
        fires,
        region=gpd.GeoDataFrame({"name": ["west", "east"]}, geometry=land, crs=4326),
        temperature=cells.labelled(heat, units="degC"),
        lightning=cells.labelled(rng.uniform(5, 50, cells.shape)),
        population=pd.DataFrame({"lon": [1, 4.02, 4.97], "lat": [41, 41, 41.015], "population": [100, 20, 3]}),
    )
    settings = {"models": "poisson", "folds": 2, "block_degrees": 0.5, "without": "lon,lat,population*"}
    return features, transform("wildfire fit", features, **settings)


def test_effects_have_intervals_and_say_what_is_unstable_or_out_of_range(fitted):
    features, model = fitted
    summary = (result := transform("wildfire predict", features, model=model)).summary
    warming, strikes = (summary["sensitivities"][name] for name in ("temperature_plus_1", "lightning_plus_1"))
    assert 0.1 < warming["effect_low"] < warming["effect"] < warming["effect_high"] < 0.22
    assert (warming["sign_stable"], strikes["sign_stable"]) == (True, False)
    heat = features.grids["features"]["temperature"].to_numpy()
    assert warming["leaves_range"] == pytest.approx((heat + 1 > np.nanmax(heat)).sum() / summary["cells"])
    assert "sign is not stable" in dict(result.headlines)["Effect of lightning_plus_1"]
    assert "leaves the training range" in dict(result.headlines)["Effect of temperature_plus_1"]
    table = transform("wildfire predict", features, model=model, regional_intervals=True).tables["sensitivities"]
    table = table.set_index(["scenario", "region"]).loc["temperature_plus_1"]
    assert (table.effect_low < table.effect).tolist() == [True] * 3
    assert table.effect_low["All regions"] == pytest.approx(warming["effect_low"], abs=0.002)


def test_people_on_the_edge_take_their_neighbours_risk(fitted):
    people = transform("wildfire predict", fitted[0], model=fitted[1], sensitivities=False).tables["population"]
    people = people.set_index(["basis", "region"]).loc["predicted"]
    assert people[["low", "unknown"]].loc[["west", "east"]].to_numpy().tolist() == [[100, 0], [20, 3]]
