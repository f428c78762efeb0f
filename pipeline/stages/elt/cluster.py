"""`elt cluster`: the reduced table, and the evidence that it will do."""

from pathlib import Path

import numpy as np
import pandas as pd

from perilmap.geo.base import Notes, counted, progress
from perilmap.models.elt import ELBOW_ROWS, KS_LEVEL, cluster, compare, elbow, require_one_portfolio
from perilmap.pipeline.options import Outcome, Work
from perilmap.pipeline.results import plain, write_table

from .loss_table import read_elt
from .options import EltClusterOptions
from .pictures import draw_clustering

_ASSUMES = ("Events occur independently at their Poisson rates, and a loss with an SD is the exposure times a Beta.",)

_TOLERATED_CHANGE = 0.01


def prepare(options: EltClusterOptions, notes: Notes) -> Work:
    loaded = read_elt(options, notes)
    table = loaded.table
    require_one_portfolio(table)

    def work(folder: Path) -> Outcome:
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
        reduced = reduced.assign(currency=loaded.currency) if loaded.currency else reduced
        members = {
            "source_row": table.rows.index,
            "event_id": table.rows["event_id"].to_numpy(),
            "cluster": found.labels,
        }
        write_table(folder / "event_loss_table.csv", reduced)
        write_table(folder / "row_to_cluster.csv", pd.DataFrame(members))
        for name, frame in (("elbow", curve), ("ks", comparison.p_values), ("quantiles", comparison.quantiles)):
            write_table(folder / f"{name}.csv", frame)
        write_table(folder / "rejected.csv", loaded.rejected)
        draw_clustering(folder / "clustering.png", curve, comparison, epsilon)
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
        headlines = [
            (
                "Reduced",
                f"{counted(len(table.rows), 'row')} to {clusters:,} at epsilon {epsilon:g} (the elbow is at"
                f" {suggested:g})",
            ),
            ("Change", changes),
            ("KS rejections at 10%", f"{rejected['clustered']:.0%}, and {rejected['original']:.0%} for the original"),
        ]
        return Outcome(plain(summary), headlines)

    return work
