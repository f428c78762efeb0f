"""Unequal periods of completeness, conversions to moment magnitude, and the thesis's Algorithm 1."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from test_earthquake_fit import BOUNDS, catalogue

from perilmap.geo import InputError
from perilmap.models import earthquake

pytestmark = pytest.mark.usefixtures("no_pictures")
KNOWN = {5: 1980, 5.5: 1950, 6.2: 1850}
ZONES = pd.DataFrame(
    {"zone": ["west", "east"], "west": [19, None], "south": [30, None], "east": [22, None], "north": [45, None]}
)
QUICK = {"until": 1999, "bandwidth_km": 20, "background": 0, "pixel_km": 200, "max_magnitude": 8}


@pytest.fixture(scope="module")
def recorded():
    """Four events a year at each of two places, with b of 0.6 and 1.4, of which early small ones are lost."""
    rng, lon = np.random.default_rng(3), np.repeat([21.0, 23.0], 600)
    magnitude = (4.95 + rng.exponential(1 / np.log(10) / np.where(lon < 22, 0.6, 1.4))).round(1)
    time = rng.uniform(1850, 2000, 1200)
    frame = gpd.GeoDataFrame(
        {"time": time, "magnitude": magnitude},
        geometry=gpd.points_from_xy(lon, 37 + rng.integers(5, size=1200) / 5),
        crs=4326,
    )
    return frame[(magnitude <= 8) & ((time > 1940) | (magnitude > 5.8))]


def weichert(events):
    """His equation 6 for beta and his rate, over bins of 0.1."""
    bins = np.arange(50, 81) / 10
    years = np.select([bins >= 6.2, bins >= 5.5], [150, 50], 20)
    counts = np.array(
        [(np.isclose(events.magnitude, m) & (events.time >= 2000 - t)).sum() for m, t in zip(bins, years, strict=True)]
    )
    beta = optimize.brentq(
        lambda b: np.average(bins, weights=years * np.exp(-b * bins)) - np.average(bins, weights=counts), 0.1, 9
    )
    return beta / np.log(10), counts.sum() / np.average(years, weights=np.exp(-beta * bins))


def test_each_zone_has_weicherts_b_and_rate_and_is_simulated_at_it(recorded):
    fit = earthquake.fit(recorded, BOUNDS, completeness=KNOWN, zones=ZONES, **QUICK)
    b, rates = np.array([weichert(recorded[recorded.geometry.x == lon]) for lon in (21, 23)]).T
    assert fit.zones.b_value.tolist() == pytest.approx(b, rel=1e-6)
    assert (np.abs(b - [0.6, 1.4]) < 3 * fit.zones.b_standard_error).all()
    assert rates == pytest.approx([4, 4], rel=0.2)
    assert fit.source.annual_rate == pytest.approx(rates.sum(), rel=1e-6)
    assert fit.years.stationary.sum() == pytest.approx(fit.years.observed.sum())
    assert not any("N-test" in text for text in fit.warnings)
    stored = earthquake.SourceModel.from_dict(fit.source.to_dict())
    assert np.bincount(stored._draw(np.random.default_rng(0), 5000).zone) / 5000 == pytest.approx(rates, rel=0.025)


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"completeness": {5: 1900, 6: 1950}}, "complete from a later year"),
        ({"completeness": KNOWN, "since": 1900}, "Remove `since`"),
        ({"completeness": KNOWN, "time": "kernel"}, "growth of the record"),
        ({"completeness": {5: 2005, 6: 1900}}, "after the last year"),
    ],
)
def test_unsound_completeness_is_refused(recorded, options, phrase):
    with pytest.raises(InputError, match=phrase):
        earthquake.fit(recorded, BOUNDS, **QUICK, **options)


MIXED = """year,lon,lat,mag,magType
1990,21,37,5.0,Ms
1991,22,38,7.0,MS
1992,23,37,5.5,Mww
1993,22,37,4.8,mb
1994,21,38,2.1,mb
"""
RULES = "scale,intercept,slope,min,max\nMs,2.07,0.67,3,6.1\nMs,0.08,0.99,6.2,8.2\nmb,1.03,0.85,3.5,6.2\n"
FIT = "earthquake fit c.csv --conversions r.csv --completeness 5=1990,6=1980 --bandwidth-km 50 --pixel-km 100"


def test_magnitudes_are_converted_before_they_are_selected(stage):
    done = stage(FIT, c_csv=MIXED, r_csv=RULES)
    assert done.summary["converted"] == {"Ms": 1, "MS": 1, "mb": 1}
    assert gpd.read_file(done.folder / "layers.gpkg", layer="events").moment_magnitude.tolist() == [5.4, 7.0, 5.5, 5.1]


def test_what_cannot_be_converted_is_refused(stage):
    stage(FIT, c_csv=MIXED.replace("Mww", "ML"), r_csv=RULES).refused("no row for the scale 'ML'")
    stage(FIT, c_csv=MIXED.replace("4.8", "6.8")).refused("outside its scale's range")
    stage(FIT, c_csv=MIXED, r_csv=RULES.replace("6.2,8.2", "6,8.2")).refused("overlaps")
    stage(FIT.replace("5=", "M5=")).refused("MAGNITUDE=YEAR")


def test_algorithm_1_keeps_every_event_and_stops_at_the_drawn_mmi():
    source = earthquake.fit(catalogue(), BOUNDS, **QUICK).source
    town = gpd.GeoDataFrame({"value": [1.0]}, geometry=gpd.points_from_xy([22], [37.5]), crs=4326)
    site = gpd.GeoSeries(gpd.points_from_xy([22.5], [37.5]), crs=4326)
    grid = earthquake.HazardGrid(site, pd.DataFrame([[0.05, 0.1, 0.3]], columns=[0.02, 0.005, 0.001]))
    steps = earthquake.Vulnerability.from_curves(pd.DataFrame({"mmi": [0, 12], "loss_ratio": [0, 0.12]}))
    model = earthquake.LossModel(town, "value", vulnerability=steps, cost_variation=0)  # The loss is MMI / 100.
    thinned, run = (
        earthquake.simulate(model, source, years=500, hazard_grid=grid, every_event=on) for on in (False, True)
    )
    assert len(run.events) == pytest.approx(500 * source.annual_rate, rel=0.08)
    assert len(thinned.events) < len(run.events) / 5
    assert run.events.magnitude.min() >= 6
    assert any("overstates the losses" in text for text in run.warnings)
    over = (100 * run.events.loss).round() - np.floor(run.events.site_mmi)
    assert over.max() == 0
    assert ((100 * thinned.events.loss).round() > np.floor(run.events.site_mmi).median()).any()
