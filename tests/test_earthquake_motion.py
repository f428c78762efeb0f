"""Losses under ground motion and ShakeMaps, against closed forms; and their division by line, source and year."""

from pathlib import Path

import dask
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import seismic
import shapely
from pyproj import Geod
from samples import write_raster
from scipy import stats
from seismic import LINEAR, SIGMA, TERMS, area, bins, fault, functions, median_g, model, motion, point
from test_earthquake_fit import BOUNDS, catalogue

from perilmap.geo.base import InputError
from perilmap.models import earthquake
from perilmap.pipeline import transform
from perilmap.pipeline.formats import EARTHQUAKE_MODEL

pytestmark = [pytest.mark.usefixtures("no_pictures", "cli"), pytest.mark.filterwarnings("ignore::UserWarning")]
GEOD, LIFT = Geod(ellps="WGS84"), np.exp(SIGMA**2 / 2)  # A lognormal's mean over its median.
TOWNS = pd.DataFrame(
    {"lon": [20.3, 20.6, 21.0], "lat": [38.4, 38.3, 38.9], "value": [1000, 3000, 500], "stock": [0, 600, 0]}
)
QUAKE = {"lon": 20.3, "lat": 38.3, "magnitude": 6.5, "ground_motion": motion("repi")}
SHAKEMAP = """<shakemap_grid><event magnitude="6.5" lon="20.3" lat="38.3" depth="9"/>
<grid_specification lon_min="20.3" lat_min="38.3" lon_max="20.6" lat_max="38.4" nlon="2" nlat="2"/>
<grid_field index="1" name="LON"/><grid_field index="2" name="LAT"/><grid_field index="3" name="MMI" units="intensity"/>
<grid_field index="4" name="PSA03" units="pctg"/><grid_field index="5" name="PSA10" units="pctg"/><grid_data>
20.3 38.4 7.9 80 20
20.6 38.4 6 1 1
20.3 38.3 6 1 1
20.6 38.3 5.9 40 10
</grid_data></shakemap_grid>"""


def medians(lon, lat, magnitude=6.5):
    lon, lat = np.asarray(lon, float), np.asarray(lat, float)
    return median_g(magnitude, GEOD.inv(lon, lat, 0 * lon + 20.3, 0 * lat + 38.3)[2] / 1000)


def written(**texts):
    for name, text in texts.items():
        Path(f"{name}.xml").write_text(text)
    return [f"{name}.xml" for name in texts]


def test_a_scenarios_mean_and_spread_are_the_lognormals_part_by_part():
    files = written(s=functions(), n=functions("nonstructural", means="0 0.5"), c=functions("contents", means="0 0.2"))
    options = {"value": "value", "contents": "stock", "vulnerability": files, "fields": 20_000, **QUAKE, **TERMS}
    result = transform("earthquake scenario", TOWNS, between_event=1, **options)
    middle = medians(TOWNS.lon, TOWNS.lat) / 20 * (TOWNS.value * (0.25 + 0.75 * 0.5) + 0.2 * TOWNS.stock)
    assert result.layers["units"].pga.to_numpy() == pytest.approx(medians(TOWNS.lon, TOWNS.lat), rel=1e-4)
    assert result.layers["units"].loss.to_numpy() == pytest.approx(middle * LIFT, rel=0.015)
    assert result.summary["percentiles"]["loss"]["95"] == pytest.approx(middle.sum() * np.exp(1.645 * SIGMA), rel=0.03)
    apart = transform("earthquake scenario", TOWNS, between_event=0, correlation_km=0, **options).tables["fields"].loss
    assert apart.std() == pytest.approx(np.linalg.norm(middle) * LIFT * np.sqrt(LIFT**2 - 1), rel=0.05)


def test_soil_comes_from_the_raster_and_its_gaps_are_counted():
    write_raster("v.tif", [[225, 0]], 20, 38.5, 0.5)
    result = transform(
        "earthquake scenario",
        TOWNS,
        value="value",
        vulnerability=LINEAR,
        vs30="v.tif",
        reference_vs30=760,
        fields=1,
        **QUAKE,
        **TERMS,
    )
    rock = medians(TOWNS.lon, TOWNS.lat)
    slope = -0.14 + (-0.64 + 0.14) * np.log(225 / 300) / np.log(180 / 300)
    expected = rock * [(225 / 760) ** -0.36 * (rock[0] / 0.1) ** slope, 1, 1]
    assert result.layers["units"].pga.to_numpy() == pytest.approx(expected, rel=0.005)
    assert any("no value at 2 sites of 3" in text for text in result.summary["warnings"])


def test_a_polygon_is_shaken_where_its_value_lies():
    unit = gpd.GeoDataFrame({"value": [1000.0]}, geometry=[shapely.box(20.4, 38.0, 21.4, 38.8)], crs=4326)
    people = pd.DataFrame({"lon": [20.42, 21.3], "lat": [38.3, 38.7], "population": [3, 1]})
    lon, lat = (axis.ravel() for axis in np.meshgrid(np.arange(20.405, 21.4, 0.01), np.arange(38.005, 38.8, 0.01)))
    for spread, expected, near in (
        (people, medians(people.lon, people.lat) @ [0.75, 0.25], 1e-3),
        (None, medians(lon, lat).mean(), 0.03),
    ):
        result = transform(
            "earthquake scenario", unit.to_crs(2100), vulnerability=LINEAR, spread=spread, fields=4000, **QUAKE, **TERMS
        )
        assert result.layers["units"].pga[0] == pytest.approx(expected, rel=near)
        assert result.summary["loss"] == pytest.approx(50 * expected * LIFT, rel=0.04)
    options = {"vulnerability": LINEAR, "fields": 1, **QUAKE, **TERMS}
    fine = transform("earthquake scenario", unit, site_km=2, **options).layers["units"].pga[0]
    assert fine == pytest.approx(medians(lon, lat).mean(), rel=0.003)
    with pytest.raises(InputError, match="the limit is 5,000,000"):
        transform("earthquake scenario", unit.set_geometry(unit.scale(3, 3)), site_km=0.05, **options)


def test_a_shakemap_is_read_in_mmi_or_in_spectral_acceleration():
    options = {"value": "value", "footprint": written(grid=SHAKEMAP)[0], **TERMS}
    curve = pd.DataFrame({"mmi": [0, 10], "loss_ratio": [0, 0.1]})
    summary = transform("earthquake scenario", TOWNS, vulnerability=curve, **options).summary
    assert (summary["loss"], summary["outside_value"], summary["magnitude"]) == (pytest.approx(70), 500, 6.5)
    middle = LINEAR.assign(measure=f"SA({0.3**0.5})")
    assert transform("earthquake scenario", TOWNS, vulnerability=middle, **options).summary["loss"] == pytest.approx(
        (400 + 600) / 20, rel=1e-3
    )


@pytest.mark.parametrize("law", ["LN", "BT"])
def test_claims_allow_for_a_functions_variation(law):
    """Each building loses 4% on average, under a deductible of 10%."""
    book, size = pd.DataFrame({"lon": 20.3, "lat": 38.4, "value": np.ones(20_000)}), 0.96 / (0.04 * 1.2**2) - 1
    truth = (
        stats.beta(0.04 * size, 0.96 * size)
        if law == "BT"
        else stats.lognorm(np.log1p(1.2**2) ** 0.5, scale=0.04 / np.hypot(1, 1.2))
    )
    files = written(v=functions(imt="SA(1.0)", means="0.04 0.04", covs="1.2 1.2", law=law), grid=SHAKEMAP)
    options = TERMS | {"vulnerability": files[0], "footprint": files[1], "deductible": 0.1}
    expected = 20_000 * truth.expect(lambda ratio: min(ratio, 1) - 0.1, lb=0.1)
    exact, drawn, mean = (
        transform("earthquake scenario", book, **options, **more).summary
        for more in ({"terms_on": "state"}, {}, {"draw_damage": False})
    )
    assert (exact["loss"], exact["claims"]) == (pytest.approx(800, rel=1e-5), pytest.approx(expected, rel=0.015))
    assert (drawn["loss"], drawn["claims"]) == (pytest.approx(800, rel=0.03), pytest.approx(expected, rel=0.12))
    assert (mean["claims"], drawn["expected_loss"]) == (0, pytest.approx(800, rel=1e-5))
    one = transform("earthquake scenario", book[:1], fields=40_000, **options).summary
    assert (one["loss"], one["claims"]) == (pytest.approx(0.04, rel=0.02), pytest.approx(expected / 20_000, rel=0.08))
    assert one["percentiles"]["loss"]["95"] == pytest.approx(truth.ppf(0.95), rel=0.1)


def test_books_that_are_run_apart_add_up_to_the_whole_draw_by_draw():
    files = written(v=functions(means="0 0.5", covs="0.8 0.8"))
    options = QUAKE | TERMS | {"value": "value", "vulnerability": files, "cost_variation": 0.1, "fields": 200}
    whole, *parts = (
        transform("earthquake scenario", book, **options).tables["fields"].loss
        for book in (TOWNS, TOWNS[:1], TOWNS[1:])
    )
    assert sum(parts).to_numpy() == pytest.approx(whole.to_numpy())


def test_sources_that_share_an_id_are_told_apart_if_they_lie_apart():
    far = area("22 38 23 38 23 39")
    files = written(one=model(area(), point()), two=model(far, point()))
    options = {"value": "value", "vulnerability": LINEAR, "ground_motion": motion(), "years": 200, **TERMS}
    result = transform("earthquake simulate", TOWNS, sources=files, source_weights=[0.5, 0.5], **options)
    assert sorted(result.tables["tail_sources"].source) == ["one.xml:a", "p", "two.xml:a"]


def test_oed_terms_apply_to_each_locations_shaking():
    book = pd.DataFrame(
        {"PortNumber": 1, "AccNumber": 1, "LocNumber": [1, 2], "Longitude": [20.3, 20.6], "Latitude": [38.4, 38.3]}
    )
    book = book.assign(BuildingTIV=1000, ContentsTIV=[500, 0], LocPerilsCovered="QEQ", LocPeril="QEQ", LocDed6All=25)
    options = {
        "footprint": written(grid=SHAKEMAP)[0],
        "vulnerability": LINEAR.assign(measure="SA(0.3)"),
        "cost_variation": 0,
    }
    bases = transform("earthquake scenario", book, peril="QEQ", **options).summary["bases"]
    assert bases == pytest.approx({"ground_up": 60 + 20, "insured": 35, "net": 35}, rel=1e-3)


BY_CLASS = TOWNS[["lon", "lat"]].assign(
    region=["a", "a", "b"], building__residential__wood=[1000, 3000, 0], building__commercial__wood=[500, 0, 700]
)
BY_LINE = pd.DataFrame({"line": ["residential", "commercial"], "penetration": [0.4, 0.9], "deductible": 0, "limit": 1})


def test_a_simulations_average_loss_is_the_closed_form_by_unit_line_and_source():
    options = {
        "sources": written(s=model(point(bins(5, 0.6, 0.2)), point(bins(7, 0.01)).replace('"p"', '"big"'))),
        "years": 30_000,
    }
    options |= {"ground_motion": motion("repi"), "vulnerability": LINEAR, "terms": BY_LINE}
    result = transform("earthquake simulate", BY_CLASS, **options)
    small, big = (
        sum(rate * medians(TOWNS.lon, TOWNS.lat, size) for size, rate in law) * LIFT / 20
        for law in ([(5, 0.6), (5.5, 0.2)], [(7, 0.01)])
    )
    lines, ratio, events = result.tables["lines"], small + big, result.tables["events"]
    assert result.layers["units"].aal.to_numpy() == pytest.approx(ratio * [1500, 3000, 700], rel=0.03)
    assert lines[["region", "line", "insured_value"]].to_numpy().tolist() == [
        ["a", "commercial", 450],
        ["a", "residential", 1600],
        ["b", "commercial", 630],
    ]
    assert lines.aal.to_numpy() == pytest.approx([500 * ratio[0], ratio[:2] @ [1000, 3000], 700 * ratio[2]], rel=0.03)
    assert lines.aal_claims.to_numpy() == pytest.approx(lines.aal * [0.9, 0.4, 0.9])
    assert lines.conditional_loss.sum() == pytest.approx(events.loss.mean())  # Every event damages both regions.
    drivers = result.tables["tail_sources"].set_index("source")
    assert drivers.share_of_aal["big"] == pytest.approx(big.sum() / ratio.sum(), rel=0.2)
    worst = events.nlargest(60, "loss")
    assert drivers.share_of_tail_500["big"] == pytest.approx(
        worst.loss[worst.zone == "big"].sum() / worst.loss.sum(), abs=0.02
    )
    counts = result.tables["event_counts"]
    assert counts.percent_of_years.to_numpy() == pytest.approx(100 * stats.poisson.pmf(counts.events, 0.81), abs=0.8)


def test_figures_depend_neither_on_workers_nor_on_later_years():
    options = {
        "sources": written(s=model(area(rates=bins(5, 2, 1)), fault())),
        "ground_motion": motion("rjb"),
        "vulnerability": LINEAR.assign(cov=1),
        **TERMS,
    }
    runs = []
    for workers, years in ((1, 4000), (3, 4000), (2, 1500)):
        with dask.config.set(num_workers=workers):
            runs.append(transform("earthquake simulate", BY_CLASS, years=years, **options).tables["events"])
    pd.testing.assert_frame_equal(runs[0], runs[1], check_exact=True)
    pd.testing.assert_frame_equal(runs[0].query("year <= 1500"), runs[2], check_exact=True)


def test_a_fitted_catalogue_takes_either_shaking_and_rings_divide_by_line():
    EARTHQUAKE_MODEL.write(
        Path("model.json"), earthquake.fit(catalogue(), BOUNDS, bandwidth_km=60, pixel_km=200).source
    )
    options = {"model": "model.json", "years": 2000, "terms": BY_LINE, "cost_variation": 0, "draw_damage": False}
    result = transform("earthquake simulate", BY_CLASS, ground_motion=motion("repi"), vulnerability=LINEAR, **options)
    events = result.tables["events"]
    km = GEOD.inv(events.lon, events.lat, 0 * events.lon + 21, 0 * events.lat + 38.9)[2] / 1000
    expected = (median_g(events.magnitude, km) * (km < 300)).sum() * LIFT * 700 / 20 / 2000
    assert result.layers["units"].aal[2] == pytest.approx(expected, rel=0.04)
    rings = transform("earthquake simulate", BY_CLASS, **options)
    alone = transform("earthquake simulate", BY_CLASS.drop(columns="building__residential__wood"), **options).summary
    assert rings.summary["lines"]["commercial"]["aal_claims"] == pytest.approx(alone["claims"]["aal"])
    assert alone["lines"]["commercial"]["aal"] == pytest.approx(alone["aal"])
    counts, events = rings.tables["event_counts"], rings.tables["events"]
    assert counts.events @ counts.percent_of_years_damaging * 20 == pytest.approx((events.loss > 0).sum())
    once = transform("earthquake scenario", BY_CLASS, lon=20.3, lat=38.3, magnitude=7, terms=BY_LINE).summary
    assert sum(line["claims"] for line in once["lines"].values()) == pytest.approx(once["claims"])


@pytest.mark.parametrize(
    ("more", "files", "phrases"),
    [
        ("", {"v_xml": functions(name="steel")}, ["class 'wood' has no structural", "--class-map"]),
        (",c.xml --contents stock", {"c_xml": functions("contents", "steel")}, ["class 'wood' has no contents"]),
        (",c.xml", {"c_xml": functions()}, ["repeats"]),
        ("", {"v_xml": functions(law="PM")}, ["'PM'"]),
        ("", {"v_xml": functions(imt="MMI")}, ["'MMI'"]),
        ("", {"v_xml": functions(means="0 35")}, ["from 0 to 1"]),
        ("", {"v_xml": '<!DOCTYPE n [<!ENTITY a "b">]>' + functions()}, ["entities"]),
        ("", {"r_xml": seismic.rupture("multiPlanes")}, ["'multiPlanesRupture'"]),
        (
            "",
            {
                "t_xml": seismic.tree(("g.csv", 1)).replace(
                    "</logicTree>",
                    '<logicTreeBranchSet uncertaintyType="gmpeModel" applyToTectonicRegionType="Slab"/></logicTree>',
                )
            },
            ["--tectonic-region", "'Slab'"],
        ),
        (" --magnitude 6", {}, ["--magnitude has no use"]),
        (" --mmi-noise 1", {}, ["--mmi-noise has no use"]),
    ],
)
def test_bad_input_to_a_scenario_is_refused(stage, more, files, phrases):
    sound = {
        "u_csv": TOWNS.assign(taxonomy="wood").to_csv(index=False),
        "g_csv": motion().to_csv(index=False),
        "v_xml": functions(),
    }
    sound |= {"r_xml": seismic.rupture(), "t_xml": seismic.tree(("g.csv", 1))}
    line = "earthquake scenario u.csv --value value --rupture r.xml --ground-motion t.xml --vulnerability v.xml"
    stage(line + more, **sound | files).refused(*phrases)
