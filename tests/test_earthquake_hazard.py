"""Source models, ground motion and hazard curves, against brute force, simulation and Canada's building code."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import seismic
import shapely
import yaml
from pyproj import Geod, Transformer
from scipy import stats
from seismic import SIGMA, area, bins, fault, median_g, model, motion, point
from support import ROOT

from perilmap.geo.base import Notes
from perilmap.models.earthquake import LEVELS_G, Fields, GroundMotion, HazardCurves, SourceSet, lon_lat
from perilmap.models.earthquake.occurrence import earth_centred, upward
from perilmap.models.earthquake.shaking.distances import SiteIndex
from perilmap.models.earthquake.shaking.soil import driven
from perilmap.pipeline import inputs, transform
from perilmap.pipeline.options import LocatedOptions

pytestmark = [pytest.mark.usefixtures("no_pictures", "cli"), pytest.mark.filterwarnings("ignore::UserWarning")]
GEOD = Geod(ellps="WGS84")
SITES = pd.DataFrame({"id": list("abcd"), "lon": [20.25, 20.8, 20.45, 21.6], "lat": [38.35, 38.8, 38.6, 38.2]})
HAZARD = "earthquake hazard sites.csv --sources s.xml --ground-motion g.csv --no-maps"
FILES = {"sites_csv": SITES.to_csv(index=False), "s_xml": model(area()), "g_csv": motion().to_csv(index=False)}


def sources_of(*sources):
    Path("s.xml").write_text(model(*sources))
    return SourceSet([inputs.source_of(one, "s.xml", 1) for one in inputs.source_elements(Path("s.xml"))])


def motion_of(*tables, **options):
    """Equally likely branches."""
    for number, table in enumerate(tables):
        table.to_csv(f"{number}.csv", index=False)
    Path("t.xml").write_text(seismic.tree(*((f"../far/{i}.hdf5", 1 / len(tables)) for i in range(len(tables)))))
    tree = inputs.MotionTree(Path("t.xml"), LocatedOptions(input="-"), Notes())
    return GroundMotion(tree.tables(["crust"]), [0.0], **options)


@pytest.mark.parametrize("shift", [0, 159.5])
def test_an_areas_curve_is_the_sum_over_a_fine_grid_even_across_the_antimeridian(shift):
    ring = np.array([[20, 38], [21, 38], [21, 38.5], [20.5, 38.5], [20.5, 39], [20, 39]])
    moved = np.column_stack([(ring[:, 0] + shift + 180) % 360 - 180, ring[:, 1]])
    Path("s.xml").write_text(model(area(" ".join(map(str, moved.ravel())))))
    sites = SITES.assign(lon=(SITES.lon + shift + 180) % 360 - 180)
    result = transform(
        "earthquake hazard", sites, sources="s.xml", ground_motion=motion(), source_weights=0.5, cell_km=20
    )
    lon, lat = (axis.ravel() for axis in np.meshgrid(np.arange(20.01, 21, 0.02), np.arange(38.01, 39, 0.02)))
    weight = shapely.contains_xy(shapely.Polygon(ring), lon, lat) * np.cos(np.radians(lat))
    edges, levels = np.linspace(5, 7, 21), LEVELS_G[24:50:5]
    for site in SITES.itertuples():
        km, expected = GEOD.inv(lon, lat, 0 * lon + site.lon, 0 * lat + site.lat)[2] / 1000, 0
        for depth, share in ((4, 0.25), (15, 0.75)):
            medians = median_g(edges[1:, None, None] - 0.05, np.hypot(km, depth)[:, None])
            chances = np.average(stats.norm.sf(np.log(levels / medians) / SIGMA), axis=1, weights=weight)
            expected += 0.5 * share * -np.diff(10 ** (4 - edges)) @ chances
        curve = result.tables["curves"].query(f"id == '{site.id}'")
        assert curve.annual_rate.to_numpy()[24:50:5] == pytest.approx(expected, rel=0.025, abs=1e-8)
        found = result.tables["hazard"].query(f"id == '{site.id}' and return_period == 475").value_g.item()
        assert np.interp(np.log(found), np.log(LEVELS_G), np.log(curve.annual_rate + 1e-30)) == pytest.approx(
            -np.log(475)
        )
    grid = result.grids["pga_475"]
    assert grid.shape == (6, 9)
    assert float(grid.interp(x=20.45 + shift, y=38.6)) == pytest.approx(result.layers["sites"].pga_475[2], rel=0.15)


@pytest.mark.parametrize("distance", ["rrup", "rjb", "rhypo", "repi"])
@pytest.mark.parametrize("kind", ["simpleFault", "complexFault", "singlePlane"])
def test_distances_are_those_to_a_dense_cloud_on_the_rupture(kind, distance):
    corners = {
        "topLeft": (20.2, 38.2, 2),
        "topRight": (20.2, 38.6, 2),
        "bottomLeft": (20.4, 38.2, 14),
        "bottomRight": (20.4, 38.6, 14),
    }
    plane = "".join(f'<{name} lon="{x}" lat="{y}" depth="{z}"/>' for name, (x, y, z) in corners.items())
    Path("r.xml").write_text(seismic.rupture(kind, f"<planarSurface>{plane}</planarSurface>" * (kind == "singlePlane")))
    trace = np.array([[20.2, 38], [20.3, 38.4], [20.2, 38.9]])
    edges = {
        "singlePlane": np.reshape(list(corners.values()), (2, 2, 3)),
        "complexFault": np.array(
            [word for word in seismic.COMPLEX.replace("<", " <").replace(">", "> ").split() if word[0] != "<"], float
        ).reshape(3, 3, 3),
        "simpleFault": np.array(
            [[[*GEOD.fwd(x, y, 90, 1000 * km / np.tan(np.radians(50)))[:2], km] for x, y in trace] for km in (1, 16)]
        ),
    }[kind]
    v, u = np.linspace(0, 1, 60)[:, None, None, None, None], np.linspace(0, 1, 120)[:, None, None, None]
    strips = edges[:, :-1] * (1 - u) + edges[:, 1:] * u
    cloud = (
        (strips[:, :-1] * (1 - v) + strips[:, 1:] * v).reshape(-1, 3)
        if distance in ("rrup", "rjb")
        else np.array([[20.4, 38.4, 9]])
    )
    deep, centred = distance in ("rrup", "rhypo"), Transformer.from_crs(4979, 4978, always_xy=True).transform
    cloud = np.column_stack(centred(*(cloud * [1, 1, -1000 * deep]).T)) / 1000
    lon, lat = np.random.default_rng(0).uniform([19.8, 37.7], [21.4, 39.3], (50, 2)).T
    expected = [
        np.linalg.norm(cloud - np.array(centred(x, y, 0)) / 1000, axis=1).min() for x, y in zip(lon, lat, strict=True)
    ]
    sources, event = inputs.read_rupture(Path("r.xml"))
    surfaces = sources._surfaces(event, np.array([distance in ("rrup", "rjb")]), np.array([deep]))
    pairs = next(SiteIndex(earth_centred(upward(lon, lat))).pairs(surfaces, np.array([500.0])))
    assert pairs.km[np.argsort(pairs.site)] == pytest.approx(expected, abs=0.9 if kind == "complexFault" else 0.4)


def test_the_hazard_above_a_dipping_fault_is_that_of_ruptures_that_float_freely():
    """They are 316 km2, twice as long as wide, on a plane that dips east at 45 degrees to 20 km."""
    plane = f"{seismic.line('20 38 20 38.8')}<dip>45</dip>{seismic.layer(0, 20)}"
    text = seismic.source("simpleFault", "f", plane, seismic.bins(6.5, 0.01), "PeerMSR", "<rake>90</rake>")
    Path("f.xml").write_text(model(text.replace(">1.5<", ">2<")))
    sites = pd.DataFrame({"lon": [19.95, 20.03, 20.1, 20.2, 20.3], "lat": 38.4})
    result = transform("earthquake hazard", sites, sources="f.xml", ground_motion=motion("rjb"), maps=False)
    whole, width = GEOD.inv(20, 38, 20, 38.8)[2] / 1000, (10**2.5 / 2) ** 0.5
    east = (sites.lon.to_numpy() - 20)[:, None, None] * GEOD.inv(20, 38.4, 20.1, 38.4)[2] / 100
    share, flat = (np.arange(200) + 0.5) / 200, width / 2**0.5
    across = np.abs(east - share[:, None] * (20 - flat) - flat / 2) - flat / 2
    along = np.abs((share - 0.5) * (whole - 2 * width)) - width
    medians = median_g(6.5, np.hypot(across.clip(0), along.clip(0)))
    sigmas = np.log(result.layers["sites"].pga_2475.to_numpy()[:, None, None] / medians) / SIGMA
    assert 0.01 * stats.norm.sf(sigmas).mean(axis=(1, 2)) == pytest.approx(1 / 2475, rel=0.04)


def test_ruptures_have_their_relations_area_and_stay_in_their_layer():
    sources = sources_of(point(bins(6, 1, 1, 1, 1), "WC1994"), fault())
    events = sources._draw(np.random.default_rng(0), 300)
    assert set(events.zone) == {0, 1}
    for rows, up, km in sources.meshes(events, events.zone >= 0):
        nodes, own = earth_centred(up, km), events.take(rows)
        cells = np.cross(nodes[:, 1:, 1:] - nodes[:, :-1, :-1], nodes[:, 1:, :-1] - nodes[:, :-1, 1:])
        reverse = sources._planes.rows[own.plane, 3] == 90
        expected = 10 ** np.where(reverse, -3.99 + 0.98 * own.magnitude, -3.42 + 0.9 * own.magnitude)
        assert np.linalg.norm(cells, axis=-1).sum(axis=(1, 2)) / 2 == pytest.approx(expected, rel=0.02)
        assert km.min() >= -1e-9 + own.zone[0]
        assert km.max() <= [20, 16][own.zone[0]] + 1e-9
        dipping = reverse & (own.zone == 0)  # It strikes 30 degrees, and so dips towards 120.
        ends = (*lon_lat(up[dipping, 0, 0]), *lon_lat(up[dipping, -1, 0]))
        assert GEOD.inv(*ends)[0] == pytest.approx(np.full(dipping.sum(), 120), abs=1)


@pytest.mark.parametrize(
    ("make", "distances"),
    [
        (lambda: [area()], ["rhypo"]),
        (lambda: [area(scaling="WC1994")], ["rjb"]),
        (lambda: [point(scaling="WC1994")], ["rrup", "repi"]),
        (lambda: [fault(), fault("complexFault")], ["rjb", "rrup"]),
    ],
)
def test_exceedances_counted_in_simulated_years_agree_with_the_curves(make, distances):
    sources, rng, vs30 = sources_of(*make()), np.random.default_rng(1), np.array([200, np.nan, 760, 300])
    ground = motion_of(*(motion(name, 1 + i) for i, name in enumerate(distances)), reference_vs30=450)
    lon, lat, region = SITES.lon.to_numpy(), SITES.lat.to_numpy(), np.zeros(2, int)
    curves = HazardCurves(
        sources, region, ground, np.append(vs30, np.arange(250, 700, 30))
    )  # So soils are interpolated.
    years = int(40_000 / sources.annual_rate)
    expected = years * next(curves.blocks(lon, lat, vs30, ""))[0][:, 0]
    events, counts = sources._draw(rng, years), np.zeros_like(expected)
    fields, keys = (
        Fields(ground, lon, lat, vs30, between_event=0.2, correlation_km=26),
        rng.integers(2**63, size=len(events.year)),
    )
    for pairs, logs in fields.shake(sources, events, region[events.zone], keys, np.log([0.01]), np.zeros(4, int)):
        counts += [len(own := np.sort(logs[pairs.site == i, 0])) - own.searchsorted(np.log(LEVELS_G)) for i in range(4)]
    checked = (expected > 30) & (LEVELS_G > 0.01)
    assert checked.sum() > 50
    assert (np.abs(counts - expected) < 4 * np.sqrt(expected) + 0.015 * expected)[checked].all()


def test_variation_is_normal_with_the_correlation_that_was_asked_for():
    km, ground, count = np.array([0, 1, 3, 6, 12, 26, 80]), motion_of(motion()), 30_000
    lon, lat, _ = GEOD.fwd(np.full(7, 20.0), np.full(7, 38.0), np.full(7, 70), km * 1000)
    sources, event = SourceSet.of_one(6, (20.2, 38.3, 10), None)
    first, keys = np.zeros(count, int), np.random.default_rng(2).integers(2**63, size=count)

    def sigmas(sites, **variation):
        fields, found = (
            Fields(ground, lon[sites], lat[sites], lon[sites] * np.nan, **variation),
            np.zeros((count, len(sites))),
        )
        for pairs, logs in fields.shake(sources, event.take(first), first, keys, np.array([-99.0]), np.zeros(4, int)):
            found[pairs.event, pairs.site] = logs[:, 0]
        return (found - np.log(fields.medians(sources, event, 0)[:, 0])) / SIGMA

    found = sigmas(np.arange(7), between_event=0.2, correlation_km=26)
    expected = 0.2 + 0.8 * np.exp(-3 * np.abs(km - km[:, None]) / 26)
    assert np.cov(found.T) == pytest.approx(expected, abs=0.03)
    assert stats.kstest(found[:, 3], "norm").pvalue > 0.01
    exact = np.random.default_rng(3).multivariate_normal(np.zeros(7), expected, 300_000)
    tails = [np.quantile(np.exp(1.2 * one).sum(axis=1), [0.5, 0.9, 0.99]) for one in (found, exact)]
    assert tails[0] == pytest.approx(tails[1], rel=0.05)
    assert sigmas([3], between_event=0.2, correlation_km=26)[:, 0] == pytest.approx(
        found[:, 3]
    )  # Alone, it shakes alike.
    assert np.cov(sigmas(np.arange(7), between_event=0, correlation_km=0).T) == pytest.approx(np.eye(7), abs=0.03)


def test_soil_amplifies_as_boore_and_atkinson_have_it():
    soil = motion_of(motion(), reference_vs30=760).soil
    linear, slope = soil.terms(np.array([180.0, 300, 760]))[..., 0].T
    assert linear == pytest.approx(-0.36 * np.log(np.array([180, 300, 760]) / 760))
    assert slope == pytest.approx([-0.64, -0.14, 0])
    assert driven(np.log([0.01, 0.09, 0.4])) == pytest.approx(np.log([0.6, 0.9, 4]))


SURVEY = """A synthetic table, distance is Rhypo
 2 3 3 : nmag, ndist, nperiod
 1 0.02 0.01
 0.7 0.6 0.7
""" + "".join(f"{m} {km} 1 {np.log10(980.665 * median_g(m, km))} 1\n" for m in (4, 8) for km in (2, 30, 300))


def test_the_surveys_layout_reads_as_the_plain_table_and_a_changed_table_is_run_again(stage, cli):
    plain = stage(HAZARD, **FILES).summary["highest_g"]["PGA"]
    Path("t.xml").write_text(seismic.tree(("../tables/g.hdf5", 1)))
    step = {
        "stage": "earthquake hazard",
        "input": "sites.csv",
        "sources": "s.xml",
        "ground_motion": "t.xml",
        "maps": False,
    }
    Path("r.yml").write_text(yaml.safe_dump({"steps": {"a": step}}))
    for text, same in ((SURVEY, True), (SURVEY.replace("0.6 0.7", "0.8 0.7"), False)):
        Path("g.txt").write_text(text)
        assert cli("run", "r.yml", "--out", "run").status == 0
        assert (pd.read_csv("run/a/hazard.csv").value_g.max() == pytest.approx(plain["2475"])) == same


@pytest.mark.parametrize(
    ("more", "files", "phrases"),
    [
        (
            "",
            {"s_xml": model(area().replace("areaSource", "kiteFaultSource"))},
            ["'kiteFaultSource'", "--skip-sources"],
        ),
        ("", {"s_xml": model(area(rates="<YoungsCoppersmithMFD/>"))}, ["'YoungsCoppersmithMFD'"]),
        ("", {"s_xml": model(area(rates=""))}, ["'a'", "no distributions"]),
        ("", {"s_xml": model(area(scaling="Mine2020"))}, ["'Mine2020'"]),
        ("", {"s_xml": model(fault().replace("<rake>", "<hypoList/><rake>"))}, ["<hypoList>"]),
        ("", {"s_xml": model(area()).replace("<sourceGroup", '<sourceGroup src_interdep="mutex"')}, ["'mutex'"]),
        ("", {"s_xml": model(area().replace('"0.25"', '"0.35"'))}, ["sum to 1.1"]),
        ("", {"s_xml": model(area(rates=bins(5, 0.1, -0.1)))}, ["occurRates"]),
        ("", {"s_xml": model(area("20 38 21 98 20 39"))}, ["longitude and latitude"]),
        (
            "",
            {
                "s_xml": model(
                    fault("complexFault").replace("20.9 38 25 21.05 38.5 25 20.9 39 25", "20.9 39 25 20.9 38 25")
                )
            },
            ["opposite"],
        ),
        ("", {"s_xml": '<!DOCTYPE n [<!ENTITY a "b">]>' + model(area())}, ["entities"]),
        ("", {"s_xml": seismic.tree(("g.csv", 1))}, ["logic tree", "--source-weights"]),
        (
            "--ground-motion t.xml",
            {"t_xml": seismic.tree(("g.csv", 1), region="Slab")},
            ["no table for the tectonic region 'Crust'"],
        ),
        ("--ground-motion t.xml", {"t_xml": seismic.tree(("g.csv", 0.8))}, ["sum to 0.8"]),
        ("--ground-motion t.xml", {"t_xml": seismic.tree(("h.hdf5", 1))}, ["'h.hdf5'"]),
        (
            "--ground-motion t.xml",
            {"t_xml": seismic.tree(("", 1)).replace("GMPETable", "Akkar2014")},
            ["'Akkar2014'", "Tabulate"],
        ),
        ("--ground-motion g.txt", {"g_txt": SURVEY.replace("Rhypo", "R")}, ["name one distance"]),
        ("--ground-motion g.txt", {"g_txt": SURVEY.replace("2 3 3", "2 4 3")}, ["4 distances"]),
        ("", {"g_csv": motion()[1:].to_csv(index=False)}, ["5 rows of 6"]),
        ("", {"g_csv": motion(factor=981).to_csv(index=False)}, ["median_g"]),
        ("--measures PGV", {}, ["'PGV'"]),
        ("--measures SA(0.3)", {}, ["has no SA(0.3)"]),
        ("--source-weights 1,1", {}, ["2 weights for 1"]),
        ("--skip-sources b", {}, ["'b' fits no source"]),
        ("--vs30 v.tif", {}, ["--reference-vs30"]),
    ],
)
def test_what_is_not_supported_is_refused_by_name(stage, more, files, phrases):
    line = HAZARD.replace("--ground-motion g.csv", "") if "--ground-motion" in more else HAZARD
    stage(f"{line} {more}", **FILES | files).refused(*phrases)


def test_repeated_sources_and_what_is_beyond_a_table_are_reported(stage):
    files = FILES | {
        "b_xml": model(area(name="other"), area("25 38 26 38 25 39"), fault()),
        "s_xml": model(area(), fault()),
    }
    both = HAZARD.replace("s.xml", "s.xml,b.xml")
    assert stage(both, **files).summary["sources"]["counted_twice"] == ["a", "simpleFault", "other"]
    assert pd.read_csv("out/sources.csv").also_in.fillna("").tolist() == ["b.xml", "b.xml", "s.xml", "", "s.xml"]
    assert stage(f"{both} --source-weights 0.6,0.4").summary["sources"]["counted_twice"] == []
    assert stage(f"{both} --skip-sources other,b:simple*").summary["sources"]["in_several_files"] == 0
    [warning] = stage(HAZARD, s_xml=model(area(), area(), area(rates=seismic.bins(7.2, 0.01)))).summary["warnings"]
    assert "more than once, and each copy is counted: 's.xml:a'" in warning
    short = motion(measures=("SA(0.2)", "SA(1)")).replace(
        {"magnitude": {4: 5.2, 8: 6.5}, "rhypo_km": {2: 10, 300: 100}}
    )
    summary = stage(
        f"{HAZARD} --measures SA(3) --max-distance-km 200", **FILES | {"g_csv": short.to_csv(index=False)}
    ).summary
    counts = {"magnitudes_below": 2, "magnitudes_above": 5, "distances_nearer": 2, "distances_farther": 2, "periods": 1}
    assert summary["beyond_tables"] == counts
    assert len(summary["warnings"]) == 4


def test_the_hazard_of_canadas_cities_is_the_building_codes(data):
    step = yaml.safe_load(
        (ROOT / "examples/canada-earthquake.yml")
        .read_text("utf-8")
        .replace("${model}", (data / "canada_hazard").as_posix())
    )["steps"]["hazard"]
    files = (
        "canada/NBCC2015Loc_mean_hazcurves_pga.csv",
        *(f"canada_hazard/NBCC2015Loc_mean_hazcurves_{n}.csv" for n in ("03", "10")),
    )
    code = [pd.read_csv(data / name, skiprows=3, encoding="cp1252").set_index("Ref No.") for name in files]
    options = {name: step[name] for name in step.keys() - {"stage", "input"}}
    result = transform("earthquake hazard", data / files[0], **options, maps=False)
    published = np.stack([one.loc[code[0].index, ["0.0021", "0.000404"]] for one in code], axis=1)
    errors = np.abs(result.tables["hazard"].value_g.to_numpy().reshape(-1, 3, 2) / published - 1).max(axis=(1, 2))
    assert (errors[code[0]["Prov."].isin(["BC", "ON", "QC", "NB", "NS", "PE"])] < 0.1).mean() > 0.95
    assert errors[code[0].Location.str.match("Vancouver|Victoria|Montréal|Ottawa")].max() < 0.05
    assert result.summary["sources"]["counted_twice"] == []
