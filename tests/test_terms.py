"""Policy and treaty terms: against Oasis's cases, a plain reference and figures by hand; and what is refused."""

import io

import geopandas as gpd
import numpy as np
import pandas as pd
import plain_terms
import pytest
import shapely

from perilmap.geo import InputError
from perilmap.geo.base import Notes
from perilmap.models.terms import peril_codes
from perilmap.pipeline import transform
from perilmap.pipeline.stages import stage_named

pytestmark = [pytest.mark.usefixtures("no_pictures"), pytest.mark.filterwarnings("ignore::UserWarning")]
KEYS = ["PortNumber", "AccNumber", "LocNumber"]
CASES = [
    "insurance", "insurance_account", "insurance_bi", "insurance_conditions", "insurance_policy_coverage",
    "insurance_step", "issue_1816", "issue_1953_layerparticipation", "issues", "reinsurance1", "reinsurance2",
    "reinsurance3", "reinsurance4",
]  # fmt: skip
# The accounts in which the specification decides against Oasis, with their insured and net losses by hand.
DIFFERENT = {
    ("sc20", "1"): (66 * 400_000 - 22_000 - 5_000_000,) * 2,
    ("828", "A11111"): (48_000, 48_000 - 0.6 * (16_000 - 1000)),
}
SITES = "AccNumber,LocNumber,BuildingTIV,LocCurrency\nA,1,600,EUR\nA,2,400,EUR\n"
POLICY = "AccNumber,PolNumber\nA,1\n"


def frame(text):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)


def run(sites=SITES, ratios=(1,), **options):
    tables = {name: frame(text) for name, text in options.items() if "\n" in str(text)}
    return transform("portfolio losses", frame(sites), damage_ratios=ratios, **options | tables)


def totals(*arguments, basis="insured", **options):
    return pytest.approx([event[basis] for event in run(*arguments, **options).summary["events"]])


@pytest.mark.parametrize("case", CASES)
def test_oasis_cases_agree_by_location_and_by_account(data, case, tmp_path):
    folder = data / "terms/cases" / case
    # One location is repeated with another value, which is an error here. Oasis takes its first.
    text = (folder / "location.csv").read_text("utf-8").replace("800000.0,0,0.0,0.0,Sublimit", "1e6,0,0.0,0.0,Sublimit")
    (tmp_path / "location.csv").write_text(text, "utf-8")
    files = {"accounts": "account.csv", "treaties": "ri_info.csv", "treaty_scope": "ri_scope.csv"}
    options = {name: folder / file for name, file in files.items() if (folder / file).exists()}
    options |= {"input": tmp_path / "location.csv", "peril": "WTC", "currency": "EUR"}
    options["rates"] = "GBP=1,USD=1,CAD=1,AUD=1,JPY=1"
    ratios = pd.read_csv(file)["loss_factor"].tolist() if (file := folder / "loss_factors.csv").exists() else [1]
    ours = transform("portfolio losses", **options, damage_ratios=[one for one in ratios if one <= 1]).tables["losses"]
    if ratios[-1] > 1:  # The command refuses it, but the terms take any loss.
        stage = stage_named("portfolio losses")
        book = stage.read(stage.parse(options | {"damage_ratios": [1]}), Notes())["book"]
        each = np.arange(len(book.values))
        losses = book.settle(0 * each, each, book.values * ratios[-1]).losses
        last = ours[ours["event"] == 0].assign(event=len(ratios) - 1)
        ours = pd.concat([ours, last.assign(ground_up=losses[:, 0], insured=losses[:, 1], net=losses[:, 2])])
    theirs = pd.read_csv(folder / "expected_loc_summary.csv", dtype=dict.fromkeys(KEYS, str))
    theirs = theirs.assign(event=theirs.get("loss_factor_idx", 0), loss_ri=theirs.get("loss_ri", theirs["loss_il"]))
    both = ours.merge(theirs, on=[*KEYS, "event"], how="outer").fillna(0)
    layers = (both["loss_gul"] / both["ground_up"]).dropna()  # Oasis repeats the ground-up loss for each layer.
    np.testing.assert_allclose(layers, layers.round().clip(lower=1), rtol=1e-3)
    both = both.set_index(KEYS[:2]).sort_index()
    for key in DIFFERENT.keys() & set(both.index):
        assert both.loc[key, ["insured", "net"]].sum().tolist() == pytest.approx(DIFFERENT[key])
        both = both.drop(key)
    for table in (both, both.groupby([*KEYS[:2], "event"]).sum(numeric_only=True)):
        np.testing.assert_allclose(table[["insured", "net"]], table[["loss_il", "loss_ri"]], rtol=1e-3, atol=0.02)


def test_peril_groups_are_the_specifications(data):
    table = pd.read_csv(data / "terms/oed_spec/PerilsCovered.csv")
    assert peril_codes() == table.groupby("PerilsCovered")["Peril"].agg(frozenset).to_dict()


@pytest.mark.parametrize("seed", range(6))
def test_random_books_agree_with_a_plain_reference(seed):
    rng = np.random.default_rng(seed)
    book = plain_terms.random_book(rng)
    given = plain_terms.frames(book)
    given["input"] = given["input"].assign(lon=lambda t: t["AccNumber"] + 1.0, lat=lambda t: t["LocNumber"] + 1.0)
    ratios = rng.random((3, 6, 4)) ** [[[3]], [[1]], [[0.2]]] * (rng.random((3, 6, 4)) < 0.8)
    event, x, y = np.indices(ratios.shape).reshape(3, -1)
    boxes = shapely.box(x + 0.6, y + 0.6, x + 1.4, y + 1.4)
    footprints = gpd.GeoDataFrame({"event": event, "damage_ratio": ratios.ravel()}, geometry=boxes, crs=4326)
    result = transform("portfolio losses", **given, peril="WTC", footprints=footprints, footprints_id="event")
    losses, treaties = result.tables["losses"].astype({"AccNumber": int, "LocNumber": int}), result.tables["treaties"]
    assert ((losses["net"] >= 0) & (losses["net"] <= losses["insured"])).all()
    for number, ours in losses.groupby("event"):
        expected, paid = plain_terms.settle(book, lambda site: ratios[number, site["AccNumber"], site["LocNumber"]])  # noqa: B023
        ours = ours.set_index(["AccNumber", "LocNumber"])[["insured", "net"]]
        np.testing.assert_allclose(ours, expected.reindex(ours.index, fill_value=0), rtol=1e-9, atol=1e-6)
        ceded = treaties[treaties["event"] == number].set_index("treaty")["ceded"]
        assert [ceded.get(str(key), 0) for key in paid] == pytest.approx(list(paid.values()), abs=1e-6)
    by_account = losses.groupby(["event", "AccNumber"])["net"].sum()
    np.testing.assert_allclose(result.tables["accounts"]["net"], by_account)


def test_a_spreadsheet_has_amounts_and_needs_no_coordinates():
    sheet = "policy_id,sum_insured,deductible,policy_limit,branch\na,1000,100,500,x\nb,2000,,,x\nc,50,100,,y\n"
    result = run(sheet, (0.2, 1), by="branch")
    assert result.tables["losses"]["insured"].tolist() == [100, 400, 0, 500, 2000, 0]
    assert list(result.tables["losses"]) == ["policy_id", "event", "ground_up", "insured", "net"]
    assert result.tables["by_branch"]["insured"].tolist() == [500, 0, 2500, 0]
    assert result.tables["largest"]["policy_id"].tolist() == ["b", "a", "c"]


def test_the_worked_example_of_the_manual():
    sites = "AccNumber,LocNumber,BuildingTIV,LocDed6All,LocDedType6All\nA,1,600000,0.05,2\nA,2,400000,0.05,2\n"
    policy = "AccNumber,LayerAttachment,LayerLimit,LayerParticipation\nA,50000,300000,0.5\n"
    treaties = "ReinsNumber,ReinsType,RiskLevel,RiskAttachment,PlacedPercent,InuringPriority\n"
    losses = run(sites, [0.5], accounts=policy, treaties=treaties + "1,PR,LOC,70000,1,1\n2,QS,,,0.2,2\n").tables[
        "losses"
    ]
    np.testing.assert_allclose(losses[["insured", "net"]], [[90_000, 56_000], [60_000, 48_000]])


def test_a_maximum_deductible_gives_a_treaty_no_more_than_the_damage():
    sites = "AccNumber,LocNumber,BuildingTIV,LocDed6All\nA,1,1000,600\nA,2,1000,100\n"
    policy = "AccNumber,PolMaxDed6All\nA,200\n"
    per_risk = "ReinsNumber,ReinsType,RiskLevel,RiskAttachment\n1,PR,LOC,500\n"
    found = run(sites, [0.5], accounts=policy, treaties=per_risk).tables["losses"]
    assert found["insured"].tolist() == found["net"].tolist() == pytest.approx([1000 / 3, 1400 / 3])
    plain = run(sites, [0.5], accounts=policy).summary
    assert plain["events"][0]["insured"] == 800
    assert any("more than their damage" in text for text in plain["warnings"])


def test_terms_that_are_likely_mistakes_are_named():
    found = run("LocNumber,BuildingTIV,LocDed6All\n1,1000,0.05\n").summary
    assert found["events"][0]["insured"] == 999.95
    assert any("below 1, and is taken as an amount" in text for text in found["warnings"])
    with pytest.raises(InputError, match="Move it to the file of --accounts"):
        run("LocNumber,BuildingTIV,LayerLimit\n1,1000,500\n")


def test_each_peril_takes_its_own_rows():
    sites = "AccNumber,LocNumber,BuildingTIV,LocPerilsCovered,LocPeril,LocDed6All\n"
    sites += "A,1,1000,WW1;QQ1,WW1,10\nA,1,1000,WW1;QQ1,QQ1,200\nA,2,500,WW1,WW1,0\n"
    assert totals(sites, peril="WTC") == [1490]
    assert totals(sites, peril="QQ1") == [800]
    assert run(sites, peril="QEQ").summary["not_covered"] == {"risks": 1, "value": 500}
    assert totals(sites, peril="QEQ", basis="ground_up") == [1500]
    with pytest.raises(InputError, match=r"differ by peril.*--peril"):
        run(sites)


def test_a_peril_that_nothing_covers_or_reinsures_is_no_fault():
    wind = {"accounts": "AccNumber,PolPerilsCovered,LayerLimit\nA,WW1,700\n", "peril": "QEQ"}
    assert totals(**wind, treaties=QS) == [0]
    assert totals(basis="net", peril="QEQ", treaties="ReinsNumber,ReinsType,ReinsPeril\n1,QS,WW1\n") == [1000]


def test_nested_conditions_give_the_specifications_example():
    tags = [
        (1, 5, "FL"),
        (1, 5, "US"),
        (2, 6, "FL"),
        (2, 6, "US"),
        (3, 7, "TX"),
        (3, 7, "US"),
        (4, 1, "US"),
        (5, 2, ""),
    ]
    sites = "AccNumber,LocNumber,BuildingTIV,CondTag\n" + "".join(f"A,{n},{value},{tag}\n" for n, value, tag in tags)
    policy = "AccNumber,CondTag,CondNumber,CondLimit6All,CondPriority\nA,US,3,12.5,{}\nA,FL,1,10,1\nA,TX,2,5,2\n"
    assert totals(sites, accounts=policy.format(3)) == [14.5]
    with pytest.raises(InputError, match="same 'CondPriority'"):
        run(sites, accounts=policy.format(1))


def test_steps_pay_by_band_with_its_lower_edge():
    head = (
        "AccNumber,StepTriggerType,TriggerType,PayOutType,TriggerBuildingStart,TriggerBuildingEnd,PayOutBuildingStart\n"
    )
    policy = head + "A,1,2,0,0.05,0.15,7\nA,1,2,2,0.15,0.3,0.1\nA,1,2,1,0.3,1,0.7\n"
    assert totals(SITES, (0, 0.04, 0.05, 0.15, 0.29, 0.3, 1), accounts=policy) == [0, 0, 7, 100, 100, 210, 700]


def test_an_aggregate_row_has_its_terms_for_each_building():
    sites = "LocNumber,BuildingTIV,LocDed6All,NumberOfBuildings,IsAggregate\n1,1000,5,10,1\n2,1000,5,10,0\n"
    assert run(sites).tables["losses"]["insured"].tolist() == [950, 995]


def test_each_file_is_converted_at_its_own_rate():
    sites = "AccNumber,LocNumber,BuildingTIV,LocDed6All,LocCurrency\nA,1,1000,100,GBP\n"
    policy = "AccNumber,PolDed6All,AccCurrency\nA,100,USD\n"
    treaty = "ReinsNumber,ReinsType,OccAttachment,ReinsCurrency\n1,CXL,300,GBP\n"
    options = {"accounts": policy, "treaties": treaty, "currency": "EUR", "rates": "GBP=2,USD=0.5"}
    assert (totals(sites, **options), totals(sites, basis="net", **options)) == ([1750], [600])


def test_treaties_side_by_side_never_pay_more_than_the_loss():
    result = run(treaties="ReinsNumber,ReinsType,PlacedPercent,InuringPriority\n1,QS,0.9,1\n2,QS,0.6,1\n")
    assert result.tables["treaties"]["ceded"].tolist() == pytest.approx([600, 400])
    assert any("scaled down" in text for text in result.summary["warnings"])


def test_groups_and_franchises_of_treaties():
    sites = "LocNumber,BuildingTIV,LocGroup\n1,60,G\n2,60,G\n3,110,\n4,90,\n"
    assert totals(sites, basis="net", treaties="ReinsNumber,ReinsType,RiskLevel,RiskAttachment\n1,PR,LGR,100\n") == [
        290
    ]
    band = "ReinsNumber,ReinsType,OccFranchiseDed,OccReverseFranchise\n1,CXL,200,800\n"
    assert totals(SITES, (0.2, 0.5, 0.9), basis="net", treaties=band) == [200, 0, 900]


QS = "ReinsNumber,ReinsType\n1,QS\n"
REFUSED = [
    ({"accounts": "AccNumber,PolDed6All,PolDedCode6All\nA,5,1\n"}, "'PolDedCode6All' that is not supported: row 1"),
    ({"accounts": "AccNumber,PolLimit6All,PolLimitCode6All\nA,5,1\n"}, "'PolLimitCode6All' that is not supported"),
    ({"accounts": "AccNumber,LayerAggLimit\nA,0\nA,5\n"}, "'LayerAggLimit' is not supported.*row 2"),
    ({"accounts": "AccNumber,PolDeductible\nA,5\n"}, "'PolDeductible' is not supported"),
    ({"accounts": "AccNumber,limit\nA,5\n"}, "'limit' is no field"),
    ({"accounts": "AccNumber,HoursClause\nA,72\n"}, "'HoursClause' is not supported"),
    ({"accounts": "AccNumber,PolDed6All,PolDedType6All\nA,5,2\n"}, "share above 1 in 'PolDed6All'"),
    ({"accounts": "AccNumber,LayerParticipation\nA,30\n"}, "impossible 'LayerParticipation'"),
    ({"accounts": "AccNumber,LayerLimit\nA,lots\n"}, "no plain number in 'LayerLimit'"),
    ({"accounts": "AccNumber,LayerLimit\nA,5\nA,6\n"}, "other Layer... terms.*row 2"),
    ({"accounts": "AccNumber,PolPeril\nA,wind\n"}, "unknown peril code in 'PolPeril'"),
    ({"accounts": "AccNumber,CondLimit6All\nA,5\n"}, "no 'CondTag'"),
    ({"accounts": POLICY + "B,1\n"}, "that no location has: row 2"),
    ({"accounts": "AccNumber\nB\n"}, "2 rows with a 'AccNumber' that --accounts"),
    ({"accounts": "AccNumber,LayerLimit,AccCurrency\nA,5,USD\n"}, "--currency EUR --rates USD=RATE"),
    ({"treaties": "ReinsNumber,ReinsType,OccLimit,ReinsCurrency\n1,CXL,5,USD\n"}, "--rates USD=RATE"),
    ({"treaties": "ReinsNumber,ReinsType,AggLimit\n1,CXL,5\n"}, "'AggLimit': row 1.*elt combine"),
    ({"treaties": "ReinsNumber,ReinsType\n1,AXL\n"}, "AXL"),
    ({"treaties": "ReinsNumber,ReinsType,RiskLimit\n1,PR,5\n"}, "'RiskLevel'"),
    ({"treaties": "ReinsNumber,ReinsType,TreatyShare\n1,QS,0.5\n"}, "'TreatyShare' is not supported"),
    ({"treaties": "ReinsNumber,ReinsType\n1,FAC\n"}, "--treaty-scope"),
    ({"treaties": QS + "2,QS\n"}, "no 'InuringPriority'"),
    ({"treaties": QS, "treaty_scope": "ReinsNumber,AccNumber\n1,Z\n"}, "matches no location"),
    ({"treaties": QS, "treaty_scope": "ReinsNumber,AccNumber\n1,A\n2,A\n"}, "does not have: row 2"),
    ({"treaties": QS, "treaty_scope": "ReinsNumber,LOB\n1,HOME\n"}, "filters on 'LOB'"),
    ({"treaties": QS, "treaty_scope": "ReinsNumber,Account\n1,A\n"}, "'Account' is no field"),
    ({"treaties": QS, "treaty_scope": "ReinsNumber,AccName\n1,A\n"}, "'AccName' is no field"),
    (
        {"treaties": "ReinsNumber,ReinsType,InuringPriority\n1,QS,1\n2,QS,2\n", "treaty_scope": "ReinsNumber\n1\n"},
        "no row",
    ),
    ({"accounts": "AccNumber,LayerLimt\nA,5\n"}, "perhaps to 'LayerLimit'"),
    ({"ratios": [1.5]}, "less than or equal to 1"),
    ({"peril": "wind"}, "not an OED peril code"),
    ({"sites": "id,value,deductible\na,100,0.02\n"}, "a share in 'deductible'"),
    ({"sites": "id,value,deductible\na,100,2%\n"}, "no plain number in 'deductible'"),
    ({"sites": "id,value,limit,LocLimit6All\na,100,5,6\n"}, "Keep one kind"),
]


@pytest.mark.parametrize(("options", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_what_cannot_be_applied_is_refused(options, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        run(**options)


def test_a_location_that_is_repeated_counts_once(fire):
    head = "AccNumber,LocNumber,Latitude,Longitude,LocPeril,BuildingTIV\n"
    rows = (
        "A,1,52.7669,-0.8954,WW1,400\nA,2,52.7672,-0.895,AA1,300\nA,1,52.7669,-0.8954,QQ1,{}\nB,1,52.79,-0.92,WW1,500\n"
    )
    summary = fire(head + rows.format(400)).summary
    assert (summary["free_centre"]["value"], summary["risks"], summary["total_value"]) == (700, 3, 1200)
    assert not summary["warnings"]
    units = transform("earthquake exposure", frame(head + rows.format(400)), value="BuildingTIV")
    assert units.summary["total_value"] == 1200
    fire(head + rows.format(450)).refused("another value than the same location", "row 2", "row 4")
    assert fire(head + rows.format(450), "--skip-invalid").summary["total_value"] == 800
