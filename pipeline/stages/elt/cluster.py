"""`elt cluster`: an event loss table in; a shorter one, and the evidence that it will do, out."""

from typing import Annotated

import numpy as np
import pandas as pd

from perilmap.geo.base import InputError, Notes, counted, progress
from perilmap.models.elt import (
    ELBOW_ROWS,
    KS_LEVEL,
    Clustering,
    EventLossTable,
    Simulator,
    at_equal_work,
    cluster,
    compare,
    elbow,
    require_shared_events,
)
from perilmap.pipeline.results import COLOURS, GREY, Band, Chart, Dots, Line, Picture, Result, Text, with_currency

from .loss_table import LossTable, read_elt
from .options import EltClusterOptions

_ASSUMES = ("Events occur independently at their Poisson rates, and a loss with an SD is the exposure times a Beta.",)
_TOLERATED_CHANGE, _MOST_OCCURRENCES = 0.01, 5_000_000


def read_portfolios(options: EltClusterOptions, notes: Notes) -> LossTable:
    loaded = read_elt(options, notes, options.with_tables)
    require_shared_events(loaded.table)
    if options.write_occurrences and (count := loaded.table.rate * options.years) > _MOST_OCCURRENCES:
        raise InputError(
            f"--write-occurrences would list about {count:,.0f}; the limit is {_MOST_OCCURRENCES:,}. Lower --years."
        )
    return loaded


def elt_cluster(loaded: Annotated[LossTable, read_portfolios], options: EltClusterOptions, notes: Notes) -> Result:
    table = loaded.table
    progress("Finding the elbow")
    curve = elbow(table, boxes=options.boxes)
    if len(table.rows) > ELBOW_ROWS:
        notes.remark(f"The elbow curve is that of an even sample of {curve['clusters'].iloc[0]:,} distinct rows.")
    suggested = float(curve["suggested"].idxmax())
    epsilon = suggested if options.epsilon is None else options.epsilon
    found = cluster(table, epsilon, representative=options.representative, boxes=options.boxes)
    comparison = compare(table, found.table, repeats=options.repeats, years=options.years, seed=options.seed)
    change, rejected, clusters = comparison.figures["change"], comparison.rejected, int(found.labels.max())
    if change.abs().max() > _TOLERATED_CHANGE:
        name = change.abs().idxmax()
        notes.warn(f"Clustering changes the annual loss's {name} by {change[name]:+.1%}. Lower --epsilon.")
    if rejected["clustered"] > KS_LEVEL + 3 * np.sqrt(0.09 / options.repeats):
        notes.warn(
            f"The KS test rejects the reduced table in {rejected['clustered']:.0%} of repeats, not 10%. Lower"
            " --epsilon."
        )
    several = len(table.portfolios) > 1
    events = np.bincount(found.labels[np.unique(table._event, return_index=True)[1]])
    reduced = found.table.rows.assign(rows=events[found.table.rows["event_id"]])
    reduced = with_currency(reduced if several else reduced.drop(columns="portfolio"), loaded.currency)
    members = _members(table, found)
    runs = {"repeats": options.repeats, "years": options.years, "seed": options.seed}
    equal = at_equal_work(table, found.table, **runs) if options.equal_work else None
    summary = {
        "rows": len(table.rows),
        "clusters": clusters,
        "epsilon": epsilon,
        "suggested_epsilon": suggested,
        "representative": options.representative,
        "left_out": loaded.left_out,
        **{name: comparison.figures[name] for name in ("original", "clustered", "change")},
        "ks": {"repeats": options.repeats, "years": options.years, "level": KS_LEVEL, "rejected": rejected},
    }
    changes = f"mean {change['mean']:+.2%}, SD {change['sd']:+.2%}, 99.5% quantile {change['quantile_99_5']:+.2%}"
    headlines = {
        "Reduced": f"{counted(len(table.rows), 'row')} to {len(reduced):,} at epsilon {epsilon:g}"
        f" (the elbow is at {suggested:g})",
        "Change": changes,
        "KS rejections at 10%": f"{rejected['clustered']:.0%}, and {rejected['original']:.0%} for the original",
    }
    if several:
        summary["portfolios"] = _by_portfolio(table, found.table)
        headlines["Portfolios"] = f"{len(table.portfolios)}, whose {len(table._ids):,} events are now {clusters:,}"
    if equal is not None:
        summary["equal_work"], own = equal, equal.loc["clustered"]
        headlines["At equal work"] = (
            f"{own['years']:,.0f} years change the 99.5% quantile by {own['mean_change']:+.2%}, and its SD by"
            f" {own['sd_change']:+.0%}"
        )
    return Result(
        summary,
        headlines,
        tables={
            "event_loss_table": reduced,
            "row_to_cluster": members if several else members.drop(columns="portfolio"),
            "occurrences": _occurrences(table, found, options) if options.write_occurrences else None,
            "equal_work": equal,
            "elbow": curve,
            "ks": comparison.p_values,
            "quantiles": comparison.quantiles,
            "rejected": loaded.rejected,
        },
        pictures={"clustering": Picture(_elbow_chart(curve), _quantile_chart(comparison.quantiles, epsilon))},
        assumptions=_ASSUMES,
        main="event_loss_table",
    )


def _members(table: EventLossTable, found: Clustering) -> pd.DataFrame:
    """Each row's cluster, its chance of being the one that occurred, and its average annual loss before and after."""
    rows = table.rows
    means = found.table.rows.astype({"portfolio": str}).set_index(["event_id", "portfolio"])["mean"]
    after = means.reindex(pd.MultiIndex.from_arrays([found.labels, rows["portfolio"].astype(str)])).to_numpy()
    columns = {"source_row": rows.index, "event_id": rows["event_id"], "cluster": found.labels}
    columns |= {"portfolio": rows["portfolio"].astype(str), "share": found.shares}
    columns |= {"aal": rows["rate"] * rows["mean"], "clustered_aal": rows["rate"] * after}
    return pd.DataFrame({name: np.asarray(values) for name, values in columns.items()})


def _by_portfolio(table: EventLossTable, reduced: EventLossTable) -> dict[str, dict[str, float]]:
    pairs = {name: (table.portfolio(name), reduced.portfolio(name)) for name in table.portfolios}
    return {
        name: {"aal": before.aal, "clustered_aal": after.aal, "sd": before.sd, "clustered_sd": after.sd}
        for name, (before, after) in pairs.items()
    }


def _occurrences(table: EventLossTable, found: Clustering, options: EltClusterOptions) -> pd.DataFrame:
    blocks = Simulator(found.table, options.years).run([options.seed], keep=True)
    listed = pd.concat([pd.DataFrame(block.occurrences) for block in blocks], ignore_index=True)
    rows = found.rows_of(listed["event_id"], seed=options.seed)
    listed.insert(2, "cluster", listed["event_id"])
    return listed.assign(event_id=table.rows["event_id"].to_numpy()[rows])


def _elbow_chart(curve: pd.DataFrame) -> Chart:
    names = [
        Text(point["clusters"], point["distance"], f"{epsilon:g}" + " suggested" * point["suggested"])
        for epsilon, point in curve[curve["suggested"] | curve.index.isin(curve.index[[0, -1]])].iterrows()
    ]
    line = Line(curve["clusters"], curve["distance"], dotted=True)
    return Chart("The elbow, by epsilon", "Clusters", "Summed distance to the clusters' means", [line, *names])


def _quantile_chart(quantiles: pd.DataFrame, epsilon: float) -> Chart:
    x = quantiles["original"]
    band = Band(x, quantiles["original_low"], quantiles["original_high"], "Original, 95%")
    lines = [Line(x, quantiles[name], colour=COLOURS[1], width=0.7) for name in ("clustered_low", "clustered_high")]
    dots = Dots(x, quantiles["clustered"], "Clustered, with 95% lines", COLOURS[1])
    title = f"Quantiles of annual loss to 99.5%, at epsilon {epsilon:g}"
    return Chart(title, "Original", "Clustered", [band, *lines, Line(x, x, colour=GREY, width=0.7), dots])
