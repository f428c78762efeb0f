"""Clusters of several portfolios, their way back to the rows, and the comparison at equal work."""

import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT

from perilmap.models import elt
from perilmap.pipeline import transform

sys.path.append(str(ROOT / "benchmarks"))
from loss_tables import windstorms

pytestmark = [pytest.mark.usefixtures("no_pictures"), pytest.mark.filterwarnings("ignore:.*Lower --epsilon")]


@pytest.fixture(scope="module")
def books():
    """The second lacks a third of the events, and has some of its own."""
    first, rng = windstorms(400, 2), np.random.default_rng(0)
    scale = rng.lognormal(-1, 0.3, 400)
    second = first.assign(**{name: first[name] * scale for name in ("mean", "sd", "exposure")})
    return pd.concat([first[:380].assign(portfolio="a"), second[130:].assign(portfolio="b")], ignore_index=True)


def test_events_merge_only_where_alike_in_every_portfolio(books):
    table = elt.EventLossTable(books)
    found, rows = elt.cluster(table, 0.4, boxes=1), table.rows
    assert found.labels.max() < 200
    assert (rows.assign(label=found.labels).groupby("event_id").label.nunique() == 1).all()
    struck = rows.groupby("event_id").portfolio.transform("size") + 2 * (rows.portfolio == "a")
    assert (struck.groupby([found.labels, rows.portfolio], observed=True).nunique() == 1).all()
    for name in "ab":
        own = rows.portfolio == name
        points = stats.zscore(rows.loc[own, ["alpha", "beta", "exposure"]].to_numpy(), ddof=1)
        together = found.labels[own][:, None] == found.labels[own]
        assert np.linalg.norm(points[:, None] - points, axis=2)[together].max() <= 0.8
        before, after = table.portfolio(name), found.table.portfolio(name)
        assert (after.rate, after.aal, after.sd) == pytest.approx((before.rate, before.aal, before.sd))
    apart = np.hypot(*(table.portfolio(name).sd for name in "ab"))
    assert abs(found.table.sd - table.sd) < 0.1 * (table.sd - apart)  # The dependence between them is kept.


def test_occurrences_go_back_to_their_events_at_the_events_own_rates(books):
    result = transform("elt cluster", books, epsilon=1, boxes=1, repeats=1, years=50_000, write_occurrences=True)
    listed, members = result.tables["occurrences"], result.tables["row_to_cluster"]
    events = books.astype({"event_id": str}).drop_duplicates("event_id").set_index("event_id")
    seen, expected = (
        listed.event_id.astype(str).value_counts().reindex(events.index, fill_value=0),
        events.rate * 50_000,
    )
    assert stats.chi2.sf(((seen - expected) ** 2 / expected)[expected > 5].sum(), (expected > 5).sum()) > 0.01
    assert set(zip(listed.event_id, listed.cluster, strict=True)) <= set(
        zip(members.event_id, members.cluster, strict=True)
    )
    assert members.groupby(["cluster", "portfolio"]).share.sum().to_numpy() == pytest.approx(1)
    assert members.clustered_aal.sum() == pytest.approx(members.aal.sum())
    assert result.summary["portfolios"]["b"]["aal"] == pytest.approx((books.rate * books["mean"])[380:].sum())


def test_at_equal_work_the_spread_falls_with_the_root_of_the_years():
    options = {"epsilon": 0.5, "boxes": 2, "repeats": 100, "years": 2000, "equal_work": True}
    summary = transform("elt cluster", windstorms(400, 1), **options).summary
    original, clustered = (summary["equal_work"][name] for name in ("original", "clustered"))
    assert clustered["years"] == round(2000 * min(400 / summary["clusters"], 10)) > 6000
    assert clustered["sd"] / original["sd"] == pytest.approx((2000 / clustered["years"]) ** 0.5, rel=0.3)
    assert clustered["mean"] == pytest.approx(summary["clustered"]["quantile_99_5"], rel=0.03)


def test_portfolios_with_different_events_are_refused(stage):
    line, first = (
        "elt cluster a.csv --with-tables b.csv --repeats 1 --years 9",
        "event_id,rate,loss\n1,0.1,5\n2,0.1,6\n",
    )
    stage(line, a_csv=first, b_csv="event_id,rate,loss\n3,0.1,5\n").refused("shares no event id", "one event set")
    stage(line, b_csv="event_id,rate,loss\n1,0.3,5\n").refused("another rate", "one event set")
    assert stage(line, b_csv="event_id,rate,loss\n1,0.1,5\n").summary["clusters"] == 2


def test_the_rows_of_table_1_are_read_as_the_paper_describes(stage):
    """Two rows of Funke and Roering's Table 1."""
    table = (
        "EVENTID,RATE,PERSPVALUE,STDDEVI,STDDEVC,EXPVALUE\n"
        "4180731,0.000432996,223870,30170,164421,29901935239\n4180732,0.000321448,5236225,85976,3665470,1922520000\n"
    )
    assert stage("elt cluster t.csv --epsilon 0 --repeats 1 --years 9", t_csv=table).summary
    rows = pd.read_csv("out/event_loss_table.csv")
    losses = stats.beta(rows.alpha, rows.beta, scale=rows.exposure)
    assert [*losses.mean(), *losses.std()] == pytest.approx([223_870, 5_236_225, 30_170 + 164_421, 85_976 + 3_665_470])
