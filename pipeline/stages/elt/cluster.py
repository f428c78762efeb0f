"""`elt cluster`: an event loss table in; a shorter one, and the evidence that it will do, out."""

from typing import Annotated

import numpy as np
import pandas as pd

from perilmap.geo.base import Notes, counted, progress
from perilmap.models.elt import ELBOW_ROWS, KS_LEVEL, cluster, compare, elbow, require_one_portfolio
from perilmap.pipeline.results import COLOURS, GREY, Band, Chart, Dots, Line, Picture, Result, Text, with_currency

from .loss_table import LossTable, read_elt
from .options import EltClusterOptions

_ASSUMES = ("Events occur independently at their Poisson rates, and a loss with an SD is the exposure times a Beta.",)
_TOLERATED_CHANGE = 0.01


def read_one_portfolio(options: EltClusterOptions, notes: Notes) -> LossTable:
    loaded = read_elt(options, notes)
    require_one_portfolio(loaded.table)
    return loaded


def elt_cluster(loaded: Annotated[LossTable, read_one_portfolio], options: EltClusterOptions, notes: Notes) -> Result:
    table = loaded.table
    progress("Finding the elbow")
    curve = elbow(table, boxes=options.boxes)
    if len(table.rows) > ELBOW_ROWS:
        notes.remark(f"The elbow curve is that of an even sample of {curve['clusters'].iloc[0]:,} distinct rows.")
    suggested = float(curve["suggested"].idxmax())
    epsilon = suggested if options.epsilon is None else options.epsilon
    found = cluster(table, epsilon, representative=options.representative, boxes=options.boxes)
    comparison = compare(table, found.table, repeats=options.repeats, years=options.years, seed=options.seed)
    change, rejected, clusters = comparison.figures["change"], comparison.rejected, len(found.table.rows)
    if change.abs().max() > _TOLERATED_CHANGE:
        name = change.abs().idxmax()
        notes.warn(f"Clustering changes the annual loss's {name} by {change[name]:+.1%}. Lower --epsilon.")
    if rejected["clustered"] > KS_LEVEL + 3 * np.sqrt(0.09 / options.repeats):
        notes.warn(
            f"The KS test rejects the reduced table in {rejected['clustered']:.0%} of repeats, not 10%. Lower"
            " --epsilon."
        )
    reduced = found.table.rows.drop(columns="portfolio").assign(rows=np.bincount(found.labels)[1:])
    reduced = with_currency(reduced, loaded.currency)
    members = {"source_row": table.rows.index, "event_id": table.rows["event_id"].to_numpy(), "cluster": found.labels}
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
        "Reduced": f"{counted(len(table.rows), 'row')} to {clusters:,} at epsilon {epsilon:g}"
        f" (the elbow is at {suggested:g})",
        "Change": changes,
        "KS rejections at 10%": f"{rejected['clustered']:.0%}, and {rejected['original']:.0%} for the original",
    }
    return Result(
        summary,
        headlines,
        tables={
            "event_loss_table": reduced,
            "row_to_cluster": pd.DataFrame(members),
            "elbow": curve,
            "ks": comparison.p_values,
            "quantiles": comparison.quantiles,
            "rejected": loaded.rejected,
        },
        pictures={"clustering": Picture(_elbow_chart(curve), _quantile_chart(comparison.quantiles, epsilon))},
        assumptions=_ASSUMES,
        main="event_loss_table",
    )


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
