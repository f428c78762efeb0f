"""`parametric design`: the best design, the checks on it, and the summary."""

import math
import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from perilmap.geo.base import Floats, InputError, Notes, counted, progress, quoted
from perilmap.geo.tables import Screen, as_text
from perilmap.models.parametric import (
    SPREAD,
    TARGET_GAP,
    CubeGrid,
    Design,
    alternatives,
    checked_magnitudes,
    design,
    held_out,
)
from perilmap.pipeline.inputs import depths, epicentres, magnitudes, one_currency, open_catalogue, set_aside
from perilmap.pipeline.options import Outcome, Work
from perilmap.pipeline.results import plain, rounded, write_table
from perilmap.pipeline.stages.elt import ID_NAMES, annual_rates, event_losses

from .options import DesignOptions
from .outputs import draw_checks, draw_cubes, write_design

_ASSUMES = (
    "Events occur independently at their rates, and each pays on its own, with no annual limit.",
    "The design is the best for these events. The held-out figure shows what it would do on others.",
)

_SWEEP_ITERATIONS = 100


def prepare(options: DesignOptions, notes: Notes) -> Work:
    events, ids, rejected, currency = read_events(options, notes)
    grid, levels = grid_of(options.cells, events, options), checked_magnitudes(options.magnitudes or tenths_of(events))
    others = [(grid_of(cells, events, options), levels) for cells in options.sweep_cells]
    others += [
        (grid, np.unique(np.linspace(levels[0], levels[-1], count).round(6))) for count in options.sweep_magnitudes
    ]
    budget = 1 / options.return_period if options.return_period else options.max_rate or 0.0
    heuristic = options.model_dump(include={"iterations", "bias", "years", "seed"})

    def work(folder: Path) -> Outcome:
        sweep = pd.DataFrame([_swept(events, *other, budget, heuristic) for other in others])
        progress("Designing")
        best = design(events, grid, levels.tolist(), budget)
        found = alternatives(best, **heuristic)
        if (rival := found.table["risk"].idxmax()) and found.covers[
            rival
        ].risk > best.cover.risk:  # Only within the gap.
            best = replace(best, cover=found.covers[rival], upper_bound=max(best.upper_bound, found.covers[rival].risk))
            found = alternatives(best, **heuristic)
        halves = held_out(best, seed=options.seed)
        _comment(best, halves, budget, notes)
        write_design(folder, best, found, events, ids, currency, notes)
        write_table(folder / "sweep.csv", sweep if len(sweep) else None)
        write_table(folder / "rejected.csv", rejected)
        progress("Drawing")
        draw_cubes(folder / "map.png", best, events)
        draw_checks(folder / "checks.png", best, found, events, sweep, currency)
        cover, rivals = best.cover, found.table[1:]
        extremes = rivals[rivals["extreme"] != ""]
        summary = {
            "events": len(events),
            "rejected": len(rejected or []),
            "currency": currency,
            "grid": {**asdict(grid), "cubes": grid.size, "magnitudes": levels.tolist()},
            "max_rate": budget,
            "total_risk": best.total_risk,
            "outside": best.outside | {"share_of_risk": _share(best.outside["risk"], best.total_risk)},
            "gridless_bound": best.gridless_bound,
            "best": {"risk": cover.risk, "rate": cover.rate, "upper_bound": best.upper_bound, "gap": best.gap}
            | {"cubes": len(cover.payments), "share_of_gridless_bound": _share(cover.risk, best.gridless_bound)},
            "simulated": {"years": options.years}
            | {name.removeprefix("simulated_"): value for name, value in found.table.iloc[0, 2:-2].items()},
            "basis_risk": cover.basis_risk(),
            "held_out": halves,
            "heuristic": heuristic
            | {
                "best_risk": rivals["risk"].max(),
                "share_of_gridless_bound": _share(rivals["risk"].max(), best.gridless_bound),
            }
            | {"non_dominated": rivals["non_dominated"].sum()}
            | {"extremes": extremes.assign(rate=[found.covers[row].rate for row in extremes.index])},
            "sweep": sweep.to_dict("records"),
        }
        return Outcome(plain(summary), _headlines(best, rivals, halves, currency))

    return work


def _share(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def _swept(
    events: pd.DataFrame, grid: CubeGrid, levels: Floats, budget: float, heuristic: dict[str, Any]
) -> dict[str, Any]:
    """A row like those of the paper's Tables 1 to 3. Risks and losses are over the gridless bound."""
    progress(f"Sweeping {'x'.join(map(str, grid.cells))} with {len(levels)} magnitudes")
    best = design(events, grid, levels.tolist(), budget)
    table = alternatives(best, **heuristic | {"iterations": min(heuristic["iterations"], _SWEEP_ITERATIONS)}).table
    unseen, own, bound = (
        held_out(best, seed=heuristic["seed"]).loc["held_out"],
        table.iloc[0],
        best.gridless_bound or np.nan,
    )
    return {
        "cells": "x".join(map(str, grid.cells)),
        "magnitudes": len(levels),
        "cubes": grid.size,
        "variables": grid.size * len(levels),
        "risk": best.cover.risk,
        "rate": best.cover.rate,
        "gap": best.gap,
        "share": best.cover.risk / bound,
        "heuristic_share": table["risk"][1:].max() / bound,
        "held_out_share": unseen["risk"] / bound,
        "held_out_rate": unseen["rate"],
        "simulated_share": own["simulated_risk"] / bound,
        "simulated_probability": own["probability"],
        **{name: own[name] / bound for name in SPREAD},
    }


def _comment(best: Design, halves: pd.DataFrame, budget: float, notes: Notes) -> None:
    outside, unseen, events = best.outside, halves.loc["held_out"], best.cover._problem.events
    if outside["events"]:
        share = _share(outside["risk"], best.total_risk) or 0
        count = counted(int(outside["events"]), "event")
        text = f"Outside the region or its depths: {count}, with {share:.2%} of the risk."
        (notes.warn if share > 0.01 else notes.remark)(text)
    if not len(best.cover.payments):
        reached = events.take((events.cube >= 0) & (events.level >= 0))
        sums = (
            pd.DataFrame({"rate": reached.rate, "risk": reached.rate * reached.loss})
            .groupby([reached.cube, -reached.level])
            .sum()
        )
        sums = sums.groupby(level=0).cumsum().query("risk > 0")
        why = "no event with a loss lies in the region and reaches a threshold. Check --bounds and --magnitudes"
        if len(sums):
            why = (
                f"the cheapest threshold that catches a loss has a rate of {sums['rate'].min():.4g}, over the budget"
                f" of {budget:.4g}. Raise it, or use more --cells or higher --magnitudes"
            )
        notes.warn(f"The design is empty: {why}.")
    if best.gap > TARGET_GAP:
        notes.warn(f"The search was cut short: another design may transfer up to {best.gap:.2g} more, as a share.")
    too_often = unseen["rate"] - 2 * unseen["rate_se"] > 1.1 * budget
    if too_often or unseen["risk"] + 2 * unseen["risk_se"] < 0.8 * halves["risk"]["designed"]:
        notes.warn(
            "The grid overfits the events: designed on half of them, it transfers"
            f" {unseen['risk'] / halves['risk']['designed']:.0%}"
            f" as much on the other half, at a rate of {unseen['rate']:.4g}. Use fewer --cells, or more events."
        )


def _headlines(best: Design, rivals: pd.DataFrame, halves: pd.DataFrame, currency: str | None) -> list[tuple[str, str]]:
    cover, bound, unseen = best.cover, best.gridless_bound or np.inf, halves.loc["held_out"]
    proof = "proven best" if best.gap <= TARGET_GAP else f"within {best.gap:.2g} of the best"
    lines = [
        (
            "Risk transferred",
            f"{rounded(cover.risk, currency)} a year ({proof}): {cover.risk / bound:.1%} of the gridless bound",
        ),
        ("Triggers", f"{cover.rate:.6g} a year, in {counted(len(cover.payments), 'cube')}"),
        ("On held-out events", f"{rounded(unseen['risk'], currency)} a year, at a rate of {unseen['rate']:.4g}"),
    ]
    return lines + [("The heuristic's best", f"{rivals['risk'].max() / bound:.1%} of that bound")] * bool(len(rivals))


def read_events(
    options: DesignOptions, notes: Notes
) -> tuple[pd.DataFrame, pa.ChunkedArray, pa.Table | None, str | None]:
    """The sound events, their ids, the rejected rows and the currency."""
    screen = Screen(table := open_catalogue(options, notes))
    places = epicentres(screen, options)
    columns = {"lon": places.x, "lat": places.y, "depth": depths(screen, options.depth, required=True)}
    screen.flag(np.isnan(columns["depth"]), "no depth")
    columns["magnitude"] = magnitudes(screen, options.magnitude, notes)
    columns["rate"] = annual_rates(screen, options.rate)
    columns["loss"], loss = event_losses(screen, options.loss, "loss")
    currency = one_currency(screen, [loss], options.currency)
    rejected, sound = set_aside(screen, options), screen.sound
    if rejected is not None:
        risk = np.nansum((columns["rate"].clip(0) * columns["loss"].clip(0))[screen.bad])
        notes.warn(
            f"The rows left out have an average annual loss of {rounded(risk, options.currency)}, and may trigger too."
        )
    events = pd.DataFrame(
        columns if sound.all() else {name: column[sound] for name, column in columns.items()}, copy=False
    )
    if (events["loss"] > 0).all() and len(events) > 100:
        notes.warn("Every event has a loss. If those without were left out of the table, the trigger rate is too low.")
    column = table.find("event id", ID_NAMES, options.id, "--id")
    ids = pa.chunked_array([table.rows]) if column is None else table.data[column]
    if column is not None and (repeats := int(sound.sum()) - len(pc.unique(ids.filter(sound)))):
        notes.warn(
            f"{table.name}: {counted(repeats, 'row')} with an earlier row's {quoted(column)}. Each counts in full."
        )
    return events, (ids if pa.types.is_integer(ids.type) else as_text(ids)).filter(sound), rejected, currency


def grid_of(cells: str, events: pd.DataFrame, options: DesignOptions) -> CubeGrid:
    if not (
        counts := re.fullmatch(r"\s*(\d{1,12})\s*[x*\u00d7]\s*(\d{1,12})\s*[x*\u00d7]\s*(\d{1,12})\s*", cells.lower())
    ):
        raise InputError(f"The grid {quoted(cells)} is not three numbers. Write it as 30x26x2.")
    bounds = options.bounds
    if not bounds:
        lon = min(
            events["lon"], events["lon"] % 360, (events["lon"] + 180) % 360 - 180, key=lambda lon: round(np.ptp(lon), 6)
        )
        west, south = math.floor(lon.min()), min(math.floor(events["lat"].min()), 89)
        bounds = (west, south, max(math.ceil(lon.max()), west + 1), max(math.ceil(events["lat"].max()), south + 1))
    deepest = options.max_depth or max(math.ceil(events["depth"].max() / 10) * 10, 10)
    return CubeGrid(bounds, deepest, (int(counts[1]), int(counts[2]), int(counts[3])), options.min_depth)  # type: ignore[arg-type]


def tenths_of(events: pd.DataFrame) -> list[float]:
    low, high = (max(math.floor(end * 10 + 1e-9), 0) for end in (events["magnitude"].min(), events["magnitude"].max()))
    return [tenth / 10 for tenth in range(low, high + 1)]
