"""The earthquake stages give the same from objects, results and result folders as from files."""

import io

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from test_earthquake_stages import CATALOGUE, COSTS, MATRIX, NRML, TOWNS

from perilmap.geo import InputError
from perilmap.geo.grids import located, write_geotiff
from perilmap.geo.places import WGS84
from perilmap.pipeline import transform

pytestmark = [pytest.mark.usefixtures("no_pictures"), pytest.mark.filterwarnings("ignore::UserWarning")]
EVENT = {"lon": -73, "lat": 45.2, "magnitude": 6.5}


def frame(text):
    return pd.read_csv(io.StringIO(text))


@pytest.fixture(scope="module")
def fit():
    return transform("earthquake fit", frame(CATALOGUE), bounds=(-74, 44, -72, 46))


@pytest.fixture(scope="module")
def exposure():
    return transform("earthquake exposure", frame(TOWNS), costs=frame(COSTS))


def test_a_model_gives_the_same_years_in_every_form(fit, exposure, tmp_path):
    folder, units = fit.write(tmp_path / "fit"), exposure.write(tmp_path / "exposure")
    assert "(--decluster)" in (folder / "model.json").read_text("utf-8")
    stored = transform("earthquake simulate", units / "layers.gpkg", model=folder / "model.json", years=300)
    assert stored.summary["aal"] > 0
    for given, model in ((exposure, fit), (exposure.layers["units"], fit.model), (units, folder)):
        again = transform("earthquake simulate", given, model=model, years=300)
        pd.testing.assert_frame_equal(again.tables["events"], stored.tables["events"], check_exact=True)
        assert again.summary["assumptions"] == stored.summary["assumptions"]


def test_units_and_model_cannot_be_mistaken_for_each_other(fit, exposure):
    for model in (fit, fit.model):
        with pytest.raises(InputError, match="Give the fitted model with --model"):
            transform("earthquake scenario", model, **EVENT)
    with pytest.raises(InputError, match="earthquake fit"):
        transform("earthquake simulate", exposure, model=exposure)


def test_laws_and_weights_may_be_objects(tmp_path):
    shapes = [shapely.box(-74, 45, -73, 47), shapely.box(-73, 45, -72, 47)]
    units = gpd.GeoDataFrame({"value": [1e3, 2e3], "class": ["wood", "W"]}, geometry=shapes, crs=4326)
    people = located(np.arange(1.0, 17).reshape(4, 4), np.arange(4) / 2 - 73.75, np.arange(4) / 2 + 45.25, WGS84)
    write_geotiff(tmp_path / "people.tif", people)
    (tmp_path / "wood.csv").write_text(MATRIX)
    (curves := tmp_path / "curves.xml").write_text(NRML)
    losses = [
        transform("earthquake scenario", units, **EVENT, vulnerability=[wood, curves], spread=spread).summary["loss"]
        for wood, spread in (
            (tmp_path / "wood.csv", tmp_path / "people.tif"),
            (frame(MATRIX), people),
            (frame(MATRIX), None),
        )
    ]
    assert losses[0] == losses[1] != losses[2]
